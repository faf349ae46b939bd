// Sends the contents of one queue through its exporter. The dispatcher reads entries (queue-reader.ts), routes them to
// partitions (partition-queue.ts), which batch and retry, and calls the exporter. It releases an entry from its store
// once every item of the entry is delivered, parked, dropped or a dead letter.
import type { Clock, Timer } from '../../base/clock.ts';
import { attempt } from '../../contract/attempt.ts';
import type { DeliverySettings } from '../../contract/delivery-settings.ts';
import { ExportRequest } from '../../contract/export-request.ts';
import type { Outcome } from '../../contract/outcome.ts';
import type { Exporter, Router } from '../../contract/runtime.ts';
import type { Metadata } from '../../otlp/batch.ts';
import { plainOf } from '../../otlp/gzip.ts';
import { invalid, type Refusal, unavailable } from '../../otlp/refusal.ts';
import type { QueueGuard } from '../poison/queue-guard.ts';
import type { Queue } from '../queue/queue.ts';
import type { Entry, Store } from '../queue/store.ts';
import { AttemptMetrics } from './attempt-metrics.ts';
import { DeadLetters } from './dead-letters.ts';
import { type EntryPart, itemsOf, releasePartBuffer, replace } from './entry-part.ts';
import { newBatch, type OutgoingBatch } from './outgoing-batch.ts';
import { Parking, type ParkingOwner } from './parking.ts';
import type { PartitionOwner, PartitionQueue } from './partition-queue.ts';
import { PartitionQueues } from './partition-queues.ts';
import { QueueReader } from './queue-reader.ts';
import type { Report } from './report.ts';

const REVIEW_EVERY_MS = 1000;
const DEAD_LETTER_RETRY_MS = 30_000;

/** What a dispatcher needs from its `Delivery`. */
export interface DispatcherOwner {
  readonly isHalfFull: boolean;
  /** False when the sender that waited for this entry has left. */
  isWanted(entry: Entry): boolean;
  /** The entry has left the queue. `refusal` is set if some of it was dropped. */
  released(entry: Entry, refusal: Refusal | undefined): void;
}

export interface DispatcherOptions {
  readonly exporter: Exporter;
  readonly queue: Queue;
  readonly settings: DeliverySettings;
  readonly report: Report;
  readonly guard: QueueGuard;
  readonly owner: DispatcherOwner;
  /** Whether `metadata_keys` keeps the data of tenants apart. */
  readonly hasTenants: boolean;
}

export class Dispatcher implements PartitionOwner, ParkingOwner {
  readonly settings: DeliverySettings;
  readonly queue: Queue;
  readonly report: Report;
  readonly clock: Clock;
  readonly router: Router | undefined;
  readonly consumers: number;
  readonly parking: Parking;
  isDraining = false;
  readonly #options: DispatcherOptions;
  readonly #deadLetters: DeadLetters;
  readonly #partitions: PartitionQueues;
  readonly #attemptMetrics: AttemptMetrics;
  readonly #reader: QueueReader;
  /** Partitions that may have a batch to send, in the order of their turns. */
  readonly #toVisit = new Set<PartitionQueue>();
  /** How many requests are in flight, by the pool of consumers that they use: see `#poolOf`. */
  readonly #inFlight = new Map<string, number>();
  /** The function that cancels each request in flight. */
  readonly #attempts = new Set<(reason: string) => void>();
  #isRunDue = false;
  #isStoringPoison = false;
  #isHandingOver = false;
  #isRunning = false;
  #isStopped = false;
  #reviewTimer: Timer | undefined;
  #unwatchRoutes: (() => void) | undefined;

  constructor(options: DispatcherOptions) {
    const { settings, queue, report, exporter } = options;
    const { clock, thread } = report.context;
    this.#options = options;
    this.settings = settings;
    this.queue = queue;
    this.report = report;
    this.clock = clock;
    this.router = exporter.router;
    this.consumers = Math.max(
      1,
      Math.floor((settings.queue.consumers + thread.count - 1 - thread.index) / thread.count),
    );
    this.parking = new Parking(this);
    this.#deadLetters = new DeadLetters(queue, settings.queue, report);
    this.#partitions = new PartitionQueues(this);
    this.#attemptMetrics = new AttemptMetrics(report.context, report.signal, settings.batching);
    this.#reader = new QueueReader(queue, settings.batching, options.guard);
  }

  get hasUnknownBacklog(): boolean {
    return this.#options.hasTenants && this.#reader.hasUnknownBacklog;
  }

  /** Whether nothing is in flight, and nothing more can be sent without waiting. */
  get isQuiet(): boolean {
    return !this.#isRunDue && !this.#reader.isReading && !this.#isBusy;
  }

  get requestsInFlight(): number {
    return this.#attempts.size;
  }

