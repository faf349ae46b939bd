// A partition is the data for one backend and one tenant. Its queue, in memory, forms batches and acts on the outcome
// of each attempt: it retries, halves a batch that is too large, searches for bad records (search.ts), or gives up.
// rejections.ts has the rules for a batch that stays rejected.
//
// Usually each failed batch waits for its own retry, as in the Collector. A partition that is parked, or whose queue may
// drop or reorder data, rests instead: it gives all its data back to the store, and tries one batch when the back-off
// has ended.

import type { Timer } from '../../base/clock.ts';
import type { DeliverySettings } from '../../contract/delivery-settings.ts';
import type { Failure, ItemOutcome, Outcome } from '../../contract/outcome.ts';
import type { Metadata } from '../../otlp/batch.ts';
import { type Quota, Use } from '../queue/quota.ts';
import { NEW_DATA_MS, REFUSED_FOR_MS } from './backlog-watch.ts';
import { Turn } from './consumers.ts';
import { bytesOf, cutOutItem, type EntryPart, enqueuedAt, shrink, weightOf } from './entry-part.ts';
import { itemise } from './itemise.ts';
import { newBatch, type OutgoingBatch } from './outgoing-batch.ts';
import { PartitionBuffer } from './partition-buffer.ts';
import type { Demand, ReadWindow } from './read-window.ts';
import { type Blame, Rejections, type RejectionsOwner } from './rejections.ts';
import { isExpired, probeDelayMs, retryDelayMs } from './retry.ts';
import { halvesToSearch } from './search.ts';

/** What a partition needs from the dispatcher that owns it. */
export interface PartitionOwner extends RejectionsOwner {
  readonly settings: DeliverySettings;
  /** This thread's share of `num_consumers`. */
  readonly consumers: number;
  readonly isDraining: boolean;
  /** Whether the queue may drop or reorder data, which it can do only while the data is in a store. */
  readonly choosesData: boolean;
  /** The partition may have something to send, or may want more from its store. */
  wake(partition: PartitionQueue): void;
  /** Whether the partition rests when it fails. */
  rests(partition: PartitionQueue): boolean;
  /** Takes what it can of the partition's parts out of memory, and returns the others. */
  shed(partition: PartitionQueue, parts: EntryPart[]): EntryPart[];
  delivered(partition: PartitionQueue, batch: OutgoingBatch, outcome: Outcome): void;
  /** Makes dead letters of the batch, or drops it. Parts that no store can take come back through `retryLater`. */
  giveUp(partition: PartitionQueue, batch: OutgoingBatch, isRetryable: boolean): void;
  /** False if the part is too old, or the sender that waited for it has left. The part is then dropped. */
  isWanted(part: EntryPart): boolean;
  failureChanged(partition: PartitionQueue, retryInMs: number | undefined): void;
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
const GRACE_MS = 1000;
/** A probe is chosen from this much of the oldest data, since the cause may be one sender's burst of bad data. */
const PROBE_BYTES = 2 * 1024 * 1024;
const SLOW_MS = 300;
const NEVER = Number.POSITIVE_INFINITY;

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
  readonly #owner: PartitionOwner;
  // There may be tens of thousands of partitions, so these two are made when they are needed.
  #madeBuffer: PartitionBuffer | undefined;
  #rejections: Rejections | undefined;
  #backOff: BackOff | undefined;
  #sending = 0;
  /** When its last call ended, or the first of those in flight began. */
  #progressAt = 0;
  #sequence = 0;
  #decisionTimer: Timer | undefined;
  #restTimer: Timer | undefined;

