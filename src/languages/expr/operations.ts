// What the operators of the language do. An int has 64 bits and wraps; `/` and `**` always give floats.

import { Duration, Time } from '../../formats/time/time.ts';
import { isList, isSameValue, ValueMap } from '../../otlp/view/value.ts';
import { asInt, type ExprValue, float, isNumber, list, MAX_MADE_LENGTH, text, typeOf } from './values.ts';

type Binary = (left: ExprValue, right: ExprValue) => ExprValue;

const isTimed = (value: ExprValue): value is Time | Duration => value instanceof Time || value instanceof Duration;

function invalid(left: ExprValue, operator: string, right: ExprValue): never {
  throw new TypeError(`invalid operation: ${typeOf(left)} ${operator} ${typeOf(right)}`);
}

export function isEqual(left: ExprValue, right: ExprValue): boolean {
  if (typeof left === 'string' || left === right) return left === right;
  if (isNumber(left) && isNumber(right)) return typeof left !== typeof right && Number(left) === Number(right);
  if (isTimed(left) || isTimed(right)) return typeOf(left) === typeOf(right) && compare(left, right, '==') === 0;
  if (isList(left) && isList(right))
    return left.length === right.length && left.every((item, index) => isEqual(item, right[index]));
  return isSameValue(left, right);
}

/** Compares two values: negative, zero or positive, or NaN if they have no order. */
export function compare(left: ExprValue, right: ExprValue, operator = '<'): number {
  if (typeof left === 'bigint' && typeof right === 'bigint') return Number(left - right);
  if (isNumber(left) && isNumber(right)) return Number(left) === Number(right) ? 0 : Number(left) - Number(right);
  if (typeof left === 'string' && typeof right === 'string') return left < right ? -1 : left > right ? 1 : 0;
  if (isTimed(left) && isTimed(right) && typeOf(left) === typeOf(right)) return Number(left.nanos - right.nanos);
  return invalid(left, operator, right);
}

export function add(left: ExprValue, right: ExprValue): ExprValue {
  if (typeof left === 'string' && typeof right === 'string') return left + right;
  if (typeof left === 'bigint' && typeof right === 'bigint') return BigInt.asIntN(64, left + right);
  if (isNumber(left) && isNumber(right)) return Number(left) + Number(right);
  if (left instanceof Duration && right instanceof Time) return add(right, left);
  if (!isTimed(left) || !(right instanceof Duration)) return invalid(left, '+', right);
  return left instanceof Time ? left.at(left.nanos + right.nanos) : new Duration(left.nanos + right.nanos);
}

export function negate(value: ExprValue): ExprValue {
  if (value instanceof Duration) return new Duration(-value.nanos);
  return typeof value === 'bigint' ? BigInt.asIntN(64, -value) : -float(value);
}

export function subtract(left: ExprValue, right: ExprValue): ExprValue {
  if (left instanceof Time && right instanceof Time) return new Duration(left.nanos - right.nanos);
  const fits = isNumber(left) ? isNumber(right) : isTimed(left) && right instanceof Duration;
  return fits ? add(left, negate(right)) : invalid(left, '-', right);
}

function multiply(left: ExprValue, right: ExprValue): ExprValue {
  if (typeof left === 'bigint' && typeof right === 'bigint') return BigInt.asIntN(64, left * right);
  if (left instanceof Duration && typeof right === 'bigint') return new Duration(left.nanos * right);
  if (right instanceof Duration && typeof left === 'bigint') return multiply(right, left);
  return isNumber(left) && isNumber(right) ? Number(left) * Number(right) : invalid(left, '*', right);
}

function range(from: ExprValue, to: ExprValue): ExprValue {
  const length = Math.max(0, asInt(to) - asInt(from) + 1);
  if (length > MAX_MADE_LENGTH) throw new RangeError(`a range may have ${MAX_MADE_LENGTH} numbers at most`);
  return Array.from({ length }, (_, index) => BigInt(asInt(from) + index));
}

function isIn(item: ExprValue, container: ExprValue): boolean {
  if (container instanceof ValueMap) return item !== null && container.has(text(item));
  return container !== null && list(container).some((each) => isEqual(item, each));
}

/** If either side is nil, the test is false and is not an error. */
const textTest =
  (test: (whole: string, part: string) => boolean): Binary =>
  (left, right) =>
    left !== null && right !== null && test(text(left), text(right));

export const BINARY: Readonly<Record<string, Binary>> = {
  '==': isEqual,
  '!=': (left, right) => !isEqual(left, right),
  '<': (left, right) => compare(left, right, '<') < 0,
  '>': (left, right) => compare(left, right, '>') > 0,
  '<=': (left, right) => compare(left, right, '<=') <= 0,
  '>=': (left, right) => compare(left, right, '>=') >= 0,
  '+': add,
  '-': subtract,
  '*': multiply,
  '/': (left, right) => float(left) / float(right),
  '%': (left, right) =>
    typeof left === 'bigint' && typeof right === 'bigint' ? left % right : invalid(left, '%', right),
  '**': (left, right) => float(left) ** float(right),
  '..': range,
  in: isIn,
  contains: textTest((all, part) => all.includes(part)),
  startsWith: textTest((all, part) => all.startsWith(part)),
  endsWith: textTest((all, part) => all.endsWith(part)),
};

export function member(of: ExprValue, key: ExprValue): ExprValue {
  if (of instanceof ValueMap) return of.get(text(key)) ?? null;
  const items = typeof of === 'string' ? Buffer.from(of) : of;
  if (!isNumber(key) || !(isList(items) || items instanceof Uint8Array))
    throw new TypeError(
      `cannot read ${typeof key === 'string' ? `"${key.slice(0, 64)}"` : 'an item'} of ${typeOf(of)}`,
    );
  const item = items.at(asInt(key));
  if (item === undefined) throw new RangeError(`index ${key} is out of range`);
  return isList(items) ? item : BigInt(item as number);
}

/** A string is sliced by UTF-8 bytes, to agree with the offsets that `indexOf` returns. */
export function slice(of: ExprValue, from: ExprValue, to: ExprValue | undefined): ExprValue {
  const [start, end] = [asInt(from), to === undefined ? undefined : asInt(to)];
  if (typeof of === 'string') return Buffer.from(of).subarray(start, end).toString();
  return of instanceof Uint8Array ? of.subarray(start, end) : list(of).slice(start, end);
}
