// Converts values between types, with the same results as Go's strconv and encoding/json.
import { formatTime, RFC3339_NANO } from '../../../formats/time/format-time.ts';
import { Duration, Time } from '../../../formats/time/time.ts';
import { COST, spend, spendForEach } from '../../../otlp/view/allowance.ts';
import { inPieces, toJson } from '../../../otlp/view/text.ts';
import { bufferOf, fail, Id, int64, isValue, type OttlValue, wrongKind } from '../values.ts';

const MIN_INT = -(2n ** 63n);
const PREFIXES: Readonly<Record<string, number>> = { '0x': 16, '0o': 8, '0b': 2 };

/** With base 0, the prefix gives the base, and underscores may separate digits. */
export function parseInteger(text: string, givenBase: number): bigint {
  spendForEach(text, '_', COST.element);
  let digits = text.replace(/^[+-]/, '').toLowerCase();
  let base = givenBase;
  if (base === 0) {
    const prefixed = PREFIXES[digits.slice(0, 2)];
    base = prefixed ?? (digits[0] === '0' ? 8 : 10);
    digits = digits.replace(/(?<=[\da-z])_(?=[\da-z])/g, '').slice(prefixed ? 2 : 0);
  }
  if (base < 2 || base > 36) fail('the base must be 0, or from 2 to 36');
  if (digits === '') fail('the text is not an integer');
  let size = 0n;
  for (const character of digits) {
    const digit = Number.parseInt(character, base);
    if (Number.isNaN(digit)) fail('the text is not an integer');
    size = size * BigInt(base) + BigInt(digit);
    if (size > -MIN_INT) break;
  }
  const value = text[0] === '-' ? -size : size;
  return int64(value) === value ? value : fail('the number does not fit a 64-bit integer');
}

export const parseDecimal = (text: string): bigint =>
  /^-?\d{1,18}$/.test(text) ? BigInt(text) : parseInteger(text, 10);

export function parseDouble(written: string): number {
  spendForEach(written, '_', COST.element);
  const text = written.replace(/(?<=\d)_(?=\d)/g, '');
  if (/^[+-]?inf(inity)?$/i.test(text)) return text[0] === '-' ? -Infinity : Infinity;
  if (/^nan$/i.test(text)) return Number.NaN;
  const hex = /^([+-]?)0x(?=\.?[\da-f])([\da-f]*)(?:\.([\da-f]*))?p([+-]?\d+)$/i.exec(text);
  if (!hex && !/^[+-]?(\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?$/i.test(text)) fail('the text is not a number');
  const [, sign, whole, fraction = '', exponent] = hex ?? [];
  const value = hex
    ? Number.parseInt(sign + whole + fraction, 16) * 2 ** (Number(exponent) - 4 * fraction.length)
    : Number(text);
  return Number.isFinite(value) ? value : fail('the number does not fit a double');
}

export function parseBool(text: string): boolean {
  if (/^(1|t|T|true|TRUE|True)$/.test(text)) return true;
  return /^(0|f|F|false|FALSE|False)$/.test(text) ? false : fail('the text is neither true nor false');
}

/** Truncates a double to an int. A value that does not fit gives the lowest int64, as in Go on x86-64. */
export const truncated = (value: number): bigint => (Math.abs(value) < 2 ** 63 ? BigInt(Math.trunc(value)) : MIN_INT);

export function intLike(value: OttlValue): bigint | null {
  if (value === null || typeof value === 'bigint') return value;
  if (typeof value === 'string') return parseDecimal(value);
  return typeof value === 'object' ? wrongKind('a number, string or bool', value) : truncated(Number(value));
}

export function doubleLike(value: OttlValue): number | null {
  if (value === null) return null;
  if (typeof value === 'string') return parseDouble(value);
  return typeof value === 'object' ? wrongKind('a number, string or bool', value) : Number(value);
}

export function boolLike(value: OttlValue): boolean | null {
  if (value === null) return null;
  if (typeof value === 'string') return parseBool(value);
  return typeof value === 'object' ? wrongKind('a number, string or bool', value) : Number(value) !== 0;
}

export function bytesLike(value: OttlValue): Buffer {
  if (value instanceof Uint8Array) return bufferOf(value);
  if (typeof value === 'string' || value === null) return Buffer.from(value ?? '');
  if (typeof value === 'boolean') return Buffer.of(Number(value));
  const bytes = Buffer.alloc(8);
  if (typeof value === 'bigint') bytes.writeBigInt64BE(value);
  else bytes.writeDoubleBE(typeof value === 'number' ? value : wrongKind('bytes, a number, string or bool', value));
  return bytes;
}

const escapeForHtml = (json: string): string =>
  json.replace(/[<>&\u2028\u2029]/g, (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`);

export function textLike(value: OttlValue): string | null {
  if (typeof value === 'string' || value === null) return value;
  if (typeof value === 'bigint') return String(value);
  if (value instanceof Uint8Array) {
    spend(value.length * 2);
    return bufferOf(value).toString('hex');
  }
  if (value instanceof Time) return `"${formatTime(RFC3339_NANO, value)}"`;
  if (value instanceof Duration) return String(value.nanos);
  if (value instanceof Id) return `[${value.bytes.join(',')}]`;
  if (typeof value === 'number')
    return Number.isFinite(value) ? toJson(value).replace(/(?<=e-)\d$/, '0$&') : fail('the double is not finite');
  return isValue(value) ? inPieces(toJson(value, true), escapeForHtml) : wrongKind('a value', value);
}
