// Hashes partition keys straight from a request's bytes. All replicas of a load balancer must agree on the hashes, also
// across versions, so they must never change.
import { SIGNAL_FACTS, type Signal } from './signal.ts';
import { itemLevelOf, itemsBetween } from './split.ts';
import { Cursor, LENGTH, tagOf } from './wire.ts';

/** Stands in place of a hash for an item that does not have the key. */
export const NO_KEY = 0;

/** Gives each item of a valid request the hash of its key, in order. */
export type KeyHasher = (signal: Signal, request: Buffer, items: number) => Uint32Array;

const FIRST = tagOf(1, LENGTH);
const SECOND = tagOf(2, LENGTH);

/** Spreads every input bit over the whole result. */
export function mix(value: number): number {
  value = Math.imul(value ^ (value >>> 16), 0x85ebca6b);
  value = Math.imul(value ^ (value >>> 13), 0xc2b2ae35);
  return value ^ (value >>> 16);
}

export function hashBytes(bytes: Uint8Array, from: number, to: number, seed = 0): number {
  let hash = seed ^ (to - from);
  let at = from;
  for (; at + 4 <= to; at += 4) {
    hash = mix(hash ^ (bytes[at] | (bytes[at + 1] << 8) | (bytes[at + 2] << 16) | (bytes[at + 3] << 24))) + 0x3c6ef372;
  }
  for (; at < to; at++) hash = mix(hash ^ bytes[at]) + 0x3c6ef372;
  return mix(hash) >>> 0 || 1;
}

export function hashText(text: string, seed = 0): number {
  const bytes = Buffer.from(text);
  return hashBytes(bytes, 0, bytes.length, seed);
}

function isZero(bytes: Buffer, from: number, to: number): boolean {
  for (let at = from; at < to; at++) if (bytes[at] !== 0) return false;
  return true;
}

export const hashTraceIds: KeyHasher = (signal, request, items) => {
  const hashes = new Uint32Array(items);
  if (signal === 'metrics') return hashes;
  const tag = tagOf(SIGNAL_FACTS[signal].traceIdField, LENGTH);
  const [resources, scopes, records, field] = [new Cursor().over(request), new Cursor(), new Cursor(), new Cursor()];
  let item = 0;
  while (resources.seek(FIRST)) {
    for (scopes.inside(resources); scopes.seek(SECOND); ) {
      for (records.inside(scopes); records.seek(SECOND); item++) {
        if (field.inside(records).seek(tag) && !isZero(request, field.from, field.to)) {
          hashes[item] = hashBytes(request, field.from, field.to);
        }
      }
    }
  }
  return hashes;
};

/** Counts the items in `parent`'s current field, which is a message at `level`. `isChild` lists the levels. */
export const countItems = ({ bytes, from, to }: Cursor, level: number, itemLevel: number): number =>
  itemsBetween(bytes, from, to, level, itemLevel);

/** Hashes the named resource attributes, or all of them when none is named. Their order does not matter. */
export function resourceHasher(keys: readonly string[]): KeyHasher {
  const wanted = new Set(keys.map((key) => hashText(key)));

  return (signal, request, items) => {
    const hashes = new Uint32Array(items);
    const [resources, resource, attributes, field] = [
      new Cursor().over(request),
      new Cursor(),
      new Cursor(),
      new Cursor(),
    ];
    let item = 0;
    while (resources.seek(FIRST)) {
      let hash = NO_KEY;
      for (resource.inside(resources); resource.seek(FIRST); ) {
        for (attributes.inside(resource); attributes.seek(FIRST); ) {
          const key = field.inside(attributes).seek(FIRST) ? hashBytes(request, field.from, field.to) : 1;
          if (wanted.size > 0 && !wanted.has(key)) continue;
          const pair = field.inside(attributes).seek(SECOND) ? hashBytes(request, field.from, field.to, key) : key;
          hash = (hash + pair) >>> 0 || 1;
        }
      }
      const end = item + countItems(resources, 1, itemLevelOf(signal));
      hashes.fill(hash, item, end);
      item = end;
    }
    return hashes;
  };
}
