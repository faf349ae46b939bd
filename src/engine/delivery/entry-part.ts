// A queue entry in memory, and the parts that routing, batching and the search for a bad record cut it into.
import type { Metadata } from '../../otlp/batch.ts';
import { plainOf } from '../../otlp/gzip.ts';
import { ItemSlicer } from '../../otlp/item-walker.ts';
import { lease, releaseBuffer, retainBuffer } from '../../otlp/lease.ts';
import { isPlain, type Payload, plainSize } from '../../otlp/payload.ts';
import type { Refusal } from '../../otlp/refusal.ts';
import { DROP, type Part, split } from '../../otlp/split.ts';
import type { Fingerprint } from '../poison/fingerprint.ts';
import type { Entry } from '../queue/store.ts';
import type { ReadWindow } from './read-window.ts';

/** An entry that was read from its store. It is released when all of its parts are finished. */
export interface LoadedEntry {
  readonly entry: Entry;
  /** Counts the entries that one reader has read. */
  readonly number: number;
  /** The entry's metadata, without what parking has added to it. */
  readonly tenant: Metadata;
  readonly window: ReadWindow;
  /** What it counts for in its window. */
  readonly heldBytes: number;
  /** It was read from the newest end of its store, ahead of a backlog. */
  readonly isAhead: boolean;
  readonly readAt: number;
  /** Set only while the entry might be a poison request: see poison/queue-guard.ts. */
  readonly fingerprint: Fingerprint;
  /** How many of its parts are not finished. */
  parts: number;
  /** None of its parts is finished, so it can be put back into its store without causing duplicates. */
  isIntact: boolean;
  /** The backends that have accepted some of it. */
  acceptedBy: string[] | undefined;
  /** How often a part of it was halved to find a bad record. */
  searches: number;
  /** The bytes of its unfinished parts that were cut from it. Each repeats the resource. */
  cutBytes: number;
  /** How many bytes were added in all by halving parts that were too large. */
  addedBytes: number;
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

export const enqueuedAt = ({ origin }: EntryPart): number => origin.entry.enqueuedAt;
export const itemsOf = (parts: readonly EntryPart[]): number => parts.reduce((sum, part) => sum + part.items, 0);
export const bytesOf = (parts: readonly EntryPart[]): number =>
  parts.reduce((sum, part) => sum + plainSize(part.payload), 0);

/** The part's share of what its entry counts for. Unlike its bytes, the shares add up to the same after any cut. */
export const weightOf = ({ origin, items }: EntryPart): number => (origin.heldBytes * items) / origin.entry.items;

/** Frees the bytes of a part that was cut. The bytes of a whole entry are freed by its store. */
export function releasePartBuffer(part: EntryPart): void {
  if (part.payload === part.origin.entry.payload) return;
  part.origin.cutBytes -= plainSize(part.payload);
  releaseBuffer(part.payload);
}

/** Replaces `part` with one new part for each of `cuts`, which come from `split`. */
export function replace(part: EntryPart, cuts: readonly { bytes: Buffer; items: number }[]): EntryPart[] {
  part.origin.parts += cuts.length - 1;
  const { payload } = part;
  // A cut that is a view of the whole gets no lease of its own, since other queues may use that memory uncounted.
  for (const { bytes } of cuts) (isPlain(payload) && bytes.buffer === payload.buffer ? retainBuffer : lease)(bytes);
  for (const { bytes } of cuts) part.origin.cutBytes += bytes.length;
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

/** False for a single item, and for an entry whose parts have turned out hardly smaller than the whole. */
export function canHalve(parts: readonly EntryPart[]): boolean {
  const [{ origin, items }] = parts;
  return parts.length > 1 || (items > 1 && origin.cutBytes - plainSize(origin.entry.payload) < MAX_COPIED_BYTES);
}

/** The halves of parts that are too large. None once halving has turned out to leave them about as large. */
export function shrink(parts: readonly EntryPart[]): EntryPart[][] {
  const [{ origin }] = parts;
  if (!canHalve(parts) || (parts.length === 1 && origin.addedBytes >= MAX_COPIED_BYTES)) return [];
  const bytes = bytesOf(parts);
  const halves = halve(parts);
  origin.addedBytes += bytesOf(halves.flat()) - bytes;
  return halves;
}

/** A request with a copy of one of the part's items. The part stays whole. */
export function copyOfItem(part: EntryPart, index: number): Buffer {
  const partOfItem = new Uint16Array(part.items).fill(DROP);
  partOfItem[index] = 0;
  return (split(part.origin.entry.signal, plainOf(part.payload), partOfItem, 1)[0] as Part).bytes;
}

/** Cuts a part of two or more items into one item and the rest. */
export function cutOutItem(part: EntryPart, index: number): EntryPart[] {
  const partOfItem = new Uint16Array(part.items).fill(1);
  partOfItem[index] = 0;
  return replace(part, split(part.origin.entry.signal, plainOf(part.payload), partOfItem, 2) as Part[]);
}

/** Splits between entries where it can, so that one sender's bad record does not hold up another sender's data. */
export function halve(parts: readonly EntryPart[]): [EntryPart[], EntryPart[]] {
  const cuts = parts.length > 1 ? parts : cut(parts[0], Math.ceil(parts[0].items / 2));
  const middle = Math.ceil(cuts.length / 2);
  return [cuts.slice(0, middle), cuts.slice(middle)];
}
