// Turns a data point into Splunk metrics, which are single numbers. Histograms and summaries are split as in
// Prometheus.
import type { FieldType } from '../../../otlp/schema.ts';
import { fieldNamed } from '../../../otlp/view/fields.ts';
import type { Message } from '../../../otlp/view/message.ts';
import type { Value } from '../../../otlp/view/value.ts';

/** What to add to the metric's name, the value, and one more dimension. */
export type Measurement = [suffix: string, value: Value, dimension?: [string, string]];

const fieldOf = (message: Message, name: string): FieldType => fieldNamed(message.type, name) as FieldType;
const read = <T>(message: Message, name: string): T => message.get(fieldOf(message, name)) as T;

export const numberText = (value: number): string =>
  Math.abs(value) === Number.POSITIVE_INFINITY ? `${value > 0 ? '+' : '-'}Inf` : String(value);

/** Each bucket's upper bound and count, in rising order. */
function bucketsOf(point: Message): [number, bigint][] {
  if (point.type.name === 'HistogramDataPoint') {
    const counts = read<bigint[]>(point, 'bucketCounts');
    return read<number[]>(point, 'explicitBounds').flatMap((bound, i) =>
      i < counts.length ? [[bound, counts[i]]] : [],
    );
  }
  const step = 2 ** -Number(read<bigint>(point, 'scale'));
  const side = (name: string, bound: (index: number) => number): [number, bigint][] => {
    const buckets = point.child(fieldOf(point, name));
    const offset = Number(read<bigint>(buckets, 'offset'));
    return read<bigint[]>(buckets, 'bucketCounts').map((count, i) => [bound(offset + i), count]);
  };
  return [
    ...side('negative', (index) => -(2 ** (index * step))).reverse(),
    [read<number>(point, 'zeroThreshold'), read<bigint>(point, 'zeroCount')],
    ...side('positive', (index) => 2 ** ((index + 1) * step)),
  ];
}

/** A number data point that has no value gives no measurements. */
export function measurementsOf(point: Message): Measurement[] {
  if (point.type.name === 'NumberDataPoint') {
    const field = point.oneof();
    return field ? [['', point.get(field)]] : [];
  }
  const count = read<bigint>(point, 'count');
  const isSummary = point.type.name === 'SummaryDataPoint';
  const measurements: Measurement[] = [['_count', count]];
  if (isSummary || point.has(fieldOf(point, 'sum'))) measurements.unshift(['_sum', read<number>(point, 'sum')]);
  if (isSummary) {
    for (const each of point.list(fieldOf(point, 'quantileValues'))) {
      const quantile = numberText(read<number>(each, 'quantile'));
      measurements.push([`_${quantile}`, read<number>(each, 'value'), ['qt', quantile]]);
    }
    return measurements;
  }
  let below = 0n;
  const buckets = bucketsOf(point);
  for (const [bound, inBucket] of buckets) {
    below += inBucket;
    measurements.push(['_bucket', below, ['le', numberText(bound)]]);
  }
  if (buckets.length > 0) measurements.push(['_bucket', count, ['le', '+Inf']]);
  return measurements;
}
