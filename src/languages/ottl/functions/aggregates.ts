// Editors that merge the data points of a metric that have the same attributes and time.
import { MESSAGES } from '../../../otlp/schema.ts';
import { COST, nextRecord, spend } from '../../../otlp/view/allowance.ts';
import { fieldNamed, fieldsOf, METRIC } from '../../../otlp/view/fields.ts';
import type { Message } from '../../../otlp/view/message.ts';
import { toJson } from '../../../otlp/view/text.ts';
import type { Value } from '../../../otlp/view/value.ts';
import { calculate } from '../operators.ts';
import { fail } from '../values.ts';
import { truncated } from './conversions.ts';
import { CURRENT_METRIC, fieldOf, ofMetric, read } from './metrics.ts';
import { editor, type Library, oneOf, optional, TEXT, TEXTS } from './signature.ts';

type Amount = bigint | number;

const NUMBER = fieldsOf('NumberDataPoint');
const BUCKETS = fieldsOf('Buckets');
const DELTA = 1n;
/** Bucket offsets come from the data, and the merged histogram spans them all, so its size needs a limit. */
const MAX_BUCKETS = 65_536;

const sum = (amounts: Amount[]): Amount => amounts.reduce((a, b) => calculate('+', a, b) as Amount);
const mean = (amounts: Amount[]): Amount => calculate('/', sum(amounts), BigInt(amounts.length)) as Amount;
const sorted = (amounts: Amount[]): Amount[] => amounts.toSorted((a, b) => Number(a > b) - Number(a < b));
const min = (amounts: Amount[]): Amount => sorted(amounts)[0];
const max = (amounts: Amount[]): Amount => sorted(amounts)[amounts.length - 1];
const count = (amounts: Amount[]): Amount => (typeof amounts[0] === 'bigint' ? BigInt(amounts.length) : amounts.length);

const median = (amounts: Amount[]): Amount =>
  mean(sorted(amounts).slice((amounts.length - 1) >> 1, (amounts.length >> 1) + 1));

const FUNCTIONS = { sum, mean, min, max, count, median };
type Name = keyof typeof FUNCTIONS;

/** Reads from a point that will be merged into another, and keeps no objects for it. A metric may have very many. */
function peek<T>(point: Message, get: () => T): T {
  const { isUnread } = point;
  nextRecord();
  const result = get();
  if (isUnread) point.reset();
  return result;
}

/** The first point decides whether the result is an int. */
function mergeNumbers(points: Message[], name: Name): void {
  const field = points[0].oneof();
  if (!field) return;
  const amounts = points.map((point) => peek(point, () => point.get(point.oneof() ?? field) as Amount));
  points[0].set(
    field,
    FUNCTIONS[name](
      field === NUMBER.asInt
        ? amounts.map((each) => (typeof each === 'number' ? truncated(each) : each))
        : amounts.map(Number),
    ),
  );
}

function addCounts(lists: readonly (readonly [offset: number, counts: bigint[]])[]): [number, bigint[]] {
  const used = lists.filter(([, counts]) => counts.length > 0);
  const start = used.length > 0 ? Number(min(used.map(([offset]) => offset))) : lists[0][0];
  const total: bigint[] = [];
  for (const [offset, counts] of used) {
    if (offset - start > MAX_BUCKETS) fail(`the merged histogram would have more than ${MAX_BUCKETS} buckets`);
    spend(Math.max(0, offset - start + counts.length - total.length) * COST.element);
    while (total.length < offset - start + counts.length) total.push(0n);
    for (const [i, each] of counts.entries()) total[offset - start + i] += each;
  }
  return [start, total];
}

function mergeHistograms(all: Message[]): void {
  const [first] = all;
  const points = all.filter((point) => point === first || read(point, 'count'));
  const merge = (name: string, how: (amounts: Amount[]) => Amount): void => {
    const field = fieldNamed(first.type, name);
    const isOptional = field?.kind === 'double';
    if (field)
      first.set(
        field,
        isOptional && !points.every((point) => point.has(field))
          ? undefined
          : how(points.map((point) => point.get(field) as Amount)),
      );
  };
  if (first.type === MESSAGES.HistogramDataPoint)
    first.set(fieldOf(first, 'bucketCounts'), addCounts(points.map((point) => [0, read(point, 'bucketCounts')]))[1]);
  else {
    for (const side of ['positive', 'negative']) {
      const buckets = points.map((point) => point.child(fieldOf(point, side)));
      const [offset, counts] = addCounts(
        buckets.map((each) => [Number(read(each, 'offset')), read(each, 'bucketCounts')]),
      );
      buckets[0].set(BUCKETS.offset, BigInt(offset));
      buckets[0].set(BUCKETS.bucketCounts, counts);
    }
  }
  for (const name of ['count', 'zeroCount', 'sum']) merge(name, sum);
  merge('min', min);
  merge('max', max);
  const exemplars = fieldOf(first, 'exemplars');
  first.setList(
    exemplars,
    points.flatMap((point) => point.list(exemplars)),
  );
}

/** A key that is equal for the data points that are to be merged. */
function identityOf(point: Message, isDelta: boolean): string {
  const parts: Value[] = [point.attributes, read(point, 'timeUnixNano'), isDelta && read(point, 'startTimeUnixNano')];
  if (point.type !== MESSAGES.NumberDataPoint) {
    parts.push(
      read(point, point.type === MESSAGES.HistogramDataPoint ? 'explicitBounds' : 'scale'),
      read(point, 'flags'),
    );
    parts.push(point.has(fieldOf(point, 'min')), point.has(fieldOf(point, 'max')));
  }
  return toJson(parts, true);
}

function aggregate(metric: Message, name: Name, prepare: (point: Message) => void): void {
  const { data } = metric;
  if (!data) return;
  if (metric.oneof() === METRIC.summary) fail('a summary cannot be aggregated');
  const isDelta = metric.oneof() !== METRIC.gauge && read(data, 'aggregationTemporality') === DELTA;
  const groups = new Map<string, Message[]>();
  for (const point of metric.children) {
    const { isUnread } = point;
    nextRecord();
    prepare(point);
    const identity = identityOf(point, isDelta);
    if (!groups.get(identity)?.push(point)) groups.set(identity, [point]);
    else if (isUnread) point.reset();
  }
  for (const points of groups.values()) {
    const [first] = points;
    if (first.type === MESSAGES.NumberDataPoint) mergeNumbers(points, name);
    else if (points.length > 1) mergeHistograms(points);
    first.set(
      fieldOf(first, 'startTimeUnixNano'),
      min(points.map((point) => peek(point, () => read<bigint>(point, 'startTimeUnixNano')))),
    );
  }
  metric.children = [...groups.values()].map(([first]) => first);
}

const NAME = oneOf(...(Object.keys(FUNCTIONS) as Name[]));

export const AGGREGATES: Library = {
  aggregate_on_attributes: ofMetric(
    editor(
      'aggregation_function attributes',
      [NAME, optional(TEXTS, undefined), CURRENT_METRIC],
      (name, keys, metric) =>
        aggregate(metric, name, ({ attributes }) => keys && attributes.retain((key) => keys.includes(key))),
    ),
  ),
  aggregate_on_attribute_value: ofMetric(
    editor(
      'aggregation_function attribute values new_value',
      [NAME, TEXT, TEXTS, TEXT, CURRENT_METRIC],
      (name, key, values, newValue, metric) =>
        aggregate(
          metric,
          name,
          ({ attributes }) => values.includes(attributes.get(key) as string) && attributes.set(key, newValue),
        ),
    ),
  ),
};
