// What an expression works on: OTLP's values, and times and durations besides.
import { formatTime } from '../../formats/time/format-time.ts';
import { goLayout } from '../../formats/time/layout.ts';
import { Duration, Time } from '../../formats/time/time.ts';
import { isList, type Value, ValueMap } from '../../otlp/view/value.ts';

export type ExprValue = Value | Time | Duration;

/** No list or text that an expression makes by repeating is longer. */
export const MAX_MADE_LENGTH = 1_000_000;
const GO_TIME = goLayout('2006-01-02 15:04:05.999999999 -0700 MST');
const TYPE_NAMES: Readonly<Record<string, string>> = { boolean: 'bool', bigint: 'int', number: 'float' };

export function typeOf(datum: ExprValue): string {
  if (typeof datum !== 'object') return TYPE_NAMES[typeof datum] ?? 'string';
  if (datum instanceof Time) return 'time.Time';
  if (datum instanceof Duration) return 'time.Duration';
  return datum === null ? 'nil' : datum instanceof ValueMap ? 'map' : 'array';
}

export const isNumber = (datum: ExprValue): datum is bigint | number =>
  typeof datum === 'bigint' || typeof datum === 'number';

export function mismatch(wanted: string, datum: ExprValue): never {
  throw new TypeError(`expected ${wanted}, not ${typeOf(datum)}`);
}

export const text = (datum: ExprValue): string => (typeof datum === 'string' ? datum : mismatch('a string', datum));
export const truth = (datum: ExprValue): boolean => (typeof datum === 'boolean' ? datum : mismatch('a bool', datum));
export const float = (datum: ExprValue): number => (isNumber(datum) ? Number(datum) : mismatch('a number', datum));
export const whole = (datum: ExprValue): number => Math.trunc(float(datum));
export const list = (datum: ExprValue): readonly Value[] => (isList(datum) ? datum : mismatch('an array', datum));
export const map = (datum: ExprValue): ValueMap => (datum instanceof ValueMap ? datum : mismatch('a map', datum));
export const asTime = (datum: ExprValue): Time => (datum instanceof Time ? datum : mismatch('a time', datum));
export const span = (datum: ExprValue): Duration => (datum instanceof Duration ? datum : mismatch('a duration', datum));

function floatText(value: number): string {
  if (!Number.isFinite(value)) return Number.isNaN(value) ? 'NaN' : value > 0 ? '+Inf' : '-Inf';
  if (value === 0 || (Math.abs(value) >= 1e-4 && Math.abs(value) < 1e6)) return String(value);
  return value.toExponential().replace(/e([+-])(\d)$/, 'e$10$2');
}

function durationText(nanos: bigint): string {
  if (nanos <= 0n) return nanos === 0n ? '0s' : `-${durationText(-nanos)}`;
  if (nanos < 1000n) return `${nanos}ns`;
  if (nanos < 1_000_000_000n) return nanos < 1_000_000n ? `${Number(nanos) / 1e3}µs` : `${Number(nanos) / 1e6}ms`;
  const minutes = nanos / 60_000_000_000n;
  const seconds = `${Number(nanos % 60_000_000_000n) / 1e9}s`;
  return minutes === 0n ? seconds : `${minutes < 60n ? '' : `${minutes / 60n}h`}${minutes % 60n}m${seconds}`;
}

/** As Go prints it. */
export function printed(datum: ExprValue): string {
  if (typeof datum === 'number') return floatText(datum);
  if (typeof datum !== 'object') return String(datum);
  if (datum === null) return '<nil>';
  if (datum instanceof Time) return formatTime(GO_TIME, datum);
  if (datum instanceof Duration) return durationText(datum.nanos);
  if (!(datum instanceof ValueMap)) return `[${[...datum].map(printed).join(' ')}]`;
  const keys = datum.keys().sort();
  return `map[${keys.map((key) => `${key}:${printed(datum.get(key) ?? null)}`).join(' ')}]`;
}

/** OTLP has no times or durations, so they become text. */
export const toValue = (datum: ExprValue): Value =>
  datum instanceof Time || datum instanceof Duration ? printed(datum) : datum;
