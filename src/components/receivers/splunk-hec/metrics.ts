// A metric event's fields are values and dimensions:  {"metric_name:cpu": 1}  or  {"metric_name": "cpu", "_value": 1}

import { METRIC_PREFIX } from '../../../clients/splunk/names.ts';
import { encoded } from '../../../formats/framing/record-writer.ts';
import { writePairs } from '../../../formats/framing/values.ts';
import { isJsonNumber } from '../../../otlp/json/scanner.ts';
import { asString } from '../../../otlp/view/text.ts';
import type { Value, ValueMap } from '../../../otlp/view/value.ts';
import type { Writer } from '../../../otlp/writer.ts';
import { numberOf } from './json-values.ts';

const [TIME, AS_DOUBLE, AS_INT] = [0x19, 0x21, 0x31];
const NOT_FINITE: ReadonlyMap<Value, number> = new Map([
  ['NaN', Number.NaN],
  ['+Inf', Number.POSITIVE_INFINITY],
  ['-Inf', Number.NEGATIVE_INFINITY],
]);

export type Measures = [name: string, value: bigint | number | undefined][];

function measureOf(value: Value): bigint | number | undefined {
  if (typeof value === 'number' || typeof value === 'bigint') return value;
  return typeof value === 'string' && isJsonNumber(value) ? numberOf(value) : NOT_FINITE.get(value);
}

/** A value that is no number is undefined. */
export function measuresOf(fields: ValueMap): Measures {
  const named = fields.entries().filter(([key]) => key.startsWith(METRIC_PREFIX));
  const measures: Measures = named.map(([key, value]) => [key.slice(METRIC_PREFIX.length), measureOf(value)]);
  const [name, value] = [fields.get('metric_name'), fields.get('_value')];
  if (typeof name === 'string' && value !== undefined) measures.push([name, measureOf(value)]);
  return measures;
}

/** A gauge of one point for each measure. `written` is called after each. */
export function writeGauges(
  out: Writer,
  fields: ValueMap,
  measures: Measures,
  nanos: bigint,
  written: () => void,
): void {
  const dimensions = fields
    .entries()
    .filter(([key, value]) => !/^(metric_name(:|$)|_value$)/.test(key) && key !== '' && value !== null)
    .map(([key, value]) => [key, asString(value)] as const);
  const attributes = encoded((writer) => writePairs(writer, 7, dimensions));
  for (const [name, value] of measures) {
    const metric = out.open(2);
    out.stringField(1, name);
    const gauge = out.open(5);
    const point = out.open(1);
    out.raw(attributes);
    out.byte(TIME);
    out.fixed64(nanos);
    out.byte(typeof value === 'bigint' ? AS_INT : AS_DOUBLE);
    if (typeof value === 'bigint') out.fixed64(value);
    else out.double(value as number);
    for (const mark of [point, gauge, metric]) out.close(mark);
    written();
  }
}
