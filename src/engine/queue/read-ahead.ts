// Brings a disk log's unread entries into the cache: the chunk that the reader waits for, and then one chunk ahead of
// it, in either direction. Entries that are neither on disk nor in memory are counted as lost and stepped over.
import type { Clock, Timer } from '../../base/clock.ts';
import { SerialQueue } from '../../base/serial-queue.ts';
import { lease, releaseBuffer } from '../../otlp/lease.ts';
import { compactEntry } from './compact-entry.ts';
import { saveDamagedBytes } from './damage.ts';
import type { CachedEntries, EntryCache } from './entry-cache.ts';
import { RECORD_HEADER_BYTES } from './format.ts';
import type { LogEvents } from './log-events.ts';
import { type Hole, isHole } from './log-reader.ts';
import type { RangeSet } from './range-set.ts';
import { type LogFiles, markBefore, readFrom } from './run-reader.ts';
import { minus, NOTHING, plus } from './store.ts';
import { type Mark, markAt, type PlacedEntry, type Span, seqOf, type UnreadRuns } from './unread-runs.ts';

const RETRY_MS = 1000;
/** Tiny entries take far more memory than their bytes, so a chunk has only about this many. */
const CHUNK_ENTRIES = 1024;
/** Nothing is read ahead of a larger chunk. The next entry may be as large, and would not fit in the cache. */
const MAX_AHEAD_BYTES = 4 * 1024 * 1024;

type Direction = 'forwards' | 'backwards';

export interface ReadOptions extends LogFiles {
  readonly clock: Clock;
  readonly events: LogEvents;
  readonly cache: EntryCache;
  readonly readBytes: number;
  /** Called when a read has ended, or may be tried again. */
  changed(): void;
}

interface Log extends ReadOptions {
  readonly unread: UnreadRuns;
  readonly released: RangeSet;
  readonly cached: CachedEntries;
}

interface Cursor {
  reading: Promise<void> | undefined;
  /** The last chunk that was read, until the reader takes an entry of it. The next chunk is read then. */
  chunk: (Span & { readonly firstAt: number }) | undefined;
}

export class ReadAhead {
  readonly #log: Log;
  readonly #forwards: Cursor = { reading: undefined, chunk: undefined };
  readonly #backwards: Cursor = { reading: undefined, chunk: undefined };
  readonly #counting = new SerialQueue();
  #retry: Timer | undefined;
  #isClosed = false;

  constructor(log: Log) {
    this.#log = log;
  }

  /** The reader waits for the entry at one end of this run. */
  need(direction: Direction, run: Span): void {
    this.#start(direction, run.from, run.to, true);
  }

  /** The reader has taken this entry, and wants none from before `since`. */
  took(direction: Direction, seq: number, since: number): void {
    const cursor = this.#cursor(direction);
    const { chunk } = cursor;
    if (!chunk || seq < seqOf(chunk.from) || seq >= seqOf(chunk.to)) return;
    cursor.chunk = undefined;
    const { unread, cached, cache } = this.#log;
    const following = direction === 'forwards' ? seqOf(chunk.to) : seqOf(chunk.from) - 1;
    const run = unread.find(following);
    const isLarge = chunk.to.position.bytes - chunk.from.position.bytes > MAX_AHEAD_BYTES;
    if (!run || isLarge || cached.has(following) || chunk.firstAt < since) cache.readers.delete(this);
    else if (direction === 'forwards') this.#start(direction, chunk.to, run.to, false);
    else this.#start(direction, run.from, chunk.from, false);
  }

  /** Steps over the entries of deleted segments now, so that they stop counting against the queue's limits. */
  countLost(fromSeq: number, toSeq: number): void {
    const log = this.#log;
    if (this.#isClosed) return;
    void this.#counting.run(async () => {
      try {
        for (const { from, to } of log.unread.overlapping(fromSeq, toSeq).map((run) => ({ ...run }))) {
          const start = await markBefore(log, { from, to }, fromSeq, log.readBytes);
          for (const each of await readFrom(log, { from: start, to }, Math.min(toSeq, seqOf(to)), log.readBytes))
            if (isHole(each)) await this.#stepOver(each);
        }
      } catch (error) {
        log.events.failed(log.folder, 'read', error as Error);
      }
      log.changed();
    });
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    await Promise.all([this.#forwards.reading, this.#backwards.reading, this.#counting.idle()]);
    this.#retry?.cancel();
    this.#log.cache.readers.delete(this);
  }

  #cursor(direction: Direction): Cursor {
    return direction === 'forwards' ? this.#forwards : this.#backwards;
  }

