import type { Value, ValueMap } from '../../../otlp/view/value.ts';

/** `insert` sets only a key that is missing, and `update` only one that is there. */
export type Mode = 'insert' | 'update' | 'upsert';

export const allows = (attributes: ValueMap, key: string, mode: Mode): boolean =>
  mode === 'upsert' || attributes.has(key) === (mode === 'update');

export function put(attributes: ValueMap, key: string, value: Value, mode: Mode): void {
  if (allows(attributes, key, mode)) attributes.set(key, value);
}
