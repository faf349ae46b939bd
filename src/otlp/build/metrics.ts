// Writes gauges, sums and histograms as protobuf. request.ts puts them into an export request.
import { RECORDS } from '../field-numbers.ts';
import { fieldsOf, METRIC } from '../view/fields.ts';
import { writeScalar } from '../view/scalars.ts';
import { type Attributes, writeAttributes } from '../view/value.ts';
import { encoded, type Writer } from '../writer.ts';

const [SUM, HISTOGRAM] = [fieldsOf('Sum'), fieldsOf('Histogram')];
const [NUMBER_POINT, HISTOGRAM_POINT] = [fieldsOf('NumberDataPoint'), fieldsOf('HistogramDataPoint')];
/** The same field in a Gauge, a Sum and a Histogram. */
const DATA_POINTS = SUM.dataPoints.number;
const TEMPORALITIES = { delta: 1n, cumulative: 2n };

export type Temporality = keyof typeof TEMPORALITIES;

/** In nanoseconds since 1970. */
interface PointTimes {
  readonly start?: bigint;
  readonly time: bigint;
}

export interface NumberPoint extends PointTimes {
  /** Bytes come from `encodePointAttributes`. */
  readonly attributes: Attributes | Uint8Array;
  /** A bigint is written as an int, and a number as a double. */
  readonly value: bigint | number;
}

export interface HistogramPoint extends PointTimes {
  readonly attributes: Attributes;
  readonly sum: number;
  readonly bounds: readonly number[];
  /** One for each bound, and then one for the observations above the last bound. */
  readonly counts: readonly bigint[];
}

export type MetricData =
  | { readonly type: 'gauge'; readonly points: readonly NumberPoint[] }
  | {
      readonly type: 'sum';
      readonly temporality: Temporality;
      readonly isMonotonic: boolean;
      readonly points: readonly NumberPoint[];
    }
  | { readonly type: 'histogram'; readonly temporality: Temporality; readonly points: readonly HistogramPoint[] };

export type Metric = MetricData & { readonly name: string; readonly description?: string; readonly unit?: string };

/** Encodes attributes once, for when many points of gauges or sums have the same ones. */
export const encodePointAttributes = (attributes: Attributes): Buffer =>
  encoded((out) => writeAttributes(out, NUMBER_POINT.attributes.number, attributes));

/** Every type of point has its times in the same fields. */
function writeTimes(out: Writer, { start, time }: PointTimes): void {
  if (start !== undefined) writeScalar(out, NUMBER_POINT.startTimeUnixNano, start);
  writeScalar(out, NUMBER_POINT.timeUnixNano, time);
}

function writeNumberPoint(out: Writer, point: NumberPoint): void {
  const { attributes, value } = point;
  const mark = out.open(DATA_POINTS);
  if (attributes instanceof Uint8Array) out.raw(attributes);
  else writeAttributes(out, NUMBER_POINT.attributes.number, attributes);
  writeTimes(out, point);
  writeScalar(out, typeof value === 'bigint' ? NUMBER_POINT.asInt : NUMBER_POINT.asDouble, value);
  out.close(mark);
}

function writeHistogramPoint(out: Writer, point: HistogramPoint): void {
  const count = point.counts.reduce((sum, each) => sum + each, 0n);
  const mark = out.open(DATA_POINTS);
  writeAttributes(out, HISTOGRAM_POINT.attributes.number, point.attributes);
  writeTimes(out, point);
  writeScalar(out, HISTOGRAM_POINT.count, count);
  writeScalar(out, HISTOGRAM_POINT.sum, point.sum);
  writeScalar(out, HISTOGRAM_POINT.bucketCounts, point.counts);
  writeScalar(out, HISTOGRAM_POINT.explicitBounds, point.bounds);
  out.close(mark);
}

function writeData(out: Writer, data: MetricData): void {
  const mark = out.open(METRIC[data.type].number);
  if (data.type === 'histogram') {
    for (const point of data.points) writeHistogramPoint(out, point);
    writeScalar(out, HISTOGRAM.aggregationTemporality, TEMPORALITIES[data.temporality]);
  } else for (const point of data.points) writeNumberPoint(out, point);
  if (data.type === 'sum') {
    writeScalar(out, SUM.aggregationTemporality, TEMPORALITIES[data.temporality]);
    writeScalar(out, SUM.isMonotonic, data.isMonotonic);
  }
  out.close(mark);
}

/** Writes a metric as one record of a scope. */
export function writeMetric(out: Writer, metric: Metric): void {
  const mark = out.open(RECORDS);
  out.stringField(METRIC.name.number, metric.name);
  if (metric.description !== undefined) out.stringField(METRIC.description.number, metric.description);
  if (metric.unit !== undefined) out.stringField(METRIC.unit.number, metric.unit);
  writeData(out, metric);
  out.close(mark);
}

/** The metrics as the records of one scope. */
export const encodeMetrics = (metrics: readonly Metric[]): Buffer =>
  encoded((out) => {
    for (const metric of metrics) writeMetric(out, metric);
  });