  #start(direction: Direction, from: Mark, to: Mark, isNeeded: boolean): void {
    if (!this.#retry && !this.#isClosed)
      this.#cursor(direction).reading ??= this.#read(direction, { from, to }, isNeeded);
  }

  async #read(direction: Direction, span: Span, isNeeded: boolean): Promise<void> {
    const log = this.#log;
    const cursor = this.#cursor(direction);
    log.cache.readers.add(this);
    try {
      const chunkBytes = this.#chunkBytes(span);
      const isForwards = direction === 'forwards';
      const from = isForwards ? span.from : await markBefore(log, span, seqOf(span.to), chunkBytes);
      const untilSeq = isForwards ? seqOf(from) + 1 : seqOf(span.to);
      const found = await readFrom(log, { from, to: span.to }, untilSeq, chunkBytes);
      const entries: PlacedEntry[] = [];
      for (const each of found) {
        if (isHole(each)) await this.#stepOver(each);
        else entries.push(each);
      }
      const [first, last] = [entries.at(0), entries.at(-1)];
      cursor.chunk = first && last && { from: first.from, to: last.to, firstAt: first.entry.enqueuedAt };
      // The cache drops first what came first, so the entries that the reader wants soonest go in last.
      this.#keep(isForwards ? entries.reverse() : entries, isNeeded);
    } catch (error) {
      log.events.failed(log.folder, 'read', error as Error);
      this.#retry ??= log.clock.after(RETRY_MS, () => {
        this.#retry = undefined;
        log.changed();
      });
    }
    cursor.reading = undefined;
    log.changed();
  }

  #chunkBytes({ from, to }: Span): number {
    const { entries, bytes } = minus(to.position, from.position);
    const recordBytes = RECORD_HEADER_BYTES + Math.ceil(Math.max(0, bytes) / entries);
    return Math.min(this.#log.cache.chunkBytes(this.#log.readBytes), CHUNK_ENTRIES * recordBytes);
  }

  /** Caches those of the entries that are still unread. The reader may have taken others during the read. */
  #keep(entries: readonly PlacedEntry[], isNeeded: boolean): void {
    const { unread, cached, cache, clock } = this.#log;
    // The entries share buffers, so lease all of them before any is released.
    for (const { entry } of entries) lease(entry.payload);
    for (const { entry, from, to, previousAt } of entries) {
      const run = unread.find(seqOf(from));
      if (!run || cached.has(seqOf(from))) {
        releaseBuffer(entry.payload);
        continue;
      }
      if (seqOf(run.from) === seqOf(from)) run.firstAt = entry.enqueuedAt;
      if (seqOf(run.to) === seqOf(to)) run.lastAt = entry.enqueuedAt;
      cache.add(cached, { entry: compactEntry(entry), from, to, previousAt }, 'read');
    }
    const needed = isNeeded && entries.length > 0 && cached.get(seqOf(entries[entries.length - 1].from));
    if (needed) cache.reserve(needed, clock.now());
  }

  async #stepOver(hole: Hole): Promise<void> {
    const { fs, folder, events, unread, released } = this.#log;
    if (this.#lostIn(hole).length === 0) return;
    const copies: string[] = [];
    for (const span of hole.spans) {
      const path = await saveDamagedBytes(fs, folder, span);
      if (path) copies.push(path);
    }
    let lost = NOTHING;
    for (const span of this.#lostIn(hole)) {
      unread.remove(span);
      released.add(seqOf(span.from), seqOf(span.to));
      lost = plus(lost, minus(span.to.position, span.from.position));
    }
    // A position beside damage may be an estimate (stored-runs.ts).
    if (lost.entries > 0) events.lost(folder, { ...lost, items: Math.max(0, lost.items) }, copies);
  }

  /** The parts of a hole that are unread and not in memory. */
  #lostIn(hole: Hole): Span[] {
    const { unread, cached } = this.#log;
    const spans: Span[] = [];
    for (const run of unread.overlapping(hole.from.entries, hole.to.entries)) {
      let from = seqOf(run.from) >= hole.from.entries ? run.from : markAt(hole.from);
      const to = seqOf(run.to) <= hole.to.entries ? run.to : markAt(hole.to);
      const kept = [...cached.values()].filter(
        (each) => seqOf(each.from) >= seqOf(from) && seqOf(each.to) <= seqOf(to),
      );
      for (const each of kept.sort((a, b) => seqOf(a.from) - seqOf(b.from))) {
        spans.push({ from, to: each.from });
        from = each.to;
      }
      spans.push({ from, to });
    }
    return spans.filter(({ from, to }) => seqOf(from) < seqOf(to));
  }
}
