// Sets an attribute by the rules of `insert`, `update` or `upsert`.

import type { Value, ValueMap } from '../../../otlp/view/value.ts';

/** `insert` sets only a key that is missing, and `update` only one that is there. */
export type PutMode = 'insert' | 'update' | 'upsert';

export const allows = (attributes: ValueMap, key: string, mode: PutMode): boolean =>
  mode === 'upsert' || attributes.has(key) === (mode === 'update');

export function put(attributes: ValueMap, key: string, value: Value, mode: PutMode): void {
  if (allows(attributes, key, mode)) attributes.set(key, value);
}
