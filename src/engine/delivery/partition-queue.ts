// A partition is the data for one backend and one tenant. Its queue knows what it has in memory, whether it may send,
// and what it wants from its store. outcomes.ts changes it after each attempt.
//
// Usually each failed batch waits for its own retry, as in the Collector. A partition that is parked, or whose queue
// may drop or reorder data, rests instead: it gives all its data back to the store, and tries one batch when the
// back-off has ended.

import type { Timer } from '../../base/clock.ts';
import type { DeliverySettings } from '../../contract/delivery-settings.ts';
import type { Failure, Outcome } from '../../contract/outcome.ts';
import type { Metadata } from '../../otlp/batch.ts';
import { type Quota, Use } from '../queue/quota.ts';
import { NEW_DATA_MS, REFUSED_FOR_MS } from './backlog-watch.ts';
import { Turn } from './consumers.ts';
import { type EntryPart, enqueuedAt, weightOf } from './entry-part.ts';
import { newBatch, type OutgoingBatch } from './outgoing-batch.ts';
import { PartitionBuffer } from './partition-buffer.ts';
import type { Demand, ReadWindow } from './read-window.ts';
import type { Rejections, RejectionsOwner } from './rejections.ts';
import type { Report } from './report.ts';

/** What a partition needs from the dispatcher that owns it. */
export interface PartitionOwner extends RejectionsOwner {
  readonly settings: DeliverySettings;
  /** This thread's share of `num_consumers`. */
  readonly consumers: number;
  readonly isDraining: boolean;
  readonly report: Report;
  readonly settler: PartSettler;
  /** Whether the queue may drop or reorder data, which it can do only while the data is in a store. */
  readonly choosesData: boolean;
  /** The partition may have something to send, or may want more from its store. */
  wake(partition: PartitionQueue): void;
  /** Whether the partition rests when it fails. */
  rests(partition: PartitionQueue): boolean;
  /** Takes what it can of the partition's parts out of memory, and returns the others. */
  shed(partition: PartitionQueue, parts: EntryPart[]): EntryPart[];
}

/** Ends the work on parts: see settler.ts. */
export interface PartSettler {
  delivered(partition: PartitionQueue, batch: OutgoingBatch, outcome: Outcome): void;
  /** Makes dead letters of the batch, or drops it. Parts that no store can take come back through `retryLater`. */
  giveUp(partition: PartitionQueue, batch: OutgoingBatch, isRetryable: boolean): void;
  /** False if the part is too old, or the sender that waited for it has left. The part is then dropped. */
  isWanted(part: EntryPart): boolean;
}

/** The history of the last batch that failed. A partition that rests passes it on to the next batch. */
interface BackOff {
  readonly failures: number;
  readonly failedAt: number;
  /** The backend has asked for this delay. */
  readonly isAsked: boolean;
  until: number;
}

/** How long a rejected batch waits for other traffic before its status decides. */
export const GRACE_MS = 1000;
/** A probe is chosen from this much of the oldest data, since the cause may be one sender's burst of bad data. */
const PROBE_BYTES = 2 * 1024 * 1024;
const SLOW_MS = 300;
export const NEVER = Number.POSITIVE_INFINITY;

export class PartitionQueue implements Demand {
  readonly key: string;
  readonly destination: string;
  readonly metadata: Metadata;
  readonly turn = new Turn();
  /** Why the last attempt failed, until one succeeds. */
  failure: Failure | undefined;
  /** It is backing off or paused. Unlike `failure`, this ends with any answer that judges the data. */
  isFailing = false;
  /** The window of the parking store that its data goes to, while it is parked. */
  parkedIn: ReadWindow | undefined;
  /** About how much of the shared parking store is its own. */
  sharedBytes = 0;
  /** How many of its entries were written to the main store in this run, and are not read yet. */
  unread = 0;
  /** What its parts in memory count for. */
  heldBytes = 0;
  usedAt = 0;
  writtenAt = 0;
  readonly owner: PartitionOwner;
  // There may be tens of thousands of partitions, so these two are made when they are needed.
  #madeBuffer: PartitionBuffer | undefined;
  rejections: Rejections | undefined;
  backOff: BackOff | undefined;
  #sending = 0;
  /** When its last call ended, or the first of those in flight began. */
  #progressAt = 0;
  sequence = 0;
  decisionTimer: Timer | undefined;
  #restTimer: Timer | undefined;

