// A queue entry in memory, and the parts that routing, batching and the search for a bad record cut it into.
import { plainOf } from '../../otlp/gzip.ts';
import { ItemSlicer } from '../../otlp/item-walker.ts';
import { lease, releaseBuffer, retainBuffer } from '../../otlp/lease.ts';
import { isPlain, type Payload, plainSize } from '../../otlp/payload.ts';
import type { Refusal } from '../../otlp/refusal.ts';
import { split } from '../../otlp/split.ts';
import type { Fingerprint } from '../poison/fingerprint.ts';
import type { Entry, Store } from '../queue/store.ts';

/** A store that is being read, and how much of it is in memory. */
export interface ReadWindow {
  readonly store: Store;
  /** Whether the store is a parking store. Its entries are not parked again. */
  readonly isParking: boolean;
  heldBytes: number;
  /** The store has unread entries, but the window is full. */
  isBlocked: boolean;
  /** The next entry is read even though the window is full. */
  allowsOneMore: boolean;
}

/** An entry that was read from its store. It is released when all of its parts are finished. */
export interface LoadedEntry {
  readonly entry: Entry;
  readonly window: ReadWindow;
  readonly readAt: number;
  /** Set only while the entry might be a poison request: see poison/queue-guard.ts. */
  readonly fingerprint: Fingerprint;
  /** How many of its parts are not finished. */
  parts: number;
  /** How often a part of it was halved to find a bad record. */
  searches: number;
  /** How many bytes halving has added, since each half repeats the resource. */
  copiedBytes: number;
  /** When an attempt to send some of it first failed. */
  failedAt: number | undefined;
  /** What a sender that waits for the result is told. */
  refusal: Refusal | undefined;
}

/** Some or all of an entry's items. */
export interface EntryPart {
  readonly origin: LoadedEntry;
  readonly payload: Payload;
  readonly items: number;
}

export const itemsOf = (parts: readonly EntryPart[]): number => parts.reduce((sum, part) => sum + part.items, 0);
export const bytesOf = (parts: readonly EntryPart[]): number =>
  parts.reduce((sum, part) => sum + plainSize(part.payload), 0);

/** Frees the bytes of a part that was cut. The bytes of a whole entry are freed by its store. */
export function releasePartBuffer(part: EntryPart): void {
  if (part.payload !== part.origin.entry.payload) releaseBuffer(part.payload);
}

/** Replaces `part` with one new part for each of `cuts`, which come from `split`. */
export function replace(part: EntryPart, cuts: readonly { bytes: Buffer; items: number }[]): EntryPart[] {
  part.origin.parts += cuts.length - 1;
  const { payload } = part;
  // A cut that is a view of the whole gets no lease of its own, since other queues may use that memory uncounted.
  for (const { bytes } of cuts) (isPlain(payload) && bytes.buffer === payload.buffer ? retainBuffer : lease)(bytes);
  releasePartBuffer(part);
  return cuts.map(({ bytes, items }) => ({ origin: part.origin, payload: bytes, items }));
}

/** Above this, a part is cut by a method that needs no memory for each item. */
export const MANY_ITEMS = 32_768;
// Each part repeats its resource, which may be most of the request, so cutting can multiply memory.
const MAX_PARTS = 4096;
const MAX_COPIED_BYTES = 32 * 1024 * 1024;

/**
 * Cuts a part after `first` items, and then after every `each`. If that would make too many parts, it cuts after a
 * multiple of `each`, and the caller cuts those parts again later.
 */
export function cut(part: EntryPart, first: number, each = part.items): EntryPart[] {
  const maxParts = Math.min(MAX_PARTS, Math.max(2, Math.floor(MAX_COPIED_BYTES / plainSize(part.payload))));
  const step = each * Math.ceil((part.items - first) / each / maxParts);
  if (part.items > MANY_ITEMS) {
    const slicer = new ItemSlicer(part.origin.entry.signal, plainOf(part.payload));
    const slices = [slicer.take(first)];
    for (let at = first; at < part.items; at += step) slices.push(slicer.take(step));
    return replace(part, slices);
  }
  const partOfItem = new Uint16Array(part.items);
  let count = 1;
  for (let at = first; at < part.items; at += step) partOfItem.fill(count++, at, at + step);
  const cuts = split(part.origin.entry.signal, plainOf(part.payload), partOfItem, count);
  return replace(
    part,
    cuts.filter((result) => result !== undefined),
  );
}

/** False for a single item, and for an entry whose halves have turned out hardly smaller than the whole. */
export const canHalve = (parts: readonly EntryPart[]): boolean =>
  parts.length > 1 || (parts[0].items > 1 && parts[0].origin.copiedBytes < MAX_COPIED_BYTES);

/** Cuts a part in two after `first` items, and counts the added bytes for `canHalve`. */
export function cutOnce(part: EntryPart, first: number): EntryPart[] {
  const bytes = plainSize(part.payload);
  const cuts = cut(part, first);
  part.origin.copiedBytes += bytesOf(cuts) - bytes;
  return cuts;
}

/** Splits between entries where it can, so that one sender's bad record does not hold up another sender's data. */
export function halve(parts: readonly EntryPart[]): [EntryPart[], EntryPart[]] {
  const cuts = parts.length > 1 ? parts : cutOnce(parts[0], Math.ceil(parts[0].items / 2));
  const middle = Math.ceil(cuts.length / 2);
  return [cuts.slice(0, middle), cuts.slice(middle)];
}
