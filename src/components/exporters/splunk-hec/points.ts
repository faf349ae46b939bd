// A data point as Splunk's metrics, which are single numbers. Distributions are spread out as Prometheus does it.
import type { FieldType } from '../../../otlp/schema.ts';
import { fieldNamed } from '../../../otlp/view/fields.ts';
import type { Message } from '../../../otlp/view/message.ts';
import type { Value } from '../../../otlp/view/value.ts';

/** What to add to the metric's name, the value, and one more dimension. */
export type Measure = [suffix: string, value: Value, dimension?: [string, string]];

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

/** None for a number without a value. */
export function measuresOf(point: Message): Measure[] {
  if (point.type.name === 'NumberDataPoint') {
    const field = point.oneof();
    return field ? [['', point.get(field)]] : [];
  }
  const count = read<bigint>(point, 'count');
  const isSummary = point.type.name === 'SummaryDataPoint';
  const measures: Measure[] = [['_count', count]];
  if (isSummary || point.has(fieldOf(point, 'sum'))) measures.unshift(['_sum', read<number>(point, 'sum')]);
  if (isSummary) {
    for (const each of point.list(fieldOf(point, 'quantileValues'))) {
      const quantile = numberText(read<number>(each, 'quantile'));
      measures.push([`_${quantile}`, read<number>(each, 'value'), ['qt', quantile]]);
    }
    return measures;
  }
  let below = 0n;
  const buckets = bucketsOf(point);
  for (const [bound, inBucket] of buckets) {
    below += inBucket;
    measures.push(['_bucket', below, ['le', numberText(bound)]]);
  }
  if (buckets.length > 0) measures.push(['_bucket', count, ['le', '+Inf']]);
  return measures;
}