  constructor(owner: PartitionOwner, key: string, destination: string, metadata: Metadata) {
    this.owner = owner;
    this.key = key;
    this.destination = destination;
    this.metadata = metadata;
  }

  get sending(): number {
    return this.#sending;
  }

  get hasWaiting(): boolean {
    return this.#madeBuffer?.hasWaiting ?? false;
  }

  get isIdle(): boolean {
    return (this.#madeBuffer?.isEmpty ?? true) && this.#sending === 0 && !this.rejections?.held.length;
  }

  /** Whether the backend seems to reject everything, so that only probes are sent. */
  get isPaused(): boolean {
    return this.rejections?.isPaused ?? false;
  }

  /** When its back-off ends, or ended. */
  get dueAt(): number {
    return this.rejections?.isPaused ? this.rejections.probeAt : (this.backOff?.until ?? 0);
  }

  /** The part that has waited longest. While the partition works, batches that it has begun do not count. */
  get oldestPart(): EntryPart | undefined {
    return this.isFailing ? this.buffer.oldest : this.buffer.oldestWaiting;
  }

  /** Whether it has calls in flight that keep their data in memory for long. */
  isSlow(now: number): boolean {
    return this.#sending > 0 && Math.max(this.turn.latencyMs, now - this.#progressAt) > SLOW_MS;
  }

  /** Whether its backend rejects old data, and is not known to reject new data. */
  isRefusingBacklog(now: number): boolean {
    return !this.isPaused && this.#newSince(now) < NEVER;
  }

  /** Whether a full queue should take one new request, as a probe of a backend that rejects all that is queued. */
  needsNewProbe(now: number): boolean {
    if (!this.rejections?.isPaused || this.failure?.cause === 'unauthenticated') return false;
    return now >= this.writtenAt + this.rejections.newProbeDelayMs;
  }

  isHungry(now: number): boolean {
    const rejections = this.rejections;
    if (rejections?.isPaused)
      return this.#sending === 0 && now >= this.dueAt && !rejections.isNewestsTurn && this.heldBytes < PROBE_BYTES;
    if (!this.isFailing && !this.owner.choosesData && this.#newSince(now) === NEVER) return true;
    // What is read is sent in that order, so no more is read than can be sent now.
    return this.#mayCall(now) && !this.buffer.hasFullBatch;
  }

  aheadSince(now: number): number {
    const since = this.#newSince(now);
    if (since === NEVER || !this.#mayCall(now)) return NEVER;
    const { hasAhead } = this.buffer;
    const rejections = this.rejections;
    if (!rejections?.isPaused) return !hasAhead || this.owner.settings.batching ? since : NEVER;
    if (hasAhead) return NEVER;
    if (now >= rejections.probeAt && rejections.isNewestsTurn) return 0;
    return now >= rejections.newProbeAt ? since : NEVER;
  }

  /** Whether it would send data of this time ahead of its backlog. `isAhead` says that it was read for that. */
  sendsAhead(time: number, isAhead: boolean, now: number): boolean {
    if (time < this.#newSince(now) || (!isAhead && now - time >= NEW_DATA_MS)) return false;
    const rejections = this.rejections;
    // Once new data is rejected too, it takes only its next probe, or it would fill the window that all share.
    if (!rejections?.isPaused || !rejections.rejectsNewData) return true;
    return !this.#madeBuffer?.hasAhead && now >= rejections.newProbeAt;
  }

  add(part: EntryPart): void {
    const { isAhead, readAt } = part.origin;
    const goesAhead = (isAhead && this.isPaused) || this.sendsAhead(enqueuedAt(part), isAhead, readAt);
    if (goesAhead || (!this.hasWaiting && !this.parkedIn)) this.turn.startAfresh();
    if (goesAhead) this.buffer.addAhead(part);
    else this.buffer.batcher.add(part);
    this.heldBytes += weightOf(part);
    if (this.isFailing && !this.#restTimer) this.wakeWhenDue();
    this.owner.wake(this);
  }

  /** Lets the parts that wait now be sent without waiting for a full batch. */
  flush(): void {
    this.buffer.flushUpTo(this.owner.clock.now());
    this.owner.wake(this);
  }

  /**
   * The next batch, if one is due and may be sent. The outcome of sending it must go to `applyOutcome` (outcomes.ts).
   */
  take(now: number, isUrgent: boolean): OutgoingBatch | undefined {
    if (!this.#mayCall(now)) return undefined;
    const rejections = this.rejections;
    if (rejections && !rejections.isPaused) this.buffer.putAheadSince(this.#newSince(now));
    for (;;) {
      const batch = rejections?.isPaused
        ? this.#nextProbe(rejections, now)
        : this.buffer.next(isUrgent, this.#sending > 0);
      if (!batch) return undefined;
      if (this.owner.settings.queue.maxAge > 0 && !this.keepWanted(batch)) continue;
      if (this.backOff && batch.failures === 0 && this.owner.rests(this)) {
        batch.failures = this.backOff.failures;
        for (const part of batch.parts) part.origin.failedAt ??= Math.max(this.backOff.failedAt, enqueuedAt(part));
      }
      batch.sequence = ++this.sequence;
      batch.sentAt = now;
      batch.byReason = undefined;
      if (this.#sending++ === 0) this.#progressAt = now;
      return batch;
    }
  }

  /** Notes that one of its calls has ended. */
  callEnded(): void {
    this.#sending--;
    this.#progressAt = this.owner.clock.now();
  }

  /** Holds parts that could be neither sent nor given up, and tries them again later. */
  retryLater(parts: EntryPart[]): void {
    if (this.owner.isDraining) return;
    for (const part of parts) this.heldBytes += weightOf(part);
    this.buffer.retryAfter(newBatch(parts), Math.max(GRACE_MS, this.owner.settings.retry.maxInterval), true);
    this.owner.wake(this);
  }

  /** Removes and returns all parts that are not in flight, oldest first. */
  takeBack(): EntryPart[] {
    const held = this.rejections?.held.splice(0) ?? [];
    this.turn.isInLine = false;
    return this.leave([...held.flatMap(({ parts }) => parts), ...this.buffer.takeAll()]);
  }

  /** Removes and returns the parts that are not in a batch yet. */
  takeWaiting(): EntryPart[] {
    if (this.buffer.ready.length === 0) this.turn.isInLine = false;
    return this.leave(this.buffer.takeWaiting());
  }

  /** Gives its data back, and rests until its back-off ends. `failed` is a batch that has just come back. */
  rest(failed?: OutgoingBatch): void {
    const parts = [...this.leave(failed?.parts ?? []), ...this.takeBack()];
    // The data has waited long enough, so it does not wait for a full batch when it is read again.
    this.buffer.flushUpTo(this.dueAt + GRACE_MS);
    for (const part of this.owner.shed(this, parts)) {
      this.#requeue(part);
      this.heldBytes += weightOf(part);
    }
    this.wakeWhenDue();
    this.owner.wake(this);
  }

  /** Ends every back-off now. */
  retryNow(): void {
    this.buffer.retryNow();
    if (this.backOff) this.backOff.until = 0;
    this.owner.wake(this);
  }

  /** Tells the other shards what this one has learned of a refused backlog, and learns from them. */
  compareWithShards(quota: Quota): void {
    const rejections = this.rejections;
    if (!rejections) return;
    quota.set(Use.provenAt, rejections.provenAt);
    if (!rejections.resumeBy(quota.greatest(Use.acceptedAt), quota.greatest(Use.provenAt), ++this.sequence)) return;
    this.setFailure(undefined);
    this.owner.wake(this);
  }

  /** Its backend has answered another tenant after an outage, so it is likely to answer this one too. */
  outageEnded(): void {
    if (!this.isFailing || this.isPaused || this.backOff?.isAsked) return;
    this.isFailing = false;
    this.retryNow();
  }

  /** Frees what an idle partition can do without. A limit on merging that it has learned is worth keeping. */
  compact(): void {
    if (this.#madeBuffer?.batcher.maxMergedBytes !== NEVER || this.parkedIn?.kind === 'parking') return;
    this.#madeBuffer.takeAll();
    this.#madeBuffer = undefined;
  }

  stop(): void {
    this.decisionTimer?.cancel();
    this.#restTimer?.cancel();
    this.takeBack();
  }

  get buffer(): PartitionBuffer {
    return this.#madeBuffer ?? this.#makeBuffer();
  }

  #makeBuffer(): PartitionBuffer {
    const owner = this.owner;
    this.#madeBuffer = new PartitionBuffer(owner.settings, owner.clock, () => owner.wake(this));
    return this.#madeBuffer;
  }

  /** Data that was enqueued at or after this time is newer than a refused backlog. Infinity if there is none. */
  #newSince(now: number): number {
    const rejections = this.rejections;
    const { backlogWatch } = this.owner;
    if (rejections?.isPaused) return rejections.newestRejectedAt + 1;
    if (rejections?.isRefusingBacklog(now))
      return Math.max(rejections.newestRejectedAt, backlogWatch.newestRejectedAt) + 1;
    const isAffected = rejections !== undefined && now - rejections.rejectedAt < REFUSED_FOR_MS && !this.isFailing;
    return isAffected ? backlogWatch.aheadSince(now) : NEVER;
  }

  #mayCall(now: number): boolean {
    const calls = this.#sending + (this.#madeBuffer?.retrying ?? 0);
    if (this.isPaused) return this.#sending === 0;
    if (!this.backOff || !this.owner.rests(this)) return calls < this.owner.consumers;
    return now >= this.backOff.until && calls < (this.isFailing ? 1 : this.owner.consumers);
  }

  /** Sets a timer for the end of a rest or pause. The shared parking store has one for all of its partitions. */
  wakeWhenDue(): void {
    const { clock } = this.owner;
    const now = clock.now();
    const newProbeAt = this.rejections?.isPaused ? this.rejections.newProbeAt : 0;
    const at = Math.min(...[this.dueAt, newProbeAt].filter((time) => time > now));
    this.#restTimer?.cancel();
    this.#restTimer = undefined;
    if (at === NEVER || (!this.isPaused && !this.owner.rests(this))) return;
    if (this.parkedIn?.kind === 'shared' && !this.hasWaiting) return;
    this.#restTimer = clock.after(at - now, () => {
      this.wakeWhenDue();
      this.owner.wake(this);
    });
  }

  #requeue(part: EntryPart): void {
    if (this.sendsAhead(enqueuedAt(part), part.origin.isAhead, this.owner.clock.now())) this.buffer.addAhead(part);
    else this.buffer.batcher.add(part);
  }

  /** Notes that the parts are no longer held here. */
  leave(parts: EntryPart[]): EntryPart[] {
    for (const part of parts) this.heldBytes -= weightOf(part);
    // Fractions of a byte are rounding errors.
    if (this.heldBytes < 1) this.heldBytes = 0;
    return parts;
  }

  /** Drops the batch's unwanted parts. Returns whether any are left. */
  keepWanted(batch: OutgoingBatch): boolean {
    for (const part of batch.parts.splice(0)) {
      if (this.owner.settler.isWanted(part)) batch.parts.push(part);
      else this.leave([part]);
    }
    return batch.parts.length > 0;
  }

  #nextProbe(rejections: Rejections, now: number): OutgoingBatch | undefined {
    if (!this.hasWaiting || (now < rejections.probeAt && now < rejections.newProbeAt)) return undefined;
    const parts = this.buffer.takeAll();
    const probe = rejections.chooseProbe(parts, now);
    for (const part of parts) if (part !== probe) this.#requeue(part);
    return probe && rejections.probeFrom(probe);
  }

  setFailure(failure: Failure | undefined, retryInMs?: number): void {
    this.failure = failure;
    this.isFailing = failure !== undefined;
    this.owner.report.failureChanged(this, retryInMs);
  }
}
