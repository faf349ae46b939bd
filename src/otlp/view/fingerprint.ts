import { isList, type Value, ValueMap } from './value.ts';

/**
 * Returns a key to group by: two values have the same key only if they are equal. Types count, and the order of a map's
 * keys does not.
 */
export function fingerprint(value: Value | undefined): string {
  if (typeof value === 'string') return `${value.length}"${value}`;
  if (typeof value !== 'object' || value === null) return `${typeof value === 'bigint' ? 'i' : ''}${value};`;
  if (isList(value)) return `[${value.map(fingerprint).join('')}]`;
  if (!(value instanceof ValueMap)) return `b${Buffer.from(value).toString('base64')};`;
  const pairs = value.entries().map(([key, inner]) => fingerprint(key) + fingerprint(inner));
  return `{${pairs.sort().join('')}}`;
}
