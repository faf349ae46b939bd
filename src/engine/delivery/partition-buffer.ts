// What a partition has in memory and is not sending, and the order in which that is sent.
import type { Clock, Timer } from '../../base/clock.ts';
import type { DeliverySettings } from '../../contract/delivery-settings.ts';
import { Batcher } from './batcher.ts';
import { type EntryPart, enqueuedAt } from './entry-part.ts';
import { newBatch, type OutgoingBatch } from './outgoing-batch.ts';
import { RetryTimers } from './retry-timers.ts';

/** Parts that go ahead are merged only if they came within this time of each other. */
const MERGED_AHEAD_MS = 200;
const TURNS_OF_A_NEW_SEARCH = 16;

export class PartitionBuffer {
  /** Batches to send before any new one. The last in the list goes first. */
  readonly ready: OutgoingBatch[] = [];
  readonly batcher: Batcher;
  readonly #settings: DeliverySettings;
  readonly #clock: Clock;
  readonly #wake: () => void;
  // There may be tens of thousands of partitions, so these two exist only while they are needed.
  #retryTimers: RetryTimers | undefined;
  /** New data that passes a refused backlog. It goes before all else, from the newest, which is last in the list. */
  #ahead: EntryPart[] | undefined;
  #aheadSince = Number.POSITIVE_INFINITY;
  #flushTimer: Timer | undefined;
  /** Parts read up to this time do not wait for their batch to fill. */
  #flushUpTo = Number.NEGATIVE_INFINITY;
  /** How many steps of searches go before the next new batch. */
  #searchTurns = 0;

  constructor(settings: DeliverySettings, clock: Clock, wake: () => void) {
    this.#settings = settings;
    this.#clock = clock;
    this.#wake = wake;
    this.batcher = new Batcher(settings);
  }

  /** Whether something waits for a consumer or for its batch to fill. */
  get hasWaiting(): boolean {
    return this.ready.length > 0 || this.batcher.length > 0 || this.#ahead !== undefined;
  }

  get isEmpty(): boolean {
    return !this.hasWaiting && !this.#retryTimers?.size;
  }

  get hasFullBatch(): boolean {
    return this.batcher.length > 0 && this.batcher.isFull;
  }

  get hasAhead(): boolean {
    return this.#ahead !== undefined;
  }

  /** How many batches wait for a retry. Each of these occupies a consumer. */
  get retrying(): number {
    return this.#retryTimers?.retrying ?? 0;
  }

  /** The oldest part that is not in a batch yet. */
  get oldestWaiting(): EntryPart | undefined {
    return this.batcher.oldest ?? this.#ahead?.[0];
  }

  /** A part that has failed, or else the oldest that waits. */
  get oldest(): EntryPart | undefined {
    return (this.#retryTimers?.oldest ?? this.ready[0])?.parts[0] ?? this.oldestWaiting;
  }

  addAhead(part: EntryPart): void {
    this.#ahead ??= [];
    let at = this.#ahead.length;
    while (at > 0 && enqueuedAt(this.#ahead[at - 1]) > enqueuedAt(part)) at--;
    this.#ahead.splice(at, 0, part);
  }

  /** Of the waiting parts, exactly those that were enqueued at or after this time go ahead from now on. */
  putAheadSince(since: number): void {
    if (since === this.#aheadSince) return;
    const grows = since < this.#aheadSince;
    this.#aheadSince = since;
    const parts = grows ? this.takeWaiting() : (this.#ahead ?? []);
    const ahead = parts.filter((part) => enqueuedAt(part) >= since).sort((a, b) => enqueuedAt(a) - enqueuedAt(b));
    for (const part of parts) if (enqueuedAt(part) < since) this.batcher.add(part);
    this.#ahead = ahead.length > 0 ? ahead : undefined;
  }

  /** Adds a search behind the others. While new batches only start more searches, they get fewer turns. */
  beginSearch(steps: readonly OutgoingBatch[]): void {
    this.ready.unshift(...steps);
    this.#searchTurns = TURNS_OF_A_NEW_SEARCH;
  }

  /** With `isKept`, the batch waits for room in a store, and occupies no consumer. */
  retryAfter(batch: OutgoingBatch, delayMs: number, isKept = false): void {
    this.#retryTimers ??= new RetryTimers(this.#clock, (due) => {
      this.ready.push(due);
      this.#wake();
    });
    this.#retryTimers.add(batch, delayMs, isKept);
  }

  retryNow(): void {
    this.ready.push(...(this.#retryTimers?.takeAll().reverse() ?? []));
  }

  /** Parts that are read up to this time are sent without waiting for a full batch. */
  flushUpTo(time: number): void {
    this.#flushUpTo = Math.max(this.#flushUpTo, time);
  }

  next(isUrgent: boolean, isSending: boolean): OutgoingBatch | undefined {
    if (this.#ahead) return this.#nextAhead(this.#ahead);
    const ready = this.ready.at(-1);
    // A search can take thousands of calls, so it takes turns with new batches.
    const batch = ready && (!ready.isSearch || this.#searchTurns > 0) ? undefined : this.#newBatch(isUrgent, isSending);
    this.#searchTurns = batch ? Math.max(1, this.#searchTurns) : Math.max(0, this.#searchTurns - 1);
    return batch ?? this.ready.pop();
  }

  /** Removes and returns all parts, oldest first. */
  takeAll(): EntryPart[] {
    const batches = [...(this.#retryTimers?.takeAll() ?? []), ...this.ready.splice(0).reverse()];
    this.#retryTimers = undefined;
    this.#flushTimer?.cancel();
    this.#flushTimer = undefined;
    return [...batches.flatMap((batch) => batch.parts), ...this.takeWaiting()];
  }

  /** Removes and returns the parts that are not in a batch yet. */
  takeWaiting(): EntryPart[] {
    const ahead = this.#ahead ?? [];
    this.#ahead = undefined;
    return [...this.batcher.takeAll(), ...ahead];
  }

  #nextAhead(ahead: EntryPart[]): OutgoingBatch {
    const batcher = new Batcher(this.#settings);
    batcher.maxMergedBytes = this.batcher.maxMergedBytes;
    // Data that is much older may be of the refused backlog, and would get the whole batch rejected.
    const oldest = enqueuedAt(ahead[ahead.length - 1]) - MERGED_AHEAD_MS;
    do batcher.add(ahead.pop() as EntryPart);
    while (ahead.length > 0 && !batcher.isFull && enqueuedAt(ahead[ahead.length - 1]) >= oldest);
    const batch = newBatch(batcher.take());
    batch.isAhead = true;
    ahead.push(...batcher.takeAll().reverse());
    if (ahead.length === 0) this.#ahead = undefined;
    return batch;
  }

  #newBatch(isUrgent: boolean, isSending: boolean): OutgoingBatch | undefined {
    const oldest = this.batcher.oldest;
    if (!oldest) return undefined;
    const { readAt, window } = oldest.origin;
    const cannotFill = window.isBlocked && !isSending;
    if (this.batcher.isFull || isUrgent || cannotFill || readAt <= this.#flushUpTo)
      return newBatch(this.batcher.take());
    const timeout = this.#settings.batching?.flushTimeout ?? 0;
    this.#flushTimer ??= this.#clock.after(Math.min(timeout, readAt + timeout - this.#clock.now()), () => {
      this.#flushTimer = undefined;
      this.flushUpTo(readAt);
      this.#wake();
    });
    return undefined;
  }
}
