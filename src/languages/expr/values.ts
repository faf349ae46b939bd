// What an expression works on: OTLP's values, and times and durations besides.
import { formatTime } from '../../formats/time/format-time.ts';
import { goLayout } from '../../formats/time/layout.ts';
import { Duration, Time } from '../../formats/time/time.ts';
import { isList, type Value, ValueMap } from '../../otlp/view/value.ts';

export type ExprValue = Value | Time | Duration;

/** No list or text that an expression makes by repeating is longer. */
export const MAX_MADE_LENGTH = 1_000_000;
/** Nor is a text or list larger than this, in characters or bytes, if it repeats what a sender wrote. */
const MAX_MADE_SIZE = 8 * 1024 * 1024;
/** What a value counts for in that size, without its text. */
const VALUE_SIZE = 4;
const GO_TIME = goLayout('2006-01-02 15:04:05.999999999 -0700 MST');
const TYPE_NAMES: Readonly<Record<string, string>> = { boolean: 'bool', bigint: 'int', number: 'float' };

export function typeOf(value: ExprValue): string {
  if (typeof value !== 'object') return TYPE_NAMES[typeof value] ?? 'string';
  if (value instanceof Time) return 'time.Time';
  if (value instanceof Duration) return 'time.Duration';
  return value === null ? 'nil' : value instanceof ValueMap ? 'map' : 'array';
}

export const isNumber = (value: ExprValue): value is bigint | number =>
  typeof value === 'bigint' || typeof value === 'number';

export function mismatch(wanted: string, value: ExprValue): never {
  throw new TypeError(`expected ${wanted}, not ${typeOf(value)}`);
}

export const text = (value: ExprValue): string => (typeof value === 'string' ? value : mismatch('a string', value));
export const asBool = (value: ExprValue): boolean => (typeof value === 'boolean' ? value : mismatch('a bool', value));
export const float = (value: ExprValue): number => (isNumber(value) ? Number(value) : mismatch('a number', value));
export const asInt = (value: ExprValue): number => Math.trunc(float(value));
export const list = (value: ExprValue): readonly Value[] => (isList(value) ? value : mismatch('an array', value));
export const map = (value: ExprValue): ValueMap => (value instanceof ValueMap ? value : mismatch('a map', value));
export const asTime = (value: ExprValue): Time => (value instanceof Time ? value : mismatch('a time', value));
export const asDuration = (value: ExprValue): Duration =>
  value instanceof Duration ? value : mismatch('a duration', value);

/** Returns `size`, or throws if it is more than the function `name` may make. */
export function madeSize(name: string, size: number): number {
  if (size > MAX_MADE_SIZE) throw new RangeError(`${name} may make ${MAX_MADE_SIZE} bytes at most`);
  return size;
}

/** About the size of a value once it is written. */
export function sizeOf(value: Value): number {
  if (typeof value === 'string' || value instanceof Uint8Array) return VALUE_SIZE + value.length;
  let size = VALUE_SIZE;
  if (isList(value)) for (const item of value) size += sizeOf(item);
  else if (value instanceof ValueMap) for (const [key, item] of value.entries()) size += key.length + sizeOf(item);
  return size;
}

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
export function toGoString(value: ExprValue): string {
  if (typeof value === 'number') return floatText(value);
  if (typeof value !== 'object') return String(value);
  if (value === null) return '<nil>';
  if (value instanceof Time) return formatTime(GO_TIME, value);
  if (value instanceof Duration) return durationText(value.nanos);
  if (!(value instanceof ValueMap)) return `[${[...value].map(toGoString).join(' ')}]`;
  const keys = value.keys().sort();
  return `map[${keys.map((key) => `${key}:${toGoString(value.get(key) ?? null)}`).join(' ')}]`;
}

/** OTLP has no times or durations, so they become text. */
export const toValue = (value: ExprValue): Value =>
  value instanceof Time || value instanceof Duration ? toGoString(value) : value;
