// Sends the contents of one queue through its exporter. The dispatcher reads entries (queue-reader.ts), routes them to
// partitions (partition-queue.ts), which batch and retry, and calls the exporter for each partition in its turn
// (consumers.ts). settler.ts releases an entry from its store once every item of the entry is delivered, parked,
// dropped or a dead letter.

import type { Clock } from '../../base/clock.ts';
import { sleepOn } from '../../base/wait.ts';
import { attempt } from '../../contract/attempt.ts';
import type { DeliverySettings } from '../../contract/delivery-settings.ts';
import { ExportRequest } from '../../contract/export-request.ts';
import type { Exporter, Router } from '../../contract/runtime.ts';
import { NO_METADATA } from '../../otlp/batch.ts';
import { plainOf } from '../../otlp/gzip.ts';
import type { Queue } from '../queue/queue.ts';
import { Use } from '../queue/quota.ts';
import type { Entry, Store } from '../queue/store.ts';
import { AttemptMetrics } from './attempt-metrics.ts';
import { BacklogWatch } from './backlog-watch.ts';
import { Chores } from './chores.ts';
import { Consumers } from './consumers.ts';
import { bytesOf, type EntryPart, itemsOf, replace } from './entry-part.ts';
import { applyOutcome } from './outcomes.ts';
import type { OutgoingBatch } from './outgoing-batch.ts';
import { Parking, type ParkingOwner } from './parking.ts';
import { ParkingPolicy } from './parking-policy.ts';
import type { PartitionQueue } from './partition-queue.ts';
import { PartitionQueues, type PartitionsOwner } from './partition-queues.ts';
import { QueueReader, type ReaderOptions } from './queue-reader.ts';
import type { ReadWindow } from './read-window.ts';
import type { Report } from './report.ts';
import type { Room } from './room.ts';
import { type DispatcherOwner, Settler } from './settler.ts';
import { Trimmer, type TrimmerOwner } from './trimmer.ts';

const DEAD_LETTER_RETRY_MS = 30_000;

export interface DispatcherOptions extends ReaderOptions {
  readonly exporter: Exporter;
  readonly report: Report;
  readonly room: Room;
  readonly owner: DispatcherOwner;
  /** Whether `metadata_keys` keeps the data of tenants apart. */
  readonly hasTenants: boolean;
}

export class Dispatcher implements PartitionsOwner, ParkingOwner, TrimmerOwner {
  readonly settings: DeliverySettings;
  readonly queue: Queue;
  readonly report: Report;
  readonly room: Room;
  readonly clock: Clock;
  readonly router: Router | undefined;
  readonly consumers: number;
  readonly choosesData: boolean;
  readonly mayPark: boolean;
  readonly partitions: PartitionQueues;
  readonly reader: QueueReader;
  readonly parking: Parking;
  readonly policy: ParkingPolicy;
  readonly settler: Settler;
  readonly backlogWatch = new BacklogWatch();
  isDraining = false;
  readonly #options: DispatcherOptions;
  /** The partition of all data, when there are neither tenants nor a router. */
  readonly onlyPartition: PartitionQueue | undefined;
  readonly #consumers: Consumers<PartitionQueue>;
  readonly #chores = new Chores(this);
  readonly #trimmer: Trimmer;
  readonly #attemptMetrics: AttemptMetrics;
  /** The function that cancels each request in flight. */
  readonly #attempts = new Set<(reason: string) => void>();
  #isRunDue = false;
  #isUrgent = false;
  #isStoringPoison = false;
  #isHandingOver = false;
  #isRunning = false;
  #unwatchRoutes: (() => void) | undefined;

