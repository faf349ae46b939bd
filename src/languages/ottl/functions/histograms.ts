// Editors that work on the buckets of histograms.
import { MESSAGES } from '../../../otlp/schema.ts';
import { COST, spend } from '../../../otlp/view/allowance.ts';
import { fieldsOf, METRIC } from '../../../otlp/view/fields.ts';
import { Message } from '../../../otlp/view/message.ts';
import { asDouble, asList, fail, wrongKind } from '../values.ts';
import { doubleLike } from './conversions.ts';
import { CURRENT_METRIC, derive, fieldOf, ofMetric, pointLike, read, setData } from './metrics.ts';
import { editor, FRAME, type Library, oneOf, optional, TEXT, typed } from './signature.ts';

const EXPLICIT = fieldsOf('HistogramDataPoint');
const EXPONENTIAL = fieldsOf('ExponentialHistogramDataPoint');

/** A bucket that holds `count` values, each greater than `from` and at most `to`. */
interface Bucket {
  readonly from: number;
  readonly to: number;
  readonly count: bigint;
  readonly isLogarithmic?: boolean;
}

const total = (counts: readonly bigint[]): bigint => counts.reduce((sum, count) => sum + count, 0n);
const countsOf = (container: Message): bigint[] => read(container, 'bucketCounts');
const ifSet = (point: Message, name: string): number | undefined =>
  point.has(fieldOf(point, name)) ? read<number>(point, name) : undefined;

/**
 * The buckets of an exponential histogram, in ascending order. With `isTight`, if only one side has buckets, the zero
 * bucket ends at zero on the other side.
 */
function exponentialBuckets(point: Message, isTight = false): Bucket[] {
  const step = 2 ** -Number(point.get(EXPONENTIAL.scale));
  const edge = (index: number): number => Math.min(2 ** (index * step), Number.MAX_VALUE);
  const [negative, positive] = [EXPONENTIAL.negative, EXPONENTIAL.positive].map((side) => {
    const offset = Number(read(point.child(side), 'offset'));
    spend(countsOf(point.child(side)).length * COST.entry);
    return countsOf(point.child(side)).map(
      (count, i): Bucket => ({ from: edge(offset + i), to: edge(offset + i + 1), count, isLogarithmic: true }),
    );
  });
  const reach = (side: Bucket[], other: Bucket[]): number =>
    isTight && side.length === 0 && other.length > 0 ? 0 : read(point, 'zeroThreshold');
  return [
    ...negative.map((bucket) => ({ ...bucket, from: -bucket.to, to: -bucket.from })).reverse(),
    { from: -reach(negative, positive), to: reach(positive, negative), count: read(point, 'zeroCount') },
    ...positive,
  ];
}

/**
 * The buckets of an explicit histogram. The point's minimum and maximum bound the first and the last bucket. Returns no
 * buckets if the point has no bounds and lacks a minimum or maximum.
 */
function explicitBuckets(point: Message): Bucket[] {
  const [bounds, counts] = [read<number[]>(point, 'explicitBounds'), countsOf(point)];
  if (counts.length === 0) return [];
  if (counts.length !== bounds.length + 1) fail('the histogram needs one more bucket than it has bounds');
  const [min, max] = [ifSet(point, 'min'), ifSet(point, 'max')];
  if (bounds.length === 0)
    return min === undefined || max === undefined ? [] : [{ from: min, to: max, count: counts[0] }];
  const lowest = min !== undefined && min < bounds[0] ? min : Math.min(0, bounds[0]);
  const edges = [lowest, ...bounds, Math.max(max ?? -Infinity, bounds[bounds.length - 1])];
  return counts.map((count, i) => ({ from: edges[i], to: edges[i + 1], count }));
}

function valueOfRank(buckets: readonly Bucket[], rank: number): number {
  let left = rank;
  for (const { from, to, count, isLogarithmic } of buckets) {
    const share = left / Number(count);
    if (share <= 1) return isLogarithmic ? from * (to / from) ** share : from + share * (to - from);
    left -= Number(count);
  }
  return fail("the buckets add up to less than the histogram's count");
}

function extractPercentile(percentile: number, suffix: string, metric: Message): void {
  const isExplicit = metric.oneof() === METRIC.histogram;
  if (!isExplicit && metric.oneof() !== METRIC.exponentialHistogram) return;
  const points = metric.children.flatMap((point) => {
    const rank = Math.ceil(Number(read(point, 'count')) * (percentile / 100));
    const buckets = rank === 0 ? [] : isExplicit ? explicitBuckets(point) : exponentialBuckets(point, true);
    return buckets.some(({ count }) => count > 0n) ? pointLike(point, valueOfRank(buckets, rank)) : [];
  });
  const [label, description] = [`p${percentile}`, metric.get(METRIC.description)];
  derive(metric, suffix || `_${label}`, points)?.set(
    METRIC.description,
    description ? `${description} (${label})` : label,
  );
}

/**
 * For each distribution, how many of a bucket's values count as at most `bound`, which lies inside the bucket. `jitter`
 * is a random number from 0 to 1 that decides the rounding.
 */
const DISTRIBUTIONS = {
  upper: () => 0n,
  midpoint: ({ from, to, count }, bound) => (from / 2 + to / 2 <= bound ? count : 0n),
  uniform: (bucket, bound) => BigInt(Math.ceil(evenShare(bucket, bound))),
  random: (bucket, bound, jitter) => BigInt(Math.floor(evenShare(bucket, bound) + jitter)),
} satisfies Record<string, (bucket: Bucket, bound: number, jitter: number) => bigint>;

