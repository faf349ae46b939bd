// The way out of a queue: read -> route -> batch -> send -> settle. Each step is another file; this one turns the wheel.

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
import { itemsOf, letGo, type Piece, replace } from './entry-part.ts';
import { type Job, newJob } from './outgoing-batch.ts';
import { Parking, type ParkingHost } from './parking.ts';
import type { Lane, LaneHost } from './partition-queue.ts';
import { Lanes } from './partition-queues.ts';
import { Feed } from './queue-reader.ts';
import type { Report } from './report.ts';

const REVIEW_EVERY_MS = 1000;
const BURY_AGAIN_MS = 30_000;

/** The side of the queue that takes data in. */
export interface DispatcherOwner {
  readonly isHalfFull: boolean;
  /** False when the sender that waited for this entry has left. */
  isWanted(entry: Entry): boolean;
  released(entry: Entry, refusal: Refusal | undefined): void;
}

export interface DispatcherOptions {
  readonly exporter: Exporter;
  readonly queue: Queue;
  readonly settings: DeliverySettings;
  readonly report: Report;
  readonly guard: QueueGuard;
  readonly owner: DispatcherOwner;
  readonly hasTenants: boolean;
}

export class Dispatcher implements LaneHost, ParkingHost {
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
  readonly #lanes: Lanes;
  readonly #attemptMetrics: AttemptMetrics;
  readonly #feed: Feed;
  /** Lanes with something waiting, in the order of their next turn. */
  readonly #awake = new Set<Lane>();
  /** Requests in flight, by destination. */
  readonly #inFlight = new Map<string, number>();
  readonly #attempts = new Set<(reason: string) => void>();
  #isPumpDue = false;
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
    this.#lanes = new Lanes(this);
    this.#attemptMetrics = new AttemptMetrics(report.context, report.signal, settings.batching);
    this.#feed = new Feed(queue, settings.batching, options.guard);
  }

  get hasUnknownBacklog(): boolean {
    return this.#options.hasTenants && this.#feed.hasUnknownBacklog;
  }

  /** Whether nothing is in flight, and nothing more can be sent without waiting. */
  get isQuiet(): boolean {
    return !this.#isPumpDue && !this.#feed.isReading && !this.#isBusy;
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

  /** Sends what it can without waiting for batches to fill or for back-offs to end. */
  drain(): void {
    this.isDraining = true;
    for (const lane of this.#lanes.all()) lane.hurry();
  }

  /** Reads nothing more, and waits a little for what is in flight. What is unreleased stays in its store. */
  async stop(graceMs: number, isHandingOver = false): Promise<void> {
    this.#isRunning = false;
    this.#isHandingOver = isHandingOver;
    this.isDraining = true;
    this.#reviewTimer?.cancel();
    this.#unwatchRoutes?.();
    for (let waited = 0; waited < graceMs; waited += 10) {
      // The next delivery reads a record whole, so one that is split would reach some backends twice.
      if (isHandingOver && this.router) this.#sendAll();
      if (!this.#isBusy) break;
      await new Promise<void>((resolve) => this.clock.after(10, resolve));
    }
    for (const cancel of [...this.#attempts]) cancel('the gateway is stopping');
    for (const lane of this.#lanes.all()) lane.stop();
    this.#isStopped = true;
  }

  /** Notes that a partition has data on its way, which may be behind another's that is stuck. */
  expect(metadata: Metadata): void {
    this.#lanes.get(this.router?.destinations[0] ?? '', metadata, this.clock.now());
  }

  read(store: Store): void {
    if (this.#isStopped) return;
    this.#feed.add(store);
    store.onChange = () => this.#pumpSoon();
    this.#pumpSoon();
  }

  wake(lane: Lane): void {
    this.#awake.add(lane);
    this.#pumpSoon();
  }

  readPast({ ticket }: Piece): void {
    this.#feed.stretch(ticket.source);
  }

  delivered(job: Job, outcome: Outcome): void {
    const items = itemsOf(job.pieces);
    const rejected = outcome.kind === 'partial' ? Math.min(items, outcome.rejectedItems) : 0;
    if (outcome.kind === 'partial') this.report.partlyRejected(rejected, outcome.reason);
    this.report.sent.value += items - rejected;
    for (const piece of job.pieces) this.finish(piece);
  }

  giveUp(lane: Lane, job: Job, isRetryable: boolean): void {
    const reason = isRetryable ? `retries ended: ${job.reason}` : job.reason;
    if (!this.queue.shelf.isPersistent) {
      this.report.dropped(itemsOf(job.pieces), reason, this.settings.queue.waitForResult);
      const refusal = (isRetryable ? unavailable : invalid)(`exporter ${this.report.context.id}: ${job.reason}`);
      for (const piece of job.pieces) this.finish(piece, refusal);
      return;
    }
    this.#deadLetters.bury(job.pieces, reason, (buried, kept) => {
      if (buried.length > 0) this.report.buried(itemsOf(buried), reason);
      for (const piece of buried) this.finish(piece);
      if (kept.length > 0) lane.keep(newJob(kept));
    });
  }

  isWanted(piece: Piece): boolean {
    if (this.#options.owner.isWanted(piece.ticket.entry)) return true;
    this.report.dropped(piece.items, 'its sender stopped waiting', true);
    this.finish(piece);
    return false;
  }

  failureChanged(lane: Lane, retryInMs: number | undefined): void {
    this.report.failureChanged(lane, retryInMs);
  }

  finish(piece: Piece, refusal?: Refusal): void {
    // A slow sync can end after the queue has a new reader, which may be sending the very bytes that this would free.
    if (this.#isStopped) return;
    const { ticket } = piece;
    letGo(piece);
    if (refusal && ticket.refusal?.retryAfterMs === undefined) ticket.refusal = refusal;
    if (--ticket.pieces > 0) return;
    this.#feed.release(ticket);
    this.#options.owner.released(ticket.entry, ticket.refusal);
    this.#pumpSoon();
  }

  get #mayPark(): boolean {
    return (
      (this.#options.hasTenants || this.router !== undefined) && !this.settings.queue.waitForResult && !this.isDraining
    );
  }

  #pumpSoon(): void {
    if (this.#isPumpDue) return;
    this.#isPumpDue = true;
    queueMicrotask(() => {
      if (this.#isRunning && !this.#isStoringPoison) this.#feed.fill(this.clock.now(), this.#take);
      this.queue.publish();
      // What sending wakes from here on needs another turn.
      this.#isPumpDue = false;
      if (this.#isRunning && !this.#isStoringPoison) this.#sendAll();
    });
  }

  /** Returns whether more may follow. */
  readonly #take = (piece: Piece): boolean => {
    if (this.#options.guard.isPoison(piece.ticket.fingerprint)) this.#deadLetterPoison(piece);
    else this.#route(piece);
    return !this.#isStoringPoison;
  };

  /** Nothing else moves until the checkpoint has this, since the next request may be a killer too. */
  #deadLetterPoison(piece: Piece): void {
    const reason = 'its shard died or hung while sending it';
    this.#isStoringPoison = true;
    this.#deadLetters.bury([piece], reason, (buried) => {
      if (buried.length > 0) {
        this.report.buried(piece.items, reason);
        this.finish(piece);
      } else this.clock.after(BURY_AGAIN_MS, () => this.#isRunning && this.#deadLetterPoison(piece));
      this.clock.after(0, () => {
        this.#isStoringPoison = false;
        this.#pumpSoon();
      });
    });
  }

  #route(piece: Piece): void {
    const { entry, readAt } = piece.ticket;
    const shares = this.router?.route({ signal: entry.signal, bytes: plainOf(piece.payload), items: piece.items });
    const pieces = shares && shares.length > 1 ? replace(piece, shares) : [piece];
    for (let i = 0; i < pieces.length; i++) {
      const lane = this.#lanes.get(shares?.[i].destination ?? '', entry.metadata, readAt);
      if (lane.isIdle) this.parking.resume(lane);
      this.parking.place(lane, pieces[i]);
    }
  }

  #reroute(): void {
    for (const piece of this.#lanes.all().flatMap((lane) => lane.recall())) this.#route(piece);
  }

  #sendAll(): void {
    const { guard, owner } = this.#options;
    const isUrgent = this.isDraining || owner.isHalfFull;
    for (const lane of this.#awake) {
      guard.begin();
      // Tenants in failure get slots of their own, so that their timeouts do not hold up the others.
      const pool = this.#options.hasTenants && lane.failure !== undefined ? `!${lane.destination}` : lane.destination;
      const job = (this.#inFlight.get(pool) ?? 0) < this.consumers ? lane.take(isUrgent) : undefined;
      if (job || !lane.hasWaiting) this.#awake.delete(lane);
      if (!job) continue;
      // To the back, where this loop meets it again.
      this.#awake.add(lane);
      guard.begin(job.pieces[0].ticket.fingerprint);
      this.#send(lane, job, pool);
    }
    guard.end();
  }

  #send(lane: Lane, job: Job, pool: string): void {
    const about = {
      signal: this.report.signal,
      items: itemsOf(job.pieces),
      metadata: lane.metadata,
      destination: lane.destination,
      timeoutMs: this.settings.timeout,
    };
    const request = new ExportRequest(
      about,
      job.pieces.map((piece) => piece.payload),
    );
    this.#inFlight.set(pool, (this.#inFlight.get(pool) ?? 0) + 1);
    const startedAt = performance.now();
    const cancel = attempt(this.#options.exporter, request, this.clock, (outcome) => {
      this.#attempts.delete(cancel);
      this.#attemptMetrics.record(outcome, about.items, startedAt);
      const left = (this.#inFlight.get(pool) as number) - 1;
      if (left > 0) this.#inFlight.set(pool, left);
      else this.#inFlight.delete(pool);
      // What failed is the next delivery's to try, and to give up on.
      if (this.#isHandingOver && outcome.kind !== 'delivered' && outcome.kind !== 'partial') return;
      lane.settle(job, outcome);
      if (outcome.kind !== 'retry') return;
      // Routes may have changed while it was in flight.
      const isStale = this.router && lane.destination !== '' && !this.router.destinations.includes(lane.destination);
      if (isStale && this.#isRunning) for (const piece of lane.recall()) this.#route(piece);
      else if (this.#mayPark) this.parking.reviewAfterFailure(lane, () => this.#lanes.all());
    });
    this.#attempts.add(cancel);
  }

  #review(): void {
    this.#lanes.forgetIdle(this.clock.now());
    if (this.#mayPark) this.parking.review(this.#lanes.all());
    this.#feed.retireDrained((store) => this.parking.isInUse(store));
    this.#reviewTimer = this.clock.after(REVIEW_EVERY_MS, () => this.#review());
  }
}