  constructor(options: DispatcherOptions) {
    const { settings, queue, report, exporter, hasTenants } = options;
    const { clock, thread } = report.context;
    const { consumers, drainsNewestFirst, dropsOldest, maxAge, waitForResult } = settings.queue;
    const hasPartitions = hasTenants || exporter.router !== undefined;
    this.#options = options;
    this.settings = settings;
    this.queue = queue;
    this.report = report;
    this.room = options.room;
    this.clock = clock;
    this.router = exporter.router;
    this.consumers = Math.max(1, Math.floor((consumers + thread.count - 1 - thread.index) / thread.count));
    this.choosesData = drainsNewestFirst || dropsOldest || maxAge > 0;
    this.mayPark = hasPartitions && !waitForResult;
    this.partitions = new PartitionQueues(this);
    this.onlyPartition = hasPartitions ? undefined : this.partitions.get('', NO_METADATA, 0);
    this.reader = new QueueReader(options, this.onlyPartition);
    this.parking = new Parking(this);
    this.policy = new ParkingPolicy(this, hasTenants && queue.backlog.entries > 0);
    this.#consumers = new Consumers({
      clock,
      consumers: this.consumers,
      hasTenants,
      maxMovedBytes: options.readBudget.bytes / 2,
      freed: () => this.runSoon(),
    });
    this.settler = new Settler(this, options.owner, options.guard);
    this.#trimmer = new Trimmer(this);
    this.#attemptMetrics = new AttemptMetrics(report.context, report.signal, settings.batching);
  }

  /** Whether nothing is in flight, and nothing more can be sent without waiting. */
  get isQuiet(): boolean {
    return !this.#isRunDue && !this.reader.isReading && this.#consumers.resting === 0 && !this.#isBusy;
  }

  get requestsInFlight(): number {
    return this.#attempts.size;
  }

  get #isBusy(): boolean {
    return this.#attempts.size + this.settler.deadLetters.writing > 0 || this.parking.isBusy;
  }

  start(): void {
    this.#isRunning = true;
    for (const store of [...this.queue.parked.values(), ...this.queue.adopted, this.queue.main]) {
      store.rewind();
      this.read(store);
    }
    for (const partition of this.partitions.all()) this.created(partition);
    // An earlier run may have parked more than `queue_size`, and that must not shut out the others.
    if (this.queue.parked.size > 0) this.queue.quota.set(Use.parkedIsExempt, 1);
    this.#unwatchRoutes = this.router?.watch(() => this.#reroute());
    this.#chores.run();
  }

  /** From now on, sends without waiting for batches to fill or for back-offs to end. */
  drain(): void {
    this.isDraining = true;
    for (const partition of this.partitions.all()) partition.retryNow();
    if (!this.queue.isPersistent) for (const window of this.reader.windows) window.restsUntil = 0;
  }

  /**
   * Stops reading, and waits up to `graceMs` for requests in flight. Entries that are not released stay in their store.
   * `isHandingOver` says that another dispatcher takes over the queue.
   */
  async stop(graceMs: number, isHandingOver = false): Promise<void> {
    this.#isRunning = false;
    this.#isHandingOver = isHandingOver;
    this.isDraining = true;
    this.#chores.stop();
    this.#unwatchRoutes?.();
    if (isHandingOver && this.router) for (const partition of this.partitions.active) this.wake(partition);
    for (let waited = 0; waited < graceMs; waited += 10) {
      // The next dispatcher reads each entry whole. If only some backends had their part of an entry, they would get it
      // twice.
      if (isHandingOver && this.router) this.#sendAll();
      if (!this.#isBusy) break;
      await sleepOn(this.clock, 10);
    }
    for (const cancel of [...this.#attempts]) cancel('the gateway is stopping');
    for (const partition of this.partitions.all()) partition.stop();
    this.#consumers.stop();
    this.reader.stop();
    this.queue.quota.set(Use.refusedBacklogs, 0);
    this.queue.quota.set(Use.nextDropAt, 0);
    this.settler.isStopped = true;
  }

  /** The store for a new entry. Parking must know of the entry, since it may lie behind a stuck tenant's data. */
  storeFor(entry: Entry): Store {
    const { main } = this.queue;
    if (this.onlyPartition) this.onlyPartition.writtenAt = entry.enqueuedAt;
    if (!this.mayPark) return main;
    // With a router, the partition of the first backend stands for the tenant.
    const partition = this.partitions.get(this.router?.destinations[0] ?? '', entry.metadata, entry.enqueuedAt);
    partition.writtenAt = entry.enqueuedAt;
    const parked = this.#isRunning && !this.router ? this.parking.storeFor(partition, entry) : undefined;
    if (!parked && this.#options.hasTenants) this.policy.written(partition);
    return parked ?? main;
  }

  read(store: Store): ReadWindow {
    if (!this.settler.isStopped) store.onChange = this.runSoon;
    this.runSoon();
    return this.reader.add(store);
  }

  created(partition: PartitionQueue): void {
    if (this.#isRunning && this.mayPark) this.parking.resume(partition);
  }

  forgotten(partition: PartitionQueue): void {
    partition.failure = undefined;
    this.report.failureChanged(partition, undefined);
    this.parking.unpark(partition);
    this.policy.forget(partition);
  }

  wake(partition: PartitionQueue): void {
    this.partitions.active.add(partition);
    this.#consumers.enlist(partition);
    this.runSoon();
  }

  rests(partition: PartitionQueue): boolean {
    if (this.isDraining) return false;
    return partition.parkedIn !== undefined || (this.choosesData && partition === this.onlyPartition);
  }

  shed(partition: PartitionQueue, parts: EntryPart[]): EntryPart[] {
    if (this.isDraining) return parts;
    if (partition.parkedIn) return this.parking.shed(partition, partition.parkedIn, parts);
    return partition === this.onlyPartition ? this.settler.putBack(parts) : parts;
  }

  readonly runSoon = (): void => {
    if (this.#isRunDue) return;
    this.#isRunDue = true;
    queueMicrotask(this.#run);
  };

  readonly #run = (): void => {
    if (this.#isRunning && !this.#isStoringPoison) {
      const now = this.clock.now();
      this.reader.fill(now, this.#take);
      if (this.choosesData) this.#trimmer.trim(now);
    }
    this.queue.publish();
    // Cleared before sending, so that a partition that wakes during a send schedules another run.
    this.#isRunDue = false;
    if (!this.#isRunning || this.#isStoringPoison) return;
    this.#sendAll();
    this.#chores.hurryIfCrowded();
  };

  /** Takes an entry from the reader. Returns whether the reader may go on. */
  readonly #take = (part: EntryPart): boolean => {
    if (this.#options.guard.isPoison(part.origin.fingerprint)) this.#deadLetterPoison(part);
    else if (this.settings.queue.maxAge === 0 || this.settler.isWanted(part))
      this.#route(part, part.origin.window.kind === 'main');
    return !this.#isStoringPoison;
  };

  /** Reading and sending pause until the checkpoint records this release, since the next request may be poison too. */
  #deadLetterPoison(part: EntryPart): void {
    const reason = 'its shard died or hung while sending it';
    this.#isStoringPoison = true;
    this.settler.deadLetters.writePastLimit([part], reason, (stored) => {
      if (stored.length > 0) {
        this.report.deadLettered(part.items, reason);
        this.settler.finish(part);
      } else this.clock.after(DEAD_LETTER_RETRY_MS, () => this.#isRunning && this.#deadLetterPoison(part));
      this.clock.after(0, () => {
        this.#isStoringPoison = false;
        this.runSoon();
      });
    });
  }

  #route(part: EntryPart, isFromMain = false): void {
    const { entry, tenant } = part.origin;
    const now = this.clock.now();
    const routed = this.router?.route({ signal: entry.signal, bytes: plainOf(part.payload), items: part.items });
    const parts = routed && routed.length > 1 ? replace(part, routed) : [part];
    for (let i = 0; i < parts.length; i++) {
      const partition = this.partitions.get(routed?.[i].destination ?? '', tenant, now);
      if (isFromMain && !routed) this.policy.read(partition);
      this.#consumers.renew(partition, now);
      this.parking.place(partition, parts[i]);
    }
    if (isFromMain && routed && this.#options.hasTenants)
      this.policy.read(this.partitions.get(this.router?.destinations[0] ?? '', tenant, now));
  }

  #reroute(): void {
    for (const part of [...this.partitions.active].flatMap((partition) => partition.takeBack())) this.#route(part);
    this.parking.routesChanged();
    this.#consumers.forgetBackends(this.router?.destinations ?? []);
  }

  #sendAll(): void {
    this.#isUrgent = this.isDraining || this.room.isHalfFull;
    this.#consumers.assign(this.#sendNext);
    this.#options.guard.end();
  }

  readonly #sendNext = (partition: PartitionQueue): boolean => {
    const { guard } = this.#options;
    const now = this.clock.now();
    guard.begin();
    const batch = partition.take(now, this.#isUrgent);
    if (!batch) return false;
    const { fingerprint, window } = batch.parts[0].origin;
    guard.begin(fingerprint);
    this.#send(partition, batch);
    // A store that is read only as far as its partition can send has to be asked again.
    if (window.partition && window.store.hasUnread && !window.isBlocked) this.runSoon();
    return true;
  };

  #send(partition: PartitionQueue, batch: OutgoingBatch): void {
    const { parts, sample } = batch;
    const about = {
      signal: this.report.signal,
      items: sample ? 1 : itemsOf(parts),
      metadata: partition.metadata,
      destination: partition.destination,
      timeoutMs: this.settings.timeout,
    };
    const request = new ExportRequest(about, sample ? [sample.payload] : parts.map((part) => part.payload));
    const call = this.#consumers.begin(partition, bytesOf(parts));
    const startedAt = performance.now();
    const cancel = attempt(this.#options.exporter, request, this.clock, (outcome) => {
      const isAccepted = outcome.kind === 'delivered' || outcome.kind === 'partial';
      this.#attempts.delete(cancel);
      this.#attemptMetrics.record(outcome, about.items, startedAt);
      // During a hand-over, a failed batch is left for the next dispatcher to retry or give up.
      if (!this.#isHandingOver || isAccepted) applyOutcome(partition, batch, outcome);
      this.#consumers.end(call, outcome.kind, !this.isDraining);
      if (this.mayPark && this.#isRunning) this.#noteAnswer(partition, outcome.kind !== 'retry', batch.sentAt);
      // The backend may have left the routes while the request was in flight.
      if (outcome.kind === 'retry' && this.#isRunning && this.#hasLeftRoutes(partition))
        for (const part of partition.takeBack()) this.#route(part);
    });
    this.#attempts.add(cancel);
    call.cancel = cancel;
  }

  #noteAnswer(partition: PartitionQueue, isAnswered: boolean, sentAt: number): void {
    // If tenants waited out their back-offs one by one, they would all be parked, and their backlogs copied.
    if (this.policy.answered(partition, isAnswered, this.clock.now())) {
      for (const other of this.partitions.active) if (!other.parkedIn) other.outageEnded();
    } else if (sentAt < this.policy.outageEndedAt && !partition.parkedIn) partition.outageEnded();
    this.parking.answered(partition);
  }

  #hasLeftRoutes({ destination }: PartitionQueue): boolean {
    return this.router !== undefined && destination !== '' && !this.router.destinations.includes(destination);
  }
}
