// A store is one list of entries, in order of arrival: a disk log, or a list in memory. An entry is a queued batch.
import type { Metadata } from '../../otlp/batch.ts';
import { type Payload, plainSize } from '../../otlp/payload.ts';
import type { Signal } from '../../otlp/signal.ts';

export interface Entry {
  readonly signal: Signal;
  readonly payload: Payload;
  readonly items: number;
  readonly metadata: Metadata;
  /** Milliseconds since the epoch. */
  readonly enqueuedAt: number;
}

/** An amount of queued data. Counted from a log's beginning, it is also a position in that log. */
export interface Extent {
  readonly entries: number;
  readonly items: number;
  /** Inflated. */
  readonly bytes: number;
}

export const NOTHING: Extent = { entries: 0, items: 0, bytes: 0 };

export const extentOf = (entry: Entry): Extent => ({ entries: 1, items: entry.items, bytes: plainSize(entry.payload) });

export const plus = (a: Extent, b: Extent): Extent => ({
  entries: a.entries + b.entries,
  items: a.items + b.items,
  bytes: a.bytes + b.bytes,
});

export const minus = (a: Extent, b: Extent): Extent => ({
  entries: a.entries - b.entries,
  items: a.items - b.items,
  bytes: a.bytes - b.bytes,
});

/** Entries go in at one end, come out at either end, and are released in any order. */
export interface Store {
  /** All that was appended and is not released. */
  readonly backlog: Extent;
  /** The memory that the backlog takes beside its payloads, if it is kept in memory. */
  readonly overheadBytes?: number;
  /** Whether a stored entry has yet to come out of `next`. */
  readonly hasUnread: boolean;
  /**
   * When the oldest unreleased entry was enqueued. If that entry is only on disk, this may be the time of the entry
   * before it, or undefined after damage.
   */
  readonly oldestAt: number | undefined;
  /** Called when `next` may have more, or the backlog shrank by itself. */
  onChange: () => void;
  /** `done` is called once the entry is stored, or cannot be. It may be called at once. */
  append(entry: Entry, done: (error?: Error) => void): void;
  /** After a failed append: whether about this many bytes could be stored now. */
  probe(bytes: number): Promise<boolean>;
  /** The oldest unread entry. Undefined when none is in memory; `onChange` is called when one is. */
  next(): Entry | undefined;
  /**
   * The newest unread entry, if it was enqueued at `since` or later. It waits for the disk as `next` does. While input
   * outruns the caller, a disk log may finish a run of recent entries first (newest-first.ts).
   */
  nextNewest(since: number): Entry | undefined;
  /** Makes an entry that was given out unread again, in its old place. The caller must stop using its payload. */
  putBack(entry: Entry): void;
  /** Takes an entry that was given out. Its payload may be freed, and is then empty. */
  release(entry: Entry): void;
  /** Makes every unreleased entry come out of `next` again, for a new reader. */
  rewind(): void;
  close(): Promise<void>;
  /** Closes an empty store and removes its files. */
  destroy(): Promise<void>;
}
