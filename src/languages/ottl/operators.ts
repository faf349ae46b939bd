// Comparisons and arithmetic, by Go's rules.

import { Duration, Time } from '../../formats/time/time.ts';
import { isSameValue } from '../../otlp/view/value.ts';
import { fail, type Getter, Id, int64, isValue, kindOf, type OttlValue, wrongKind } from './values.ts';

/** Compares strings by their UTF-8 bytes, as Go does. JavaScript's `<` would put surrogate pairs below U+E000. */
export function compareText(a: string, b: string): number {
  let at = 0;
  while (at < a.length && a.charCodeAt(at) === b.charCodeAt(at)) at++;
  return (a.codePointAt(at) ?? -1) - (b.codePointAt(at) ?? -1);
}

const compareNumbers = <T>(a: T, b: T): number => (a < b ? -1 : a > b ? 1 : a === b ? 0 : Number.NaN);
const isNumeric = (value: OttlValue): value is bigint | number =>
  typeof value === 'bigint' || typeof value === 'number';

/** Negative if `a` is less than `b`, zero if they are equal, positive if it is greater. NaN if they have no order. */
function order(a: OttlValue, b: OttlValue): number {
  if (typeof a === 'bigint' && typeof b === 'bigint') return a < b ? -1 : a === b ? 0 : 1;
  if (isNumeric(a)) return isNumeric(b) ? compareNumbers(Number(a), Number(b)) : Number.NaN;
  if (typeof a === 'string') return typeof b === 'string' ? compareText(a, b) : Number.NaN;
  if (typeof a === 'boolean') return typeof b === 'boolean' ? Number(a) - Number(b) : Number.NaN;
  if (a === null) return b === null ? 0 : Number.NaN;
  if ((a instanceof Time && b instanceof Time) || (a instanceof Duration && b instanceof Duration))
    return compareNumbers(a.nanos, b.nanos);
  return a instanceof Uint8Array && b instanceof Uint8Array ? Buffer.compare(a, b) : Number.NaN;
}

export function isEqual(a: OttlValue, b: OttlValue): boolean {
  if (typeof a === 'string' || a === null || b === null) return a === b;
  if (a instanceof Id) return b instanceof Id && a.bytes.equals(b.bytes);
  return typeof a === 'object' && isValue(a) && isValue(b) ? isSameValue(a, b) : order(a, b) === 0;
}

export const COMPARISONS: Readonly<Record<string, (a: Getter, b: Getter) => Getter<boolean>>> = {
  '==': (a, b) => (frame) => isEqual(a(frame), b(frame)),
  '!=': (a, b) => (frame) => !isEqual(a(frame), b(frame)),
  '<': (a, b) => (frame) => order(a(frame), b(frame)) < 0,
  '<=': (a, b) => (frame) => order(a(frame), b(frame)) <= 0,
  '>': (a, b) => (frame) => order(a(frame), b(frame)) > 0,
  '>=': (a, b) => (frame) => order(a(frame), b(frame)) >= 0,
};

const MAX_INT = 2n ** 63n - 1n;

function shiftTime(operator: string, a: OttlValue, b: OttlValue): OttlValue | undefined {
  if (operator === '-' && a instanceof Time && b instanceof Time) {
    const nanos = a.nanos - b.nanos;
    return new Duration(int64(nanos) === nanos ? nanos : nanos > 0n ? MAX_INT : -MAX_INT - 1n);
  }
  if (operator === '+' && a instanceof Duration && b instanceof Time) return b.at(b.nanos + a.nanos);
  if (!(b instanceof Duration) || (operator !== '+' && operator !== '-')) return undefined;
  const step = operator === '+' ? b.nanos : -b.nanos;
  if (a instanceof Time) return a.at(a.nanos + step);
  return a instanceof Duration ? new Duration(int64(a.nanos + step)) : undefined;
}

export function calculate(operator: string, a: OttlValue, b: OttlValue): OttlValue {
  if (!isNumeric(a) || !isNumeric(b))
    return shiftTime(operator, a, b) ?? fail(`cannot calculate ${kindOf(a)} ${operator} ${kindOf(b)}`);
  if (operator === '/' && Number(b) === 0) fail('division by zero');
  if (typeof a === 'bigint' && typeof b === 'bigint')
    return int64(operator === '+' ? a + b : operator === '-' ? a - b : operator === '*' ? a * b : a / b);
  const [x, y] = [Number(a), Number(b)];
  return operator === '+' ? x + y : operator === '-' ? x - y : operator === '*' ? x * y : x / y;
}

export const negate = (value: OttlValue): OttlValue =>
  typeof value === 'bigint' ? int64(-value) : typeof value === 'number' ? -value : wrongKind('a number', value);
