// Keeps or drops each span or log record by comparing its randomness with a threshold, and records that threshold on
// the items that it keeps.

import type { CreateProcessor } from '../../../contract/runtime.ts';
import type { Message } from '../../../otlp/view/message.ts';
import { viewProcessor } from '../../../otlp/view/processor.ts';
import { asString } from '../../../otlp/view/text.ts';
import { logCarrier, type SamplingCarrier, type SamplingState, SPAN_CARRIER } from './carrier.ts';
import type { Config } from './definition.ts';
import {
  bucketThreshold,
  expanded,
  HIGHEST_RANDOMNESS,
  hashedRandomness,
  KEEP_ALL,
  KEEP_NONE,
  probabilityOf,
  shortened,
  thresholdOf,
} from './threshold.ts';

interface SamplerMode {
  /** Whether the mode hashes its own randomness. If so, it must not use or change another sampler's sampling state. */
  readonly isHashing: boolean;
  randomness(item: Message, sampling: SamplingState | undefined): string | undefined;
  /** `arriving` is the threshold of an earlier sampler, or ''. */
  threshold(arriving: string): string;
}

function traceIdOf(item: Message, { traceId }: SamplingCarrier): Buffer | undefined {
  const id = item.get(traceId) as Buffer;
  return id.some(Boolean) ? id : undefined;
}

function hashingMode(config: Config, carrier: SamplingCarrier, threshold: string): SamplerMode {
  const isSpans = carrier === SPAN_CARRIER;
  const usesTraceId = isSpans || config.attribute_source === 'traceID';
  const attributeOf = ({ attributes }: Message): Uint8Array | undefined => {
    const value = config.from_attribute && !isSpans ? attributes.get(config.from_attribute) : undefined;
    return value instanceof Uint8Array ? value : Buffer.from(asString(value));
  };
  return {
    isHashing: true,
    randomness(item) {
      const bytes = (usesTraceId && traceIdOf(item, carrier)) || attributeOf(item);
      return bytes?.length ? hashedRandomness(config.hash_seed, bytes) : undefined;
    },
    threshold: () => threshold,
  };
}

function modeOf(config: Config, carrier: SamplingCarrier): SamplerMode {
  const percent = Math.min(100, Math.fround(config.sampling_percentage));
  const scaled = (share: number): string =>
    thresholdOf(share * (percent / 100), config.sampling_precision) ?? KEEP_NONE;
  const own = config.mode === 'hash_seed' ? bucketThreshold(percent) : scaled(1);
  if (own === KEEP_NONE) return { isHashing: false, randomness: () => HIGHEST_RANDOMNESS, threshold: () => own };
  if (config.mode === 'hash_seed') return hashingMode(config, carrier, own);
  return {
    isHashing: false,
    randomness: (item, sampling) =>
      sampling && (sampling.randomness.toLowerCase() || traceIdOf(item, carrier)?.toString('hex', 9)),
    threshold(arriving) {
      if (config.mode === 'proportional') return arriving === '' ? own : scaled(probabilityOf(arriving));
      const isStricter = arriving > own;
      return isStricter ? arriving : own;
    },
  };
}

function samplerOf(config: Config, carrier: SamplingCarrier): (item: Message) => boolean {
  const mode = modeOf(config, carrier);
  const undecided = config.fail_closed ? KEEP_NONE : KEEP_ALL;
  return (item) => {
    const found = carrier.read(item);
    const sampling = mode.isHashing && (found?.threshold || found?.randomness) ? undefined : found;
    const randomness = mode.randomness(item, sampling);
    const stated = sampling?.threshold ? expanded(sampling.threshold) : '';
    // The item states a threshold above its randomness, so the earlier sampler should have dropped it.
    const isInconsistent = randomness !== undefined && stated > randomness;
    const arriving = isInconsistent ? '' : stated;
    const isDecidable = sampling && randomness !== undefined && !isInconsistent;
    const threshold = carrier.priority(item) ?? (isDecidable ? mode.threshold(arriving) : undecided);
    if (threshold > (randomness ?? HIGHEST_RANDOMNESS)) return false;
    if (!sampling) return true;
    // An item's sampling probability can only go down, so its threshold can only go up.
    if (threshold >= arriving) sampling.threshold = shortened(threshold);
    if (mode.isHashing) sampling.randomness = randomness ?? (carrier === SPAN_CARRIER ? HIGHEST_RANDOMNESS : '');
    carrier.write(item, sampling);
    return true;
  };
}

export const create: CreateProcessor<Config> = (config, { signal }, next) => {
  const keeps = samplerOf(config, signal === 'traces' ? SPAN_CARRIER : logCarrier(config));
  return viewProcessor(next, (view) => view.each('item', (item) => keeps(item) || item.drop()));
};