  get #isBusy(): boolean {
    return this.#attempts.size + this.#deadLetters.writing > 0 || this.parking.isBusy;
  }

  start(): void {
    this.#isRunning = true;
    for (const store of [...this.queue.parked.values(), ...this.queue.adopted, this.queue.main]) {
      store.rewind();
      this.read(store);
    }
    this.#unwatchRoutes = this.router?.watch(() => this.#reroute());
    this.#review();
  }

  /** From now on, sends without waiting for batches to fill or for back-offs to end. */
  drain(): void {
    this.isDraining = true;
    for (const partition of this.#partitions.all()) partition.retryNow();
  }

  /**
   * Stops reading, and waits up to `graceMs` for requests in flight. Entries that are not released stay in their store.
   * `isHandingOver` says that another dispatcher takes over the queue.
   */
  async stop(graceMs: number, isHandingOver = false): Promise<void> {
    this.#isRunning = false;
    this.#isHandingOver = isHandingOver;
    this.isDraining = true;
    this.#reviewTimer?.cancel();
    this.#unwatchRoutes?.();
    for (let waited = 0; waited < graceMs; waited += 10) {
      // The next dispatcher reads each entry whole. If only some backends had their part of an entry, they would get it
      // twice.
      if (isHandingOver && this.router) this.#sendAll();
      if (!this.#isBusy) break;
      await new Promise<void>((resolve) => this.clock.after(10, resolve));
    }
    for (const cancel of [...this.#attempts]) cancel('the gateway is stopping');
    for (const partition of this.#partitions.all()) partition.stop();
    this.#isStopped = true;
  }

  /**
   * Notes that a tenant has data in the queue. Parking must know of it, since it may be behind a stuck tenant's data.
   */
  expect(metadata: Metadata): void {
    this.#partitions.get(this.router?.destinations[0] ?? '', metadata, this.clock.now());
  }

  read(store: Store): void {
    if (this.#isStopped) return;
    this.#reader.add(store);
    store.onChange = () => this.#runSoon();
    this.#runSoon();
  }

  wake(partition: PartitionQueue): void {
    this.#toVisit.add(partition);
    this.#runSoon();
  }

  readPast({ origin }: EntryPart): void {
    this.#reader.allowOneMore(origin.window);
  }

  delivered(batch: OutgoingBatch, outcome: Outcome): void {
    const items = itemsOf(batch.parts);
    const rejected = outcome.kind === 'partial' ? Math.min(items, outcome.rejectedItems) : 0;
    if (outcome.kind === 'partial') this.report.partlyRejected(rejected, outcome.reason);
    this.report.sent.value += items - rejected;
    for (const part of batch.parts) this.finish(part);
  }

  giveUp(partition: PartitionQueue, batch: OutgoingBatch, isRetryable: boolean): void {
    const reason = isRetryable ? `retries ended: ${batch.reason}` : batch.reason;
    if (!this.queue.isPersistent) {
      this.report.dropped(itemsOf(batch.parts), reason, this.settings.queue.waitForResult);
      const refusal = (isRetryable ? unavailable : invalid)(`exporter ${this.report.context.id}: ${batch.reason}`);
      for (const part of batch.parts) this.finish(part, refusal);
      return;
    }
    this.#deadLetters.write(batch.parts, reason, (stored, kept) => {
      if (stored.length > 0) this.report.deadLettered(itemsOf(stored), reason);
      for (const part of stored) this.finish(part);
      if (kept.length > 0) partition.retryLater(newBatch(kept));
    });
  }

  isWanted(part: EntryPart): boolean {
    if (this.#options.owner.isWanted(part.origin.entry)) return true;
    this.report.dropped(part.items, 'its sender stopped waiting', true);
    this.finish(part);
    return false;
  }

  failureChanged(partition: PartitionQueue, retryInMs: number | undefined): void {
    this.report.failureChanged(partition, retryInMs);
  }

  /** The part needs no more work. The last part of an entry releases the entry. */
  finish(part: EntryPart, refusal?: Refusal): void {
    // A slow sync can end after another dispatcher has taken over. That one may be sending the bytes that this would
    // free.
    if (this.#isStopped) return;
    const { origin } = part;
    releasePartBuffer(part);
    if (refusal && origin.refusal?.retryAfterMs === undefined) origin.refusal = refusal;
    if (--origin.parts > 0) return;
    this.#reader.release(origin);
    this.#options.owner.released(origin.entry, origin.refusal);
    this.#runSoon();
  }

  get #mayPark(): boolean {
    return (
      (this.#options.hasTenants || this.router !== undefined) && !this.settings.queue.waitForResult && !this.isDraining
    );
  }

  #runSoon(): void {
    if (this.#isRunDue) return;
    this.#isRunDue = true;
    queueMicrotask(() => {
      if (this.#isRunning && !this.#isStoringPoison) this.#reader.fill(this.clock.now(), this.#take);
      this.queue.publish();
      // Cleared before sending, so that a partition that wakes during a send schedules another run.
      this.#isRunDue = false;
      if (this.#isRunning && !this.#isStoringPoison) this.#sendAll();
    });
  }

  /** Takes an entry from the reader. Returns whether the reader may go on. */
  readonly #take = (part: EntryPart): boolean => {
    if (this.#options.guard.isPoison(part.origin.fingerprint)) this.#deadLetterPoison(part);
    else this.#route(part);
    return !this.#isStoringPoison;
  };

  /** Reading and sending pause until the checkpoint records this release, since the next request may be poison too. */
  #deadLetterPoison(part: EntryPart): void {
    const reason = 'its shard died or hung while sending it';
    this.#isStoringPoison = true;
    this.#deadLetters.write([part], reason, (stored) => {
      if (stored.length > 0) {
        this.report.deadLettered(part.items, reason);
        this.finish(part);
      } else this.clock.after(DEAD_LETTER_RETRY_MS, () => this.#isRunning && this.#deadLetterPoison(part));
      this.clock.after(0, () => {
        this.#isStoringPoison = false;
        this.#runSoon();
      });
    });
  }

  #route(part: EntryPart): void {
    const { entry, readAt } = part.origin;
    const routed = this.router?.route({ signal: entry.signal, bytes: plainOf(part.payload), items: part.items });
    const parts = routed && routed.length > 1 ? replace(part, routed) : [part];
    for (let i = 0; i < parts.length; i++) {
      const partition = this.#partitions.get(routed?.[i].destination ?? '', entry.metadata, readAt);
      if (partition.isIdle) this.parking.resume(partition);
      this.parking.place(partition, parts[i]);
    }
  }

  #reroute(): void {
    for (const part of this.#partitions.all().flatMap((partition) => partition.takeBack())) this.#route(part);
  }

  #sendAll(): void {
    const { guard, owner } = this.#options;
    const isUrgent = this.isDraining || owner.isHalfFull;
    for (const partition of this.#toVisit) {
      guard.begin();
      const pool = this.#poolOf(partition);
      const batch = (this.#inFlight.get(pool) ?? 0) < this.consumers ? partition.take(isUrgent) : undefined;
      if (batch || !partition.hasWaiting) this.#toVisit.delete(partition);
      if (!batch) continue;
      // The partition moves to the end of the set, so this loop visits it again after the others.
      this.#toVisit.add(partition);
      guard.begin(batch.parts[0].origin.fingerprint);
      this.#send(partition, batch, pool);
    }
    guard.end();
  }

  /** Each backend has a pool of consumers. Failing tenants share a second one, so their timeouts delay no others. */
  #poolOf({ destination, failure }: PartitionQueue): string {
    return this.#options.hasTenants && failure !== undefined ? `!${destination}` : destination;
  }

  #send(partition: PartitionQueue, batch: OutgoingBatch, pool: string): void {
    const about = {
      signal: this.report.signal,
      items: itemsOf(batch.parts),
      metadata: partition.metadata,
      destination: partition.destination,
      timeoutMs: this.settings.timeout,
    };
    const request = new ExportRequest(
      about,
      batch.parts.map((part) => part.payload),
    );
    this.#inFlight.set(pool, (this.#inFlight.get(pool) ?? 0) + 1);
    const startedAt = performance.now();
    const cancel = attempt(this.#options.exporter, request, this.clock, (outcome) => {
      this.#attempts.delete(cancel);
      this.#attemptMetrics.record(outcome, about.items, startedAt);
      const left = (this.#inFlight.get(pool) as number) - 1;
      if (left > 0) this.#inFlight.set(pool, left);
      else this.#inFlight.delete(pool);
      // During a hand-over, a failed batch is left for the next dispatcher to retry or give up.
      if (this.#isHandingOver && outcome.kind !== 'delivered' && outcome.kind !== 'partial') return;
      partition.applyOutcome(batch, outcome);
      if (outcome.kind !== 'retry') return;
      // The backend may have left the routes while the request was in flight.
      const isStale =
        this.router && partition.destination !== '' && !this.router.destinations.includes(partition.destination);
      if (isStale && this.#isRunning) for (const part of partition.takeBack()) this.#route(part);
      else if (this.#mayPark) this.parking.reviewAfterFailure(partition, () => this.#partitions.all());
    });
    this.#attempts.add(cancel);
  }

  /** The chores that run once a second. */
  #review(): void {
    this.#partitions.forgetIdle(this.clock.now());
    if (this.#mayPark) this.parking.review(this.#partitions.all());
    this.#reader.retireDrained((store) => this.parking.isInUse(store));
    this.#reviewTimer = this.clock.after(REVIEW_EVERY_MS, () => this.#review());
  }
}
