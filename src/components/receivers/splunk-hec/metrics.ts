// A metric event's fields are values and dimensions:  {"metric_name:cpu": 1}  or  {"metric_name": "cpu", "_value": 1}

import { METRIC_PREFIX } from '../../../clients/splunk/names.ts';
import { encodePointAttributes, writeMetric } from '../../../otlp/build/metrics.ts';
import { JsonScanner } from '../../../otlp/json/scanner.ts';
import { isJsonNumber } from '../../../otlp/json/tokens.ts';
import { asString } from '../../../otlp/view/text.ts';
import type { Value, ValueMap } from '../../../otlp/view/value.ts';
import type { Writer } from '../../../otlp/writer.ts';

const NOT_FINITE: ReadonlyMap<Value, number> = new Map([
  ['NaN', Number.NaN],
  ['+Inf', Number.POSITIVE_INFINITY],
  ['-Inf', Number.NEGATIVE_INFINITY],
]);

export type Measurements = [name: string, value: bigint | number | undefined][];

function numberOf(value: Value): bigint | number | undefined {
  if (typeof value === 'number' || typeof value === 'bigint') return value;
  return typeof value === 'string' && isJsonNumber(value)
    ? JsonScanner.ofText(value).number(true)
    : NOT_FINITE.get(value);
}

/** The names and values of the event's metrics. A value that is not a number is undefined. */
export function measurementsOf(fields: ValueMap): Measurements {
  const named = fields.entries().filter(([key]) => key.startsWith(METRIC_PREFIX));
  const measurements: Measurements = named.map(([key, value]) => [key.slice(METRIC_PREFIX.length), numberOf(value)]);
  const [name, value] = [fields.get('metric_name'), fields.get('_value')];
  if (typeof name === 'string' && value !== undefined) measurements.push([name, numberOf(value)]);
  return measurements;
}

/** Writes a gauge with one point for each measurement, and calls `written` with the offset at which each starts. */
export function writeGauges(
  out: Writer,
  fields: ValueMap,
  measurements: Measurements,
  nanos: bigint,
  written: (from: number) => void,
): void {
  const dimensions = fields
    .entries()
    .filter(([key, value]) => !/^(metric_name(:|$)|_value$)/.test(key) && key !== '' && value !== null)
    .map(([key, value]) => [key, asString(value)] as const);
  const attributes = encodePointAttributes(dimensions);
  for (const [name, value] of measurements) {
    const from = out.at;
    writeMetric(out, { name, type: 'gauge', points: [{ attributes, time: nanos, value: value as bigint | number }] });
    written(from);
  }
}
