// A partition is the data for one backend and one tenant. Its queue, in memory, forms batches and acts on the outcome
// of each attempt: it retries, halves a batch that is too large or has a bad record, or gives up. rejections.ts has the
// rules for a batch that stays rejected.
import type { Clock, Timer } from '../../base/clock.ts';
import type { DeliverySettings } from '../../contract/delivery-settings.ts';
import type { Failure, ItemOutcome, Outcome } from '../../contract/outcome.ts';
import type { Metadata } from '../../otlp/batch.ts';
import { Batcher } from './batcher.ts';
import { bytesOf, canHalve, type EntryPart, halve } from './entry-part.ts';
import { itemise } from './itemise.ts';
import { newBatch, type OutgoingBatch } from './outgoing-batch.ts';
import { takeProbe } from './probe.ts';
import { RejectedBatches } from './rejections.ts';
import { isExpired, probeDelayMs, retryDelayMs } from './retry.ts';
import { RetryTimers } from './retry-timers.ts';

/** What a partition needs from the dispatcher that owns it. */
export interface PartitionOwner {
  readonly settings: DeliverySettings;
  readonly clock: Clock;
  /** This thread's share of `num_consumers`. */
  readonly consumers: number;
  readonly isDraining: boolean;
  /** The partition may have something to send. */
  wake(partition: PartitionQueue): void;
  /** The partition has only rejected batches left, so it needs the entries that follow this one in its store. */
  readPast(rejected: EntryPart): void;
  delivered(batch: OutgoingBatch, outcome: Outcome): void;
  /**
   * Makes dead letters of the batch, or drops it. Parts that the dead-letter store cannot take come back through
   * `retryLater`.
   */
  giveUp(partition: PartitionQueue, batch: OutgoingBatch, isRetryable: boolean): void;
  /** False if the sender that waited for this part has left. The part is then dropped. */
  isWanted(part: EntryPart): boolean;
  failureChanged(partition: PartitionQueue, retryInMs: number | undefined): void;
}

/**
 * How often one request is halved to find bad records. Each halving costs two attempts, and 1 record in 512 takes nine.
 */
const MAX_SEARCHES = 64;
/**
 * If one batch gets a 401 or 403 this often while others are accepted, its data is the cause, as with a firewall rule.
 */
const MAX_LAST_TRIES = 10;
/** How long a rejected batch waits for other traffic before its status decides. */
const GRACE_MS = 1000;

export class PartitionQueue {
  readonly key: string;
  readonly destination: string;
  readonly metadata: Metadata;
  /** Why the last attempt failed, until one succeeds. */
  failure: Failure | undefined;
  usedAt = 0;
  readonly #owner: PartitionOwner;
  readonly #batcher: Batcher;
  readonly #rejections = new RejectedBatches();
  /** Batches to send before any new one. The last in the list goes first. */
  readonly #ready: OutgoingBatch[] = [];
  readonly #retryTimers: RetryTimers;
  readonly #sending = new Set<OutgoingBatch>();
  #flushTimer: Timer | undefined;
  #decisionTimer: Timer | undefined;
  /** Parts read up to this time do not wait for their batch to fill. */
  #flushUpTo = Number.NEGATIVE_INFINITY;
  /** While sending is paused: whether one probe may be sent. */
  #mayProbe = false;
  #sequence = 0;

