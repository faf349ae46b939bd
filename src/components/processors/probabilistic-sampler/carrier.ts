// Reads and writes how an item was sampled. A span carries that in the `ot` member of its trace state, and a log record
// in two attributes.

import { doubleLike } from '../../../languages/ottl/functions/conversions.ts';
import type { FieldType } from '../../../otlp/schema.ts';
import { LOG, SPAN } from '../../../otlp/view/fields.ts';
import type { Message } from '../../../otlp/view/message.ts';
import type { Config } from './definition.ts';
import { isRandomness, isThreshold, KEEP_ALL, KEEP_NONE, thresholdOf } from './threshold.ts';

/** Both values are as the item has them written. A missing one is ''. */
export interface SamplingState {
  threshold: string;
  randomness: string;
}

export interface SamplingCarrier {
  readonly traceId: FieldType;
  /** Returns undefined when the item's sampling state is not valid. */
  read(item: Message): SamplingState | undefined;
  write(item: Message, sampling: SamplingState): void;
  /** The threshold that the item's priority attribute asks for, if it has one. */
  priority(item: Message): string | undefined;
}

const valid = (sampling: SamplingState): SamplingState | undefined =>
  (sampling.threshold === '' || isThreshold(sampling.threshold)) &&
  (sampling.randomness === '' || isRandomness(sampling.randomness))
    ? sampling
    : undefined;

export function logCarrier({ sampling_priority: priorityKey, sampling_precision: precision }: Config): SamplingCarrier {
  const textOf = ({ attributes }: Message, key: string): string => {
    const value = attributes.get(key);
    return typeof value === 'string' ? value : '';
  };
  return {
    traceId: LOG.traceId,
    read: (log) =>
      valid({ threshold: textOf(log, 'sampling.threshold'), randomness: textOf(log, 'sampling.randomness') }),
    write({ attributes }, { threshold, randomness }) {
      if (randomness) attributes.set('sampling.randomness', randomness);
      attributes.set('sampling.threshold', threshold);
    },
    priority({ attributes }) {
      const percent = priorityKey ? attributes.get(priorityKey) : undefined;
      const isNumber = typeof percent === 'number' || typeof percent === 'bigint';
      return isNumber ? thresholdOf(Number(percent) / 100, precision) : undefined;
    },
  };
}

const MEMBER =
  /^([a-z][a-z\d_*/-]{0,255}|[a-z\d][a-z\d_*/-]{0,240}@[a-z][a-z\d_*/-]{0,13})=[ -+\--<>-~]{0,255}[!-+\--<>-~]$/;
const OT_FIELD = /^([a-z][a-z\d]*:[\w.-]*)$/;
const MAX_STATE_LENGTH = 1024;
const MAX_MEMBERS = 32;

function partsOf(state: string): { members: string[]; otFields: string[] } {
  const members = state.split(',').flatMap((member) => member.trim() || []);
  const otMember = members.findLast((member) => member.startsWith('ot='));
  return { members, otFields: otMember?.slice(3).split(';') ?? [] };
}

export const SPAN_CARRIER: SamplingCarrier = {
  traceId: SPAN.traceId,
  read(span) {
    const state = span.get(SPAN.traceState) as string;
    if (state === '') return { threshold: '', randomness: '' };
    if (state.length > MAX_STATE_LENGTH) return undefined;
    const { members, otFields } = partsOf(state);
    if (members.length > MAX_MEMBERS || !members.every((member) => MEMBER.test(member))) return undefined;
    if (!otFields.every((field) => OT_FIELD.test(field) && !/^(th|rv):$/.test(field))) return undefined;
    const [threshold, randomness] = ['th:', 'rv:'].map(
      (name) => otFields.findLast((field) => field.startsWith(name)) ?? '',
    );
    return valid({ threshold: threshold.slice(3), randomness: randomness.slice(3) });
  },
  write(span, { threshold, randomness }) {
    const { members, otFields } = partsOf(span.get(SPAN.traceState) as string);
    const fields = [`th:${threshold}`, ...otFields.filter((field) => !/^(th|rv):/.test(field))];
    const member = `ot=${randomness && `rv:${randomness};`}${fields.join(';')}`;
    span.set(SPAN.traceState, [member, ...members.filter((other) => !other.startsWith('ot='))].join(','));
  },
  priority({ attributes }) {
    const value = attributes.get('sampling.priority');
    if (value === undefined || typeof value === 'boolean' || typeof value === 'object') return undefined;
    try {
      const priority = doubleLike(value) as number;
      return priority === 0 ? KEEP_NONE : priority > 0 ? KEEP_ALL : undefined;
    } catch {
      return undefined;
    }
  },
};
