import { plainOf } from '../../otlp/gzip.ts';
import { lease, releaseBuffer, retainBuffer } from '../../otlp/lease.ts';
import { isPlain, type Payload, plainSize } from '../../otlp/payload.ts';
import type { Refusal } from '../../otlp/refusal.ts';
import { split } from '../../otlp/split.ts';
import type { Fingerprint } from '../poison/fingerprint.ts';
import type { Entry, Store } from '../queue/store.ts';

/** A store that is being read, and how much of it is in memory. */
export interface Source {
  readonly store: Store;
  /** What was parked is not parked again. */
  readonly isParking: boolean;
  heldBytes: number;
  /** It has more, but its window of memory is full. */
  isBlocked: boolean;
  /** Its next entry comes in all the same. */
  isStretched: boolean;
}

/** An entry out of its store. It is released when every piece of it is delivered, parked or a dead letter. */
export interface Ticket {
  readonly entry: Entry;
  readonly source: Source;
  readonly readAt: number;
  /** Set only while the entry might be a poison request: see poison/queue-guard.ts. */
  readonly fingerprint: Fingerprint;
  pieces: number;
  /** How often it was halved in search of a bad record. */
  searches: number;
  /** What halving has added to its size. */
  copiedBytes: number;
  /** Of the first attempt that failed. */
  failedAt: number | undefined;
  refusal: Refusal | undefined;
}

/** Some or all of an entry's items. */
export interface Piece {
  readonly ticket: Ticket;
  readonly payload: Payload;
  readonly items: number;
}

export const itemsOf = (pieces: readonly Piece[]): number => pieces.reduce((sum, piece) => sum + piece.items, 0);
export const bytesOf = (pieces: readonly Piece[]): number =>
  pieces.reduce((sum, piece) => sum + plainSize(piece.payload), 0);

/** A whole entry's bytes are its store's to free. */
export function letGo(piece: Piece): void {
  if (piece.payload !== piece.ticket.entry.payload) releaseBuffer(piece.payload);
}

/** `piece` gives way to `parts`, which come from `split`. */
export function replace(piece: Piece, parts: readonly { bytes: Buffer; items: number }[]): Piece[] {
  piece.ticket.pieces += parts.length - 1;
  const { payload } = piece;
  // A part that is a view of the whole is not ours to free: other queues may hold that memory without counting.
  for (const { bytes } of parts) (isPlain(payload) && bytes.buffer === payload.buffer ? retainBuffer : lease)(bytes);
  letGo(piece);
  return parts.map(({ bytes, items }) => ({ ticket: piece.ticket, payload: bytes, items }));
}

// Every part repeats its resource, which may be most of the request, so cutting can multiply memory.
const MAX_PARTS = 4096;
const MAX_COPIED_BYTES = 32 * 1024 * 1024;

/** Cuts a piece after `first` items, and then after every `each`, or a multiple of it that can be cut again later. */
export function cut(piece: Piece, first: number, each = piece.items): Piece[] {
  const mostParts = Math.min(MAX_PARTS, Math.max(2, Math.floor(MAX_COPIED_BYTES / plainSize(piece.payload))));
  const step = each * Math.ceil((piece.items - first) / each / mostParts);
  const partOfItem = new Uint16Array(piece.items);
  let parts = 1;
  for (let at = first; at < piece.items; at += step) partOfItem.fill(parts++, at, at + step);
  const cuts = split(piece.ticket.entry.signal, plainOf(piece.payload), partOfItem, parts);
  return replace(
    piece,
    cuts.filter((part) => part !== undefined),
  );
}

/** Not a single item, nor a request whose halves have turned out hardly smaller than itself. */
export const canHalve = (pieces: readonly Piece[]): boolean =>
  pieces.length > 1 || (pieces[0].items > 1 && pieces[0].ticket.copiedBytes < MAX_COPIED_BYTES);

/** In two, with the growth that `canHalve` looks at counted. */
export function cutOnce(piece: Piece, first: number): Piece[] {
  const bytes = plainSize(piece.payload);
  const parts = cut(piece, first);
  piece.ticket.copiedBytes += bytesOf(parts) - bytes;
  return parts;
}

/** Between requests where it can, so that one sender's fault stays its own. */
export function halve(pieces: readonly Piece[]): [Piece[], Piece[]] {
  const parts = pieces.length > 1 ? pieces : cutOnce(pieces[0], Math.ceil(pieces[0].items / 2));
  const middle = Math.ceil(parts.length / 2);
  return [parts.slice(0, middle), parts.slice(middle)];
}