  constructor(owner: PartitionOwner, key: string, destination: string, metadata: Metadata) {
    this.#owner = owner;
    this.key = key;
    this.destination = destination;
    this.metadata = metadata;
    this.#batcher = new Batcher(owner.settings);
    this.#retryTimers = new RetryTimers(owner.clock, (batch) => {
      this.#ready.push(batch);
      owner.wake(this);
    });
  }

  get sending(): number {
    return this.#sending.size;
  }

  get hasWaiting(): boolean {
    return this.#ready.length > 0 || this.#batcher.oldest !== undefined;
  }

  get isIdle(): boolean {
    return !this.hasWaiting && this.#sending.size + this.#retryTimers.size + this.#rejections.batches.length === 0;
  }

  /** Yields the first part of each batch that is held here, and the oldest part that is not in a batch yet. */
  *oldestParts(): Generator<EntryPart> {
    for (const batch of [...this.#sending, ...this.#retryTimers.batches, ...this.#ready, ...this.#rejections.batches])
      yield batch.parts[0];
    if (this.#batcher.oldest) yield this.#batcher.oldest;
  }

  add(part: EntryPart): void {
    this.#batcher.add(part);
    this.#owner.wake(this);
  }

  /** Lets the parts that wait now be sent without waiting for a full batch. */
  flush(): void {
    this.#flushUpTo = this.#owner.clock.now();
    this.#owner.wake(this);
  }

  /** The next batch, if one is due and a consumer is free. The outcome of sending it must go to `applyOutcome`. */
  take(isUrgent: boolean): OutgoingBatch | undefined {
    if (this.#sending.size + this.#retryTimers.retrying >= this.#owner.consumers) return undefined;
    const isPaused = this.#rejections.isPaused;
    if (isPaused && !this.#mayProbe) return undefined;
    const batch = isPaused ? this.#nextProbe() : (this.#ready.pop() ?? this.#nextBatch(isUrgent));
    if (!batch) return undefined;
    this.#mayProbe = false;
    batch.sequence = ++this.#sequence;
    batch.byReason = undefined;
    this.#sending.add(batch);
    return batch;
  }

  applyOutcome(batch: OutgoingBatch, outcome: Outcome): void {
    this.#sending.delete(batch);
    if (outcome.kind === 'itemised') this.#applyItemOutcomes(batch, outcome.items);
    else if (outcome.kind === 'delivered' || outcome.kind === 'partial') {
      // A backend that rejected everything has recovered, so the size limit that was learned from it is forgotten.
      if (this.#rejections.isPaused) this.#batcher.maxMergedBytes = Number.POSITIVE_INFINITY;
      for (const again of this.#rejections.delivered(batch)) this.#ready.unshift(again);
      this.#decisionTimer?.cancel();
      this.#decisionTimer = undefined;
      this.#owner.delivered(batch, outcome);
      if (this.failure !== undefined) this.#setFailure(undefined);
    } else {
      batch.sequence = ++this.#sequence;
      batch.reason = outcome.reason;
      batch.cause = outcome.cause;
      if (outcome.kind === 'retry') this.#retry(batch, outcome.afterMs ?? 0);
      else if (outcome.kind === 'too_large') this.#shrink(batch);
      else this.#rejected(batch, outcome.blame);
    }
    this.#scheduleDecision();
    this.#owner.wake(this);
  }

  /** Holds a batch that could be neither sent nor given up, and tries it again later. */
  retryLater(batch: OutgoingBatch): void {
    batch.isLastTry = false;
    if (this.#owner.isDraining) return;
    this.#retryTimers.add(batch, Math.max(GRACE_MS, this.#owner.settings.retry.maxInterval), true);
  }

  /** Removes and returns all parts that are not in flight, oldest first. */
  takeBack(): EntryPart[] {
    const batches = [...this.#rejections.takeAll(), ...this.#retryTimers.takeAll(), ...this.#ready.splice(0).reverse()];
    this.#flushTimer?.cancel();
    this.#flushTimer = undefined;
    return [...batches.flatMap((batch) => batch.parts), ...this.#batcher.takeAll()];
  }

  /** Ends every back-off now. */
  retryNow(): void {
    this.#ready.push(...this.#retryTimers.takeAll().reverse());
    this.#owner.wake(this);
  }

  stop(): EntryPart[] {
    this.#decisionTimer?.cancel();
    return this.takeBack();
  }

  #applyItemOutcomes(whole: OutgoingBatch, items: readonly ItemOutcome[]): void {
    const groups = itemise(whole, items);
    const taken = groups.find(({ outcome }) => outcome.kind === 'delivered');
    if (taken) this.applyOutcome(taken.batch, { kind: 'delivered' });
    const byReason: OutgoingBatch[] = [];
    let blame: 'data' | 'request' = 'data';
    for (const { outcome, batch } of groups) {
      if (outcome.kind === 'unsent') this.#ready.push(batch);
      else if (outcome.kind === 'retry') this.applyOutcome(batch, outcome);
      else if (outcome.kind === 'rejected') {
        byReason.push(batch);
        if (outcome.blame === 'request') blame = 'request';
      }
    }
    if (byReason.length === 0) return;
    const batch = { ...byReason[0], parts: byReason.flatMap(({ parts }) => parts), byReason };
    // The backend accepted other items of the same request, so it works, and the rejected items need no second try.
    if (taken) this.#giveUp(batch);
    else this.applyOutcome(batch, { kind: 'rejected', reason: batch.reason, cause: batch.cause, blame });
  }

  #giveUp(batch: OutgoingBatch): void {
    for (const each of batch.byReason ?? [batch]) this.#owner.giveUp(this, each, false);
  }

  #nextBatch(isUrgent: boolean): OutgoingBatch | undefined {
    const oldest = this.#batcher.oldest;
    if (!oldest) return undefined;
    const { clock, settings } = this.#owner;
    const { readAt, window } = oldest.origin;
    const cannotFill = window.isBlocked && this.#sending.size === 0;
    if (this.#batcher.isFull || isUrgent || cannotFill || readAt <= this.#flushUpTo)
      return newBatch(this.#batcher.take());
    const timeout = settings.batching?.flushTimeout ?? 0;
    this.#flushTimer ??= clock.after(Math.min(timeout, readAt + timeout - clock.now()), () => {
      this.#flushTimer = undefined;
      this.#flushUpTo = Math.max(this.#flushUpTo, readAt);
      this.#owner.wake(this);
    });
    return undefined;
  }

  #nextProbe(): OutgoingBatch | undefined {
    return takeProbe(this.#batcher, this.#ready, this.#rejections.probes % 2 === 1, this.#owner.clock.random());
  }

  #retry(batch: OutgoingBatch, afterMs: number): void {
    const { clock, settings, isDraining } = this.#owner;
    const { retry, queue } = settings;
    const now = clock.now();
    const wanted = batch.parts.filter((part) => this.#owner.isWanted(part));
    batch.parts.length = 0;
    let failedAt = now;
    for (const part of wanted) {
      part.origin.failedAt ??= now;
      failedAt = Math.min(failedAt, part.origin.failedAt);
      batch.parts.push(part);
    }
    const delay = retryDelayMs(retry, ++batch.failures, afterMs, clock.random());
    // When stopping, a queue on disk keeps the batch for the next run, and one in memory gives each batch one try.
    const givesUp = isDraining ? queue.storage === undefined : isExpired(retry, batch.failures, now + delay - failedAt);
    this.#setFailure({ reason: batch.reason, cause: batch.cause }, givesUp || isDraining ? undefined : delay);
    if (wanted.length === 0) return;
    if (givesUp) this.#owner.giveUp(this, batch, true);
    else this.#retryTimers.add(batch, isDraining ? Number.POSITIVE_INFINITY : delay);
  }

  #shrink(batch: OutgoingBatch): void {
    if (!canHalve(batch.parts)) {
      this.#rejected(batch, 'data');
      return;
    }
    if (batch.parts.length > 1)
      this.#batcher.maxMergedBytes = Math.min(this.#batcher.maxMergedBytes, bytesOf(batch.parts) * 0.75);
    this.#halve(batch);
  }

  #halve(batch: OutgoingBatch): void {
    const [first, second] = halve(batch.parts);
    this.#ready.push(newBatch(second), newBatch(first));
  }

  #rejected(batch: OutgoingBatch, blamed: 'data' | 'request'): void {
    const blame = batch.isLastTry && ++batch.lastTryRejections >= MAX_LAST_TRIES ? 'data' : blamed;
    const isMerged = batch.parts.length > 1;
    if (this.#owner.settings.queue.waitForResult) {
      // The sender waits for the result, so it is told at once.
      if (isMerged && blame === 'data' && !batch.byReason) this.#halve(batch);
      else this.#giveUp(batch);
      return;
    }
    const [{ origin }] = batch.parts;
    const searches = blame === 'data' && canHalve(batch.parts) && (isMerged || origin.searches < MAX_SEARCHES);
    if (searches && !batch.byReason) {
      if (!isMerged) origin.searches++;
      this.#halve(batch);
      return;
    }
    this.#rejections.rejected(batch, blame);
    if (batch.isLastTry && blame === 'data' && !this.#rejections.isPaused) this.#giveUp(batch);
    else this.#rejections.hold(batch);
    batch.isLastTry = false;
    if (this.#rejections.isPaused) this.#reportPause(batch);
  }

  /**
   * Other traffic normally shows whether a rejected batch or the backend is at fault. This timer decides if none comes.
   */
  #scheduleDecision(): void {
    const rejections = this.#rejections;
    if (this.#decisionTimer || (rejections.batches.length === 0 && !rejections.isPaused)) return;
    const { clock, settings } = this.#owner;
    const probeMs = probeDelayMs(settings.retry, rejections.probes, clock.random());
    this.#decisionTimer = clock.after(rejections.isBackendAtFault ? probeMs : GRACE_MS, () => {
      this.#decisionTimer = undefined;
      const isBusy = this.#sending.size + this.#retryTimers.retrying > 0 || (this.hasWaiting && !rejections.isPaused);
      if (isBusy) this.#scheduleDecision();
      else if (rejections.isBackendAtFault) this.#probe();
      else this.#decideByStatus();
    });
  }

  /** Judges each held batch by its own status, since the partition's last answer may have been to another batch. */
  #decideByStatus(): void {
    for (const batch of this.#rejections.takeAll()) {
      if (batch.blamesRequest) this.#ready.push(batch);
      else this.#giveUp(batch);
    }
    this.#owner.wake(this);
  }

  /** Allows one probe. With no new data waiting, the oldest rejected batch supplies it. */
  #probe(): void {
    this.#rejections.probes++;
    this.#mayProbe = true;
    const batch = this.hasWaiting ? undefined : this.#rejections.takeOldest();
    if (batch) {
      this.#ready.push(batch);
      this.#owner.readPast(batch.parts[0]);
      this.#reportPause(batch);
    }
    this.#owner.wake(this);
  }

  #reportPause({ reason, cause }: OutgoingBatch): void {
    this.#setFailure({ reason: `the backend rejects everything, so sending is paused: ${reason}`, cause });
  }

  #setFailure(failure: Failure | undefined, retryInMs?: number): void {
    this.failure = failure;
    this.#owner.failureChanged(this, retryInMs);
  }
}