type Distribution = keyof typeof DISTRIBUTIONS;

const evenShare = ({ from, to, count }: Bucket, bound: number): number =>
  Number(count) * ((bound - from) / (to - from));

function recounted(buckets: readonly Bucket[], bounds: readonly number[], distribution: Distribution): bigint[] {
  const counts = new Array<bigint>(bounds.length + 1).fill(0n);
  let at = 0;
  for (const bucket of buckets.filter(({ count }) => count > 0n)) {
    const jitter = Math.random();
    let placed = 0n;
    // The bucket around zero may overlap its neighbours.
    while (at > 0 && bounds[at - 1] > bucket.from) at--;
    for (; bounds[at] < bucket.to; at++) {
      const below = bounds[at] > bucket.from ? DISTRIBUTIONS[distribution](bucket, bounds[at], jitter) : 0n;
      const upTo = below < bucket.count ? below : bucket.count;
      counts[at] += upTo - placed;
      placed = upTo;
    }
    counts[at] += bucket.count - placed;
  }
  return counts;
}

function explicitPoint(source: Message, bounds: number[], distribution: Distribution): Message {
  const counts = recounted(exponentialBuckets(source), bounds, distribution);
  if (total(counts) !== read(source, 'count')) fail("the buckets do not add up to the histogram's count");
  const point = new Message(MESSAGES.HistogramDataPoint);
  point.set(EXPLICIT.attributes, source.attributes.fork());
  for (const name of ['startTimeUnixNano', 'timeUnixNano', 'count', 'flags', 'sum', 'min', 'max'])
    if (source.has(EXPONENTIAL[name])) point.set(EXPLICIT[name], read(source, name));
  point.setList(
    EXPLICIT.exemplars,
    source.list(EXPONENTIAL.exemplars).map((exemplar) => exemplar.fork()),
  );
  point.set(EXPLICIT.explicitBounds, bounds);
  point.set(EXPLICIT.bucketCounts, counts);
  return point;
}

function toExplicit(distribution: Distribution, bounds: number[], metric: Message): void {
  if (metric.oneof() !== METRIC.exponentialHistogram) return;
  const temporality = read(metric.data as Message, 'aggregationTemporality');
  const points = metric.children.map((point) => explicitPoint(point, bounds, distribution));
  setData(metric, METRIC.histogram, points).set(fieldsOf('Histogram').aggregationTemporality, temporality);
}

const isAscending = (bounds: readonly number[]): boolean => bounds.every((each, i) => i === 0 || each > bounds[i - 1]);

function checkLimit(target: number, method: string): void {
  if (method === 'limit_buckets' && !(Number.isInteger(target) && target > 0))
    fail('a limit on buckets must be a whole number above zero');
}

/** Removes bounds from a histogram. Removing a bound merges the buckets on its two sides. */
function mergeBuckets(target: number, method: string, point: Message): void {
  checkLimit(target, method);
  if (point.type !== MESSAGES.HistogramDataPoint) return;
  const [bounds, counts] = [read<number[]>(point, 'explicitBounds'), countsOf(point)];
  const isLimit = method === 'limit_buckets';
  if (counts.length !== bounds.length + 1 || (isLimit && !isAscending(bounds))) return;
  const width = Math.ceil(counts.length / target);
  const stays = bounds.map((bound, i) => (isLimit ? (i + 1) % width === 0 : !(Math.abs(bound - target) < 1e-12)));
  if (stays.every(Boolean)) return;
  const merged = [0n];
  for (const [i, count] of counts.entries()) {
    merged[merged.length - 1] += count;
    if (stays[i]) merged.push(0n);
  }
  point.set(EXPLICIT.bucketCounts, merged);
  point.set(
    EXPLICIT.explicitBounds,
    bounds.filter((_, i) => stays[i]),
  );
}

const PERCENTILE = typed((value) =>
  asDouble(value) > 0 && asDouble(value) < 100 ? asDouble(value) : fail('it must be above 0 and below 100'),
);
const BOUNDS = typed((value) => {
  const bounds = asList(value).map(asDouble);
  return bounds.length > 0 && isAscending(bounds) ? bounds : fail('it must be a list of ascending bounds');
});
const NUMBER = typed((value) => doubleLike(value) ?? wrongKind('a number', value));

export const HISTOGRAMS: Library = {
  extract_percentile_metric: ofMetric(
    editor('percentile suffix', [PERCENTILE, optional(TEXT, ''), CURRENT_METRIC], extractPercentile),
  ),
  convert_exponential_histogram_to_histogram: ofMetric(
    editor(
      'distribution_fn explicit_bounds',
      [oneOf(...(Object.keys(DISTRIBUTIONS) as Distribution[])), BOUNDS, CURRENT_METRIC],
      toExplicit,
    ),
  ),
  merge_histogram_buckets: {
    ...editor(
      'target_value method',
      [NUMBER, optional(oneOf('remove_explicit_bound', 'limit_buckets'), 'remove_explicit_bound'), FRAME],
      (target, method, frame) => mergeBuckets(target, method, frame.target),
    ),
    contexts: ['datapoint'],
    check: [0, checkLimit],
  },
};
