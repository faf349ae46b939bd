// Encodes values as the JSON that Elasticsearch expects.
import { isList, type Value, type ValueMap } from '../../../otlp/view/value.ts';
import { quote } from '../shared/records.ts';

const NO_KEYS: ReadonlySet<string> = new Set();

/** A whole double keeps its decimal point, or Elasticsearch could map its field as an integer permanently. */
function doubleOf(value: number): string {
  if (!Number.isFinite(value)) return 'null';
  return Number.isInteger(value) && Math.abs(value) < 1e21 ? value.toFixed(1) : String(value);
}

export function jsonOf(value: Value): string {
  if (typeof value === 'string') return quote(value);
  if (typeof value === 'number') return doubleOf(value);
  if (typeof value !== 'object' || value === null) return String(value);
  if (isList(value)) return `[${value.map(jsonOf).join(',')}]`;
  return value instanceof Uint8Array ? `"${Buffer.from(value).toString('hex')}"` : objectOf(value);
}

/** Elasticsearch rejects a document that repeats a key, so only the first occurrence is written. */
export function objectOf(map: ValueMap, omitted = NO_KEYS): string {
  const keys = map.keys();
  const seen = keys.length > 16 ? new Set<string>() : undefined;
  let members = '';
  for (let i = 0; i < keys.length; i++) {
    const key = keys[i];
    if (omitted.has(key) || (seen ? seen.has(key) : keys.indexOf(key) < i)) continue;
    seen?.add(key);
    members += `${members ? ',' : '{'}${quote(key)}:${jsonOf(map.valueAt(i))}`;
  }
  return members ? `${members}}` : '{}';
}

let lastSecond = -1n;
let lastPrefix = '';

/** RFC 3339 with nine digits of fraction, in quotes. */
export function dateOf(nanos: bigint): string {
  const second = nanos / 1_000_000_000n;
  if (second !== lastSecond) {
    lastSecond = second;
    lastPrefix = new Date(Number(second) * 1000).toISOString().slice(0, 20);
  }
  return `"${lastPrefix}${String(Number(nanos % 1_000_000_000n)).padStart(9, '0')}Z"`;
}
