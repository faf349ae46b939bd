import type { CreateProcessor } from '../../../contract/runtime.ts';
import type { Message } from '../../../otlp/view/message.ts';
import { viewProcessor } from '../../../otlp/view/processor.ts';
import { asString } from '../../../otlp/view/text.ts';
import type { Config } from './definition.ts';
import { logMarking, type Marking, type Marks, SPAN_MARKING } from './marks.ts';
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

interface Mode {
  /** Whether it makes its own randomness, and so must leave alone what another sampler has marked. */
  readonly isHashing: boolean;
  randomness(item: Message, marks: Marks | undefined): string | undefined;
  /** `arriving` is the threshold of an earlier sampler, or ''. */
  threshold(arriving: string): string;
}

function traceIdOf(item: Message, { traceId }: Marking): Buffer | undefined {
  const id = item.get(traceId) as Buffer;
  return id.some(Boolean) ? id : undefined;
}

function hashingMode(config: Config, marking: Marking, threshold: string): Mode {
  const isSpans = marking === SPAN_MARKING;
  const usesTraceId = isSpans || config.attribute_source === 'traceID';
  const attributeOf = ({ attributes }: Message): Uint8Array | undefined => {
    const value = config.from_attribute && !isSpans ? attributes.get(config.from_attribute) : undefined;
    return value instanceof Uint8Array ? value : Buffer.from(asString(value));
  };
  return {
    isHashing: true,
    randomness(item) {
      const bytes = (usesTraceId && traceIdOf(item, marking)) || attributeOf(item);
      return bytes?.length ? hashedRandomness(config.hash_seed, bytes) : undefined;
    },
    threshold: () => threshold,
  };
}

function modeOf(config: Config, marking: Marking): Mode {
  const percent = Math.min(100, Math.fround(config.sampling_percentage));
  const scaled = (share: number): string =>
    thresholdOf(share * (percent / 100), config.sampling_precision) ?? KEEP_NONE;
  const own = config.mode === 'hash_seed' ? bucketThreshold(percent) : scaled(1);
  if (own === KEEP_NONE) return { isHashing: false, randomness: () => HIGHEST_RANDOMNESS, threshold: () => own };
  if (config.mode === 'hash_seed') return hashingMode(config, marking, own);
  return {
    isHashing: false,
    randomness: (item, marks) =>
      marks && (marks.randomness.toLowerCase() || traceIdOf(item, marking)?.toString('hex', 9)),
    threshold(arriving) {
      if (config.mode === 'proportional') return arriving === '' ? own : scaled(probabilityOf(arriving));
      const isStricter = arriving > own;
      return isStricter ? arriving : own;
    },
  };
}

function samplerOf(config: Config, marking: Marking): (item: Message) => boolean {
  const mode = modeOf(config, marking);
  const undecided = config.fail_closed ? KEEP_NONE : KEEP_ALL;
  return (item) => {
    const found = marking.read(item);
    const marks = mode.isHashing && (found?.threshold || found?.randomness) ? undefined : found;
    const randomness = mode.randomness(item, marks);
    const stated = marks?.threshold ? expanded(marks.threshold) : '';
    // By its own threshold, it should never have got here.
    const isInconsistent = randomness !== undefined && stated > randomness;
    const arriving = isInconsistent ? '' : stated;
    const isDecidable = marks && randomness !== undefined && !isInconsistent;
    const threshold = marking.priority(item) ?? (isDecidable ? mode.threshold(arriving) : undecided);
    if (threshold > (randomness ?? HIGHEST_RANDOMNESS)) return false;
    if (!marks) return true;
    // A probability can only go down.
    if (threshold >= arriving) marks.threshold = shortened(threshold);
    if (mode.isHashing) marks.randomness = randomness ?? (marking === SPAN_MARKING ? HIGHEST_RANDOMNESS : '');
    marking.write(item, marks);
    return true;
  };
}

export const create: CreateProcessor<Config> = (config, { signal }, next) => {
  const keeps = samplerOf(config, signal === 'traces' ? SPAN_MARKING : logMarking(config));
  return viewProcessor(next, (view) => view.each('item', (item) => keeps(item) || item.drop()));
};