  constructor(owner: PartitionOwner, key: string, destination: string, metadata: Metadata) {
    this.#owner = owner;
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
    return (this.#madeBuffer?.isEmpty ?? true) && this.#sending === 0 && !this.#rejections?.held.length;
  }

  /** Whether the backend seems to reject everything, so that only probes are sent. */
  get isPaused(): boolean {
    return this.#rejections?.isPaused ?? false;
  }

  /** When its back-off ends, or ended. */
  get dueAt(): number {
    return this.#rejections?.isPaused ? this.#rejections.probeAt : (this.#backOff?.until ?? 0);
  }

  /** The part that has waited longest. While the partition works, batches that it has begun do not count. */
  get oldestPart(): EntryPart | undefined {
    return this.isFailing ? this.#buffer.oldest : this.#buffer.oldestWaiting;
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
    if (!this.#rejections?.isPaused || this.failure?.cause === 'unauthenticated') return false;
    return now >= this.writtenAt + this.#rejections.newProbeDelayMs;
  }

  isHungry(now: number): boolean {
    const rejections = this.#rejections;
    if (rejections?.isPaused)
      return this.#sending === 0 && now >= this.dueAt && !rejections.isNewestsTurn && this.heldBytes < PROBE_BYTES;
    if (!this.isFailing && !this.#owner.choosesData && this.#newSince(now) === NEVER) return true;
    // What is read is sent in that order, so no more is read than can be sent now.
    return this.#mayCall(now) && !this.#buffer.hasFullBatch;
  }

  aheadSince(now: number): number {
    const since = this.#newSince(now);
    if (since === NEVER || !this.#mayCall(now)) return NEVER;
    const { hasAhead } = this.#buffer;
    const rejections = this.#rejections;
    if (!rejections?.isPaused) return !hasAhead || this.#owner.settings.batching ? since : NEVER;
    if (hasAhead) return NEVER;
    if (now >= rejections.probeAt && rejections.isNewestsTurn) return 0;
    return now >= rejections.newProbeAt ? since : NEVER;
  }

  /** Whether it would send data of this time ahead of its backlog. `isAhead` says that it was read for that. */
  sendsAhead(time: number, isAhead: boolean, now: number): boolean {
    if (time < this.#newSince(now) || (!isAhead && now - time >= NEW_DATA_MS)) return false;
    const rejections = this.#rejections;
    // Once new data is rejected too, it takes only its next probe, or it would fill the window that all share.
    if (!rejections?.isPaused || !rejections.rejectsNewData) return true;
    return !this.#madeBuffer?.hasAhead && now >= rejections.newProbeAt;
  }

  add(part: EntryPart): void {
    const { isAhead, readAt } = part.origin;
    const goesAhead = (isAhead && this.isPaused) || this.sendsAhead(enqueuedAt(part), isAhead, readAt);
    if (goesAhead || (!this.hasWaiting && !this.parkedIn)) this.turn.startAfresh();
    if (goesAhead) this.#buffer.addAhead(part);
    else this.#buffer.batcher.add(part);
    this.heldBytes += weightOf(part);
    if (this.isFailing && !this.#restTimer) this.#wakeWhenDue();
    this.#owner.wake(this);
  }

  /** Lets the parts that wait now be sent without waiting for a full batch. */
  flush(): void {
    this.#buffer.flushUpTo(this.#owner.clock.now());
    this.#owner.wake(this);
  }

  /** The next batch, if one is due and may be sent. The outcome of sending it must go to `applyOutcome`. */
  take(now: number, isUrgent: boolean): OutgoingBatch | undefined {
    if (!this.#mayCall(now)) return undefined;
    const rejections = this.#rejections;
    if (rejections && !rejections.isPaused) this.#buffer.putAheadSince(this.#newSince(now));
    for (;;) {
      const batch = rejections?.isPaused
        ? this.#nextProbe(rejections, now)
        : this.#buffer.next(isUrgent, this.#sending > 0);
      if (!batch) return undefined;
      if (this.#owner.settings.queue.maxAge > 0 && !this.#keepWanted(batch)) continue;
      if (this.#backOff && batch.failures === 0 && this.#owner.rests(this)) {
        batch.failures = this.#backOff.failures;
        for (const part of batch.parts) part.origin.failedAt ??= Math.max(this.#backOff.failedAt, enqueuedAt(part));
      }
      batch.sequence = ++this.#sequence;
      batch.sentAt = now;
      batch.byReason = undefined;
      if (this.#sending++ === 0) this.#progressAt = now;
      return batch;
    }
  }

  applyOutcome(batch: OutgoingBatch, outcome: Outcome): void {
    this.#sending--;
    this.#progressAt = this.#owner.clock.now();
    this.#apply(batch, outcome);
    this.#scheduleDecision();
    this.#owner.wake(this);
  }

  /** Holds parts that could be neither sent nor given up, and tries them again later. */
  retryLater(parts: EntryPart[]): void {
    if (this.#owner.isDraining) return;
    for (const part of parts) this.heldBytes += weightOf(part);
    this.#buffer.retryAfter(newBatch(parts), Math.max(GRACE_MS, this.#owner.settings.retry.maxInterval), true);
    this.#owner.wake(this);
  }

  /** Removes and returns all parts that are not in flight, oldest first. */
  takeBack(): EntryPart[] {
    const held = this.#rejections?.held.splice(0) ?? [];
    this.turn.isInLine = false;
    return this.#leave([...held.flatMap(({ parts }) => parts), ...this.#buffer.takeAll()]);
  }

  /** Removes and returns the parts that are not in a batch yet. */
  takeWaiting(): EntryPart[] {
    if (this.#buffer.ready.length === 0) this.turn.isInLine = false;
    return this.#leave(this.#buffer.takeWaiting());
  }

  /** Gives its data back, and rests until its back-off ends. `failed` is a batch that has just come back. */
  rest(failed?: OutgoingBatch): void {
    const parts = [...this.#leave(failed?.parts ?? []), ...this.takeBack()];
    // The data has waited long enough, so it does not wait for a full batch when it is read again.
    this.#buffer.flushUpTo(this.dueAt + GRACE_MS);
    for (const part of this.#owner.shed(this, parts)) {
      this.#requeue(part);
      this.heldBytes += weightOf(part);
    }
    this.#wakeWhenDue();
    this.#owner.wake(this);
  }

  /** Ends every back-off now. */
  retryNow(): void {
    this.#buffer.retryNow();
    if (this.#backOff) this.#backOff.until = 0;
    this.#owner.wake(this);
  }

  /** Tells the other shards what this one has learned of a refused backlog, and learns from them. */
  compareWithShards(quota: Quota): void {
    const rejections = this.#rejections;
    if (!rejections) return;
    quota.set(Use.provenAt, rejections.provenAt);
    if (!rejections.resumeBy(quota.greatest(Use.acceptedAt), quota.greatest(Use.provenAt), ++this.#sequence)) return;
    this.#setFailure(undefined);
    this.#owner.wake(this);
  }

  /** Its backend has answered another tenant after an outage, so it is likely to answer this one too. */
  outageEnded(): void {
    if (!this.isFailing || this.isPaused || this.#backOff?.isAsked) return;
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
    this.#decisionTimer?.cancel();
    this.#restTimer?.cancel();
    this.takeBack();
  }

  get #buffer(): PartitionBuffer {
    return this.#madeBuffer ?? this.#makeBuffer();
  }

  #makeBuffer(): PartitionBuffer {
    const owner = this.#owner;
    this.#madeBuffer = new PartitionBuffer(owner.settings, owner.clock, () => owner.wake(this));
    return this.#madeBuffer;
  }

  /** Data that was enqueued at or after this time is newer than a refused backlog. Infinity if there is none. */
  #newSince(now: number): number {
    const rejections = this.#rejections;
    const { backlogWatch } = this.#owner;
    if (rejections?.isPaused) return rejections.newestRejectedAt + 1;
    if (rejections?.isRefusingBacklog(now))
      return Math.max(rejections.newestRejectedAt, backlogWatch.newestRejectedAt) + 1;
    const isAffected = rejections !== undefined && now - rejections.rejectedAt < REFUSED_FOR_MS && !this.isFailing;
    return isAffected ? backlogWatch.aheadSince(now) : NEVER;
  }

  #mayCall(now: number): boolean {
    const calls = this.#sending + (this.#madeBuffer?.retrying ?? 0);
    if (this.isPaused) return this.#sending === 0;
    if (!this.#backOff || !this.#owner.rests(this)) return calls < this.#owner.consumers;
    return now >= this.#backOff.until && calls < (this.isFailing ? 1 : this.#owner.consumers);
  }

  /** Sets a timer for the end of a rest or pause. The shared parking store has one for all of its partitions. */
  #wakeWhenDue(): void {
    const { clock } = this.#owner;
    const now = clock.now();
    const newProbeAt = this.#rejections?.isPaused ? this.#rejections.newProbeAt : 0;
    const at = Math.min(...[this.dueAt, newProbeAt].filter((time) => time > now));
    this.#restTimer?.cancel();
    this.#restTimer = undefined;
    if (at === NEVER || (!this.isPaused && !this.#owner.rests(this))) return;
    if (this.parkedIn?.kind === 'shared' && !this.hasWaiting) return;
    this.#restTimer = clock.after(at - now, () => {
      this.#wakeWhenDue();
      this.#owner.wake(this);
    });
  }

  #requeue(part: EntryPart): void {
    if (this.sendsAhead(enqueuedAt(part), part.origin.isAhead, this.#owner.clock.now())) this.#buffer.addAhead(part);
    else this.#buffer.batcher.add(part);
  }

  /** Notes that the parts are no longer held here. */
  #leave(parts: EntryPart[]): EntryPart[] {
    for (const part of parts) this.heldBytes -= weightOf(part);
    // Fractions of a byte are rounding errors.
    if (this.heldBytes < 1) this.heldBytes = 0;
    return parts;
  }

  /** Drops the batch's unwanted parts. Returns whether any are left. */
  #keepWanted(batch: OutgoingBatch): boolean {
    for (const part of batch.parts.splice(0)) {
      if (this.#owner.isWanted(part)) batch.parts.push(part);
      else this.#leave([part]);
    }
    return batch.parts.length > 0;
  }

  #nextProbe(rejections: Rejections, now: number): OutgoingBatch | undefined {
    if (!this.hasWaiting || (now < rejections.probeAt && now < rejections.newProbeAt)) return undefined;
    const parts = this.#buffer.takeAll();
    const probe = rejections.chooseProbe(parts, now);
    for (const part of parts) if (part !== probe) this.#requeue(part);
    return probe && rejections.probeFrom(probe);
  }

  #apply(batch: OutgoingBatch, outcome: Outcome): void {
    if (outcome.kind === 'delivered' || outcome.kind === 'partial' || outcome.kind === 'itemised') {
      const rest = batch.sample && this.#cutOutSample(batch, batch.sample.index);
      if (outcome.kind === 'itemised') this.#applyItemOutcomes(batch, outcome.items);
      else this.#accepted(batch, outcome);
      if (!rest) return;
      // A sample that is part of a search was sent because the whole was rejected.
      const halves = batch.isSearch && outcome.kind === 'delivered' ? halvesToSearch([rest]) : [];
      this.#buffer.ready.push(...(halves.length > 0 ? halves : [newBatch([rest])]));
      return;
    }
    batch.reason = outcome.reason;
    batch.cause = outcome.cause;
    if (outcome.kind === 'retry') this.#retry(batch, outcome.afterMs ?? 0);
    else if (outcome.kind === 'rejected') this.#rejected(batch, outcome.blame, true);
    else if (batch.sample) this.#rejected(batch, 'data', true);
    else this.#shrink(batch);
  }

  /** Leaves only the sample's item in the batch, and returns the rest. */
  #cutOutSample(batch: OutgoingBatch, index: number): EntryPart {
    const [item, rest] = cutOutItem(batch.parts[0], index);
    batch.parts[0] = item;
    batch.sample = undefined;
    return rest;
  }

  #accepted(batch: OutgoingBatch, outcome: Outcome): void {
    const now = this.#owner.clock.now();
    // A backend that rejected everything has recovered, so the size limit that was learned from it is forgotten.
    if (this.isPaused) this.#buffer.batcher.maxMergedBytes = NEVER;
    this.#owner.backlogWatch.accepted(batch, now);
    if (this.#rejections) this.#buffer.ready.unshift(...this.#rejections.accepted(batch, now));
    // A delay that the backend has asked for stands, even if it takes a request that was already on its way.
    if (this.#backOff?.isAsked && now < this.#backOff.until) this.#wakeWhenDue();
    else this.#backOff = undefined;
    this.#decisionTimer?.cancel();
    this.#decisionTimer = undefined;
    this.#leave(batch.parts);
    this.#owner.delivered(this, batch, outcome);
    if (this.failure !== undefined) this.#setFailure(undefined);
  }

  #applyItemOutcomes(whole: OutgoingBatch, items: readonly ItemOutcome[]): void {
    const groups = itemise(whole, items);
    const taken = groups.find(({ outcome }) => outcome.kind === 'delivered');
    if (taken) this.#apply(taken.batch, { kind: 'delivered' });
    const byReason: OutgoingBatch[] = [];
    let blame: Blame = 'data';
    for (const { outcome, batch } of groups) {
      if (outcome.kind === 'unsent') this.#buffer.ready.push(batch);
      else if (outcome.kind === 'retry') this.#apply(batch, outcome);
      else if (outcome.kind === 'rejected') {
        byReason.push(batch);
        if (outcome.blame === 'request') blame = 'request';
      }
    }
    if (byReason.length === 0) return;
    const batch = { ...byReason[0], parts: byReason.flatMap(({ parts }) => parts), byReason };
    // The backend accepted other items of the same request, so it works, and the rejected items need no second try.
    if (taken) this.#giveUp(batch);
    else this.#rejected(batch, blame, false);
  }

  #giveUp(batch: OutgoingBatch, isRetryable = false): void {
    this.#leave(batch.parts);
    for (const each of batch.byReason ?? [batch]) this.#owner.giveUp(this, each, isRetryable);
  }

  #retry(batch: OutgoingBatch, afterMs: number): void {
    const { clock, settings, isDraining } = this.#owner;
    const { retry, queue } = settings;
    const now = clock.now();
    const hasParts = this.#keepWanted(batch);
    let failedAt = now;
    for (const { origin } of batch.parts) {
      origin.failedAt ??= now;
      failedAt = Math.min(failedAt, origin.failedAt);
    }
    const delay = retryDelayMs(retry, ++batch.failures, afterMs, clock.random());
    // When stopping, a queue on disk keeps the batch for the next run, and one in memory gives each batch one try.
    const givesUp = isDraining ? queue.storage === undefined : isExpired(retry, batch.failures, now + delay - failedAt);
    this.#setFailure({ reason: batch.reason, cause: batch.cause }, givesUp || isDraining ? undefined : delay);
    if (!hasParts) return;
    if (givesUp) {
      this.#backOff = undefined;
      this.#giveUp(batch, true);
      return;
    }
    this.#backOff = { failures: batch.failures, failedAt, until: now + delay, isAsked: afterMs > 0 };
    if (this.#rejections?.isPaused) this.#rejections.postponeProbes(now + delay, afterMs > 0, now);
    if (this.isPaused || this.#owner.rests(this)) this.rest(batch);
    else this.#buffer.retryAfter(batch, isDraining ? NEVER : delay);
  }

  #shrink(batch: OutgoingBatch): void {
    if (batch.parts.length > 1)
      this.#buffer.batcher.maxMergedBytes = Math.min(this.#buffer.batcher.maxMergedBytes, bytesOf(batch.parts) * 0.75);
    const halves = shrink(batch.parts);
    if (halves.length === 0) this.#rejected(batch, 'data', false);
    else this.#buffer.ready.push(...halves.map(newBatch).reverse());
  }

  #rejected(batch: OutgoingBatch, blamed: Blame, maySearch: boolean): void {
    if (this.#owner.settings.queue.waitForResult) {
      // The sender waits for the result, so it is told at once.
      if (batch.parts.length > 1 && blamed === 'data' && maySearch)
        this.#buffer.ready.push(...halvesToSearch(batch.parts));
      else this.#giveUp(batch);
      return;
    }
    if (!this.isPaused) this.isFailing = false;
    this.#rejections ??= new Rejections(this.#owner);
    const wasSearch = batch.isSearch;
    const verdict = this.#rejections.judge(batch, this.destination, blamed, maySearch, ++this.#sequence);
    if (verdict === 'pause') this.#pause(this.#rejections, batch);
    else if (verdict === 'give_up') this.#giveUp(batch);
    else if (wasSearch) this.#buffer.ready.push(...verdict);
    else this.#buffer.beginSearch(verdict);
  }

  #pause(rejections: Rejections, batch: OutgoingBatch): void {
    const { reason, cause } = batch;
    rejections.pause(batch);
    this.#setFailure({ reason: `the backend rejects everything, so sending is paused: ${reason}`, cause });
    this.rest(batch);
  }

  /** Other traffic normally shows whether a held batch or the backend is at fault. This timer decides if none comes. */
  #scheduleDecision(): void {
    const rejections = this.#rejections;
    if (this.#decisionTimer || !rejections?.held.length) return;
    const { clock, settings } = this.#owner;
    const delayMs = rejections.isBackendAtFault ? probeDelayMs(settings.retry, 0, 0) : GRACE_MS;
    this.#decisionTimer = clock.after(delayMs, () => {
      this.#decisionTimer = undefined;
      if (this.#sending + this.#buffer.retrying > 0 || this.hasWaiting) this.#scheduleDecision();
      else if (rejections.held.length > 0) this.#decide(rejections);
    });
  }

  /** Judges each held batch by its own status, since the partition's last answer may have been to another batch. */
  #decide(rejections: Rejections): void {
    if (rejections.isBackendAtFault) this.#pause(rejections, rejections.held.shift() as OutgoingBatch);
    for (const batch of rejections.held.splice(0)) {
      if (batch.blamesRequest) this.#buffer.ready.push(batch);
      else this.#giveUp(batch);
    }
    this.#owner.wake(this);
  }

  #setFailure(failure: Failure | undefined, retryInMs?: number): void {
    this.failure = failure;
    this.isFailing = failure !== undefined;
    this.#owner.failureChanged(this, retryInMs);
  }
}
