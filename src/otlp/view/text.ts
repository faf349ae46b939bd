// Turns a Value into JSON or into the text that the Collector makes of it, and plain JavaScript data into a Value.
import { spend } from './allowance.ts';
import { toInt } from './scan.ts';
import { isList, type Value, ValueMap } from './value.ts';

const PIECE = /.{1,32768}/gsu;

function base64(bytes: Uint8Array): string {
  spend(bytes.length * 1.5);
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length).toString('base64');
}

/** Applies `convert` to long text piece by piece, and spends for each result. No piece ends within a character. */
export function inPieces(text: string, convert: (piece: string) => string): string {
  if (text.length > 65_536) return text.replace(PIECE, (piece) => inPieces(piece, convert));
  const result = convert(text);
  spend(result.length);
  return result;
}

const escaped = (text: string): string => JSON.stringify(text).slice(1, -1);

function quoted(text: string): string {
  if (text.length > 65_536) return `"${inPieces(text, escaped)}"`;
  const result = JSON.stringify(text);
  spend(result.length);
  return result;
}

const doubleText = (value: number): string => (Object.is(value, -0) ? '-0' : String(value));

/** Writes a value as JSON. Bytes become base64, and NaN and the infinities become strings. */
export function toJson(value: Value, sortsKeys = false): string {
  if (typeof value === 'string') return quoted(value);
  if (typeof value === 'number') return Number.isFinite(value) ? doubleText(value) : `"${value}"`;
  if (typeof value !== 'object' || value === null) return String(value);
  if (isList(value)) return `[${value.map((item) => toJson(item, sortsKeys)).join(',')}]`;
  if (value instanceof Uint8Array) return `"${base64(value)}"`;
  const entries = value.entries();
  if (sortsKeys) entries.sort(([a], [b]) => (a < b ? -1 : a > b ? 1 : 0));
  return `{${entries.map(([key, item]) => `${quoted(key)}:${toJson(item, sortsKeys)}`).join(',')}}`;
}

/** As the Collector's `AsString`: empty is '', bytes are base64, and lists and maps are JSON with sorted keys. */
export function asString(value: Value | undefined): string {
  if (typeof value === 'string') return value;
  if (value === null || value === undefined) return '';
  if (typeof value === 'number') return doubleText(value);
  if (typeof value !== 'object') return String(value);
  return value instanceof Uint8Array ? base64(value) : toJson(value, true);
}

/** Turns plain data, such as a value from a config, into a Value. A whole number becomes an int. */
export function fromPlain(data: unknown): Value {
  if (data === undefined || data === null) return null;
  if (typeof data === 'number') return Number.isSafeInteger(data) ? toInt(data) : data;
  if (typeof data !== 'object' || data instanceof Uint8Array || data instanceof ValueMap) return data as Value;
  if (Array.isArray(data)) return data.map(fromPlain);
  const entries = data instanceof Map ? [...data] : Object.entries(data);
  return ValueMap.of(entries.map(([key, item]) => [String(key), fromPlain(item)]));
}
