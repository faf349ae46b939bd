import type { Clock } from '../../base/clock.ts';
import { releaseBuffer } from '../../otlp/lease.ts';
import { compactEntry } from './compact-entry.ts';
import type { CachedEntries, EntryCache } from './entry-cache.ts';
import type { LogEntry } from './format.ts';
import { NewestFirst } from './newest-first.ts';
import type { RangeSet } from './range-set.ts';
import { ReadAhead, type ReadOptions } from './read-ahead.ts';
import type { Survey } from './recovery.ts';
import type { Entry, Extent } from './store.ts';
import { type Mark, type PlacedEntry, type Run, seqOf, UnreadRuns } from './unread-runs.ts';

/** An appended entry is copied only out of a buffer of this size or more, so that ordinary requests never are. */
const LARGE_BUFFER_BYTES = 256 * 1024;

export class LogBacklog {
  readonly unread: UnreadRuns;
  /** The sums over the entries that are given out. */
  readonly givenOut = { entries: 0, items: 0, bytes: 0 };
  readonly released: RangeSet;
  readonly reads: ReadAhead;
  readonly #clock: Clock;
  readonly #cache: EntryCache;
  readonly #cached: CachedEntries = new Map();
  readonly #givenOut = new Map<number, PlacedEntry>();
  readonly #newestFirst: NewestFirst;
  #oldestSeq: number;

  constructor(options: ReadOptions, found: Survey, runs: Run[]) {
    this.unread = new UnreadRuns(runs);
    this.released = found.released;
    this.reads = new ReadAhead({ ...options, unread: this.unread, released: this.released, cached: this.#cached });
    this.#clock = options.clock;
    this.#cache = options.cache;
    this.#newestFirst = new NewestFirst(this.unread, options.clock);
    this.#oldestSeq = found.oldest.entries;
  }

  /** The position of the oldest unreleased entry. */
  get oldest(): Extent | undefined {
    return this.#oldestGivenOut()?.entry.before ?? this.unread.runs[0]?.from.position;
  }

  get oldestAt(): number | undefined {
    const run: Run | undefined = this.unread.runs[0];
    const placed = this.#oldestGivenOut() ?? (run && this.#cached.get(seqOf(run.from)));
    return placed ? placed.entry.enqueuedAt : run?.firstAt;
  }

  /** Adds a synced entry that is to be read from disk when its turn comes. */
  add(entry: LogEntry, from: Mark, to: Mark): void {
    this.unread.add({ entry, from, to, previousAt: entry.enqueuedAt });
  }

  /** Adds a synced entry and keeps it in memory. Takes over the caller's reference to its payload. */
  addCached(entry: LogEntry, from: Mark, to: Mark): void {
    const placed = { entry: compactEntry(entry, LARGE_BUFFER_BYTES), from, to, previousAt: entry.enqueuedAt };
    this.unread.add(placed);
    this.#cache.add(this.#cached, placed, 'appended');
  }

  next(): Entry | undefined {
    if (this.unread.runs.length === 0) return undefined;
    const run = this.unread.runs[0];
    const seq = seqOf(run.from);
    const placed = this.#cached.get(seq);
    if (!placed) {
      this.reads.need('forwards', run);
      return undefined;
    }
    run.firstAt = this.#cached.get(seq + 1)?.entry.enqueuedAt ?? placed.entry.enqueuedAt;
    this.#giveOut(placed);
    this.reads.took('forwards', seq, 0);
    return placed.entry;
  }

  nextNewest(since: number): Entry | undefined {
    const run = this.#newestFirst.choose(since);
    if (!run) return undefined;
    const seq = seqOf(run.to) - 1;
    const placed = this.#cached.get(seq);
    if (placed) run.lastAt = placed.entry.enqueuedAt;
    if (run.lastAt < since) return undefined;
    if (!placed) {
      this.reads.need('backwards', run);
      return undefined;
    }
    run.lastAt = this.#cached.get(seq - 1)?.entry.enqueuedAt ?? placed.previousAt;
    this.#giveOut(placed);
    this.#newestFirst.took(seq);
    this.reads.took('backwards', seq, since);
    return placed.entry;
  }

  /** Returns whether the entry had been given out. */
  putBack(entry: Entry): boolean {
    const placed = this.#takeBack(entry);
    if (!placed) return false;
    this.unread.add(placed);
    this.#cache.putBack(this.#cached, placed, this.#clock.now());
    this.#newestFirst.putBack(seqOf(placed.from));
    return true;
  }

  /** Returns whether the entry had been given out. */
  release(entry: Entry): boolean {
    const placed = this.#takeBack(entry);
    if (!placed) return false;
    this.released.add(seqOf(placed.from), seqOf(placed.to));
    releaseBuffer(placed.entry.payload);
    return true;
  }

  rewind(): void {
    // Newest first, since the cache drops first what came first.
    for (const { entry } of [...this.#givenOut.values()].reverse()) this.putBack(entry);
  }

  async close(): Promise<void> {
    await this.reads.close();
    this.#cache.dropAll(this.#cached);
  }

  #giveOut(placed: PlacedEntry): void {
    this.#cache.take(this.#cached, placed);
    this.unread.remove(placed);
    this.#givenOut.set(seqOf(placed.from), placed);
    this.#countGivenOut(placed, 1);
  }

  #takeBack(entry: Entry): PlacedEntry | undefined {
    const seq = (entry as LogEntry).before.entries;
    const placed = this.#givenOut.get(seq);
    if (!placed) return undefined;
    this.#givenOut.delete(seq);
    this.#countGivenOut(placed, -1);
    return placed;
  }

  #countGivenOut({ from, to }: PlacedEntry, sign: 1 | -1): void {
    this.givenOut.entries += sign;
    this.givenOut.items += sign * (to.position.items - from.position.items);
    this.givenOut.bytes += sign * (to.position.bytes - from.position.bytes);
  }

  /** The oldest unreleased entry, if it is given out. */
  #oldestGivenOut(): PlacedEntry | undefined {
    this.#oldestSeq = this.released.firstMissingFrom(this.#oldestSeq);
    return this.#givenOut.get(this.#oldestSeq);
  }
}
