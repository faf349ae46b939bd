// Reads one scalar of OTLP/JSON and writes it as a protobuf value, without its tag or length.

import { ENUM_OF_FIELD, type FieldType } from '../schema.ts';
import { FIXED32, FIXED64 } from '../wire.ts';
import type { Writer } from '../writer.ts';
import type { JsonScanner } from './scanner.ts';
import { FALSE_START, HEX_DIGIT, isDigit, isJsonNumber, QUOTE, TRUE_START } from './tokens.ts';

const SPECIAL_DOUBLES = new Set(['NaN', 'Infinity', '-Infinity']);
const BASE64 = /^[A-Za-z0-9+/_-]*$/;
const PADDING = 0x3d;
/** Base64 is decoded in pieces of this size, which is a multiple of 4. */
const BASE64_PIECE_BYTES = 64 * 1024;

export function writeScalar(json: JsonScanner, field: FieldType, out: Writer): void {
  const first = json.peek();
  switch (field.kind) {
    case 'string':
      if (first !== QUOTE) json.fail(`expected a string for ${field.name}`);
      json.stringInto(out);
      break;
    case 'traceId':
    case 'spanId':
      writeHex(json, field, out);
      break;
    case 'bytes':
      if (first !== QUOTE || !writeBase64(json, out)) json.fail(`expected base64 for ${field.name}`);
      break;
    case 'bool':
      if (first !== TRUE_START && first !== FALSE_START) json.fail(`expected true or false for ${field.name}`);
      out.byte(json.literal() ? 1 : 0);
      break;
    case 'double':
      out.double(readDouble(json, field));
      break;
    default:
      if (!writePlainInteger(json, field, out)) writeAnyInteger(json, field, out);
  }
}

/** Copies the text to `out` and decodes it there, so that a long one makes no long string. False if it is invalid. */
function writeBase64(json: JsonScanner, out: Writer): boolean {
  const from = out.at;
  json.stringInto(out);
  let end = out.at;
  while (end > Math.max(from, out.at - 2) && out.bytes[end - 1] === PADDING) end--;
  out.at = from;
  for (let at = from; at < end; at += BASE64_PIECE_BYTES) {
    const piece = out.bytes.toString('latin1', at, Math.min(at + BASE64_PIECE_BYTES, end));
    if (!BASE64.test(piece)) return false;
    out.at += out.bytes.write(piece, out.at, 'base64');
  }
  return (end - from) % 4 !== 1;
}

/** Protobuf's JSON also allows a double in quotes, and has NaN and the infinities only in that form. */
function readDouble(json: JsonScanner, field: FieldType): number {
  const quoted = json.peek() === QUOTE ? json.shortString() : undefined;
  if (quoted !== undefined && SPECIAL_DOUBLES.has(quoted)) return Number(quoted);
  const value = quoted === undefined ? json.number(false) : isJsonNumber(quoted) ? Number(quoted) : Number.NaN;
  if (!Number.isFinite(value)) json.fail(`expected a number in the range of a double for ${field.name}`);
  return value as number;
}

function writeHex(json: JsonScanner, field: FieldType, out: Writer): void {
  const { bytes } = json;
  let at = json.at + 1;
  for (; at + 1 < bytes.length; at += 2) {
    const value = (HEX_DIGIT[bytes[at]] << 4) | HEX_DIGIT[bytes[at + 1]];
    if (value < 0) break;
    out.byte(value);
  }
  if (bytes[json.at] !== QUOTE || bytes[at] !== QUOTE) {
    json.fail(`expected hex digits for ${field.name}; OTLP/JSON writes IDs as hex, not base64`);
  }
  json.at = at + 1;
}

/**
 * The fast path, without BigInt, for plain digits that make a small number or a time. For any other integer it reads
 * nothing and returns false.
 */
function writePlainInteger(json: JsonScanner, field: FieldType, out: Writer): boolean {
  const { bytes } = json;
  const quoted = bytes[json.at] === QUOTE;
  const from = quoted ? json.at + 1 : json.at;
  let at = from;
  let low = 0;
  let high = 0;
  for (; at < bytes.length && isDigit(bytes[at]); at++) {
    low = low * 10 + (bytes[at] - 0x30);
    const carry = Math.floor(low / 2 ** 32);
    low -= carry * 2 ** 32;
    high = high * 10 + carry;
  }
  if (at === from || at === bytes.length || (bytes[from] === 0x30 && at > from + 1)) return false;
  if (quoted ? bytes[at] !== QUOTE : bytes[at] === 0x2e || (bytes[at] | 0x20) === 0x65) return false;
  if (field.wire === FIXED64 ? high >= 2 ** 31 : high > 0 || low >= 2 ** 31) return false;

  if (field.wire === FIXED64 || field.wire === FIXED32) out.fixed32(low);
  else out.varint(field.kind === 'sint32' ? low * 2 : low);
  if (field.wire === FIXED64) out.fixed32(high);
  json.at = quoted ? at + 1 : at;
  return true;
}

/** Parses an integer exactly, also in forms such as 1.5e3. Returns undefined if the text is not a whole number. */
function parseInteger(text: string): bigint | undefined {
  if (!isJsonNumber(text)) return undefined;
  const [mantissa, exponent = '0'] = text.split(/[eE]/);
  const [whole, fraction = ''] = mantissa.split('.');
  const digits = BigInt(whole + fraction);
  const shift = Number(exponent) - fraction.length;
  if (Math.abs(shift) > 600) return undefined;
  const scale = 10n ** BigInt(Math.abs(shift));
  if (shift >= 0) return digits * scale;
  return digits % scale === 0n ? digits / scale : undefined;
}

function writeAnyInteger(json: JsonScanner, field: FieldType, out: Writer): void {
  const text = json.peek() === QUOTE ? json.shortString() : json.numberText();
  const named = field.kind === 'enum' ? ENUM_OF_FIELD[field.name].get(text) : undefined;
  const value = named === undefined ? parseInteger(text) : BigInt(named);
  const bits = field.kind.endsWith('64') ? 64 : 32;
  const wrap = /^(uint|fixed)/.test(field.kind) ? BigInt.asUintN : BigInt.asIntN;
  if (value === undefined || wrap(bits, value) !== value) {
    json.fail(
      `expected a whole number that fits ${field.kind} for ${field.name}, not ${JSON.stringify(text.slice(0, 40))}`,
    );
  }
  if (field.wire === FIXED64) out.fixed64(value);
  else if (field.wire === FIXED32) out.fixed32(Number(value));
  else out.varint64(field.kind === 'sint32' ? (value << 1n) ^ (value >> 31n) : value);
}
