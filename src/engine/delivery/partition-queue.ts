import type { Clock, Timer } from '../../base/clock.ts';
import type { DeliverySettings } from '../../contract/delivery-settings.ts';
import type { Failure, ItemOutcome, Outcome } from '../../contract/outcome.ts';
import type { Metadata } from '../../otlp/batch.ts';
import { Batcher } from './batcher.ts';
import { bytesOf, canHalve, halve, type Piece } from './entry-part.ts';
import { itemise } from './itemise.ts';
import { type Job, newJob } from './outgoing-batch.ts';
import { takeProbe } from './probe.ts';
import { Suspects } from './rejections.ts';
import { isExpired, probeDelayMs, retryDelayMs } from './retry.ts';
import { Sleepers } from './retry-timers.ts';

/** What a lane needs from the dispatcher that owns it. */
export interface LaneHost {
  readonly settings: DeliverySettings;
  readonly clock: Clock;
  /** This thread's share of `num_consumers`. */
  readonly consumers: number;
  readonly isDraining: boolean;
  /** The lane may have something to send. */
  wake(lane: Lane): void;
  /** Only suspects are left, this one among them, so the lane needs what is behind them in their store. */
  readPast(suspect: Piece): void;
  delivered(job: Job, outcome: Outcome): void;
  /** Makes dead letters of the job, or drops it. What can be neither comes back through `keep`. */
  giveUp(lane: Lane, job: Job, isRetryable: boolean): void;
  /** Whether anyone still wants this piece sent. If not, it is settled. */
  isWanted(piece: Piece): boolean;
  failureChanged(lane: Lane, retryInMs: number | undefined): void;
}

/** Halvings of one request in search of bad records. Each costs two tries, and finding one of 512 takes nine. */
const MAX_SEARCHES = 64;
/** A 401 or 403 that follows one batch while others are taken is the data's after all, as with a firewall's rule. */
const MAX_STRIKES = 10;
const GRACE_MS = 1000;

/** What goes to one destination for one partition: batching, retries and the handling of rejections. */
export class Lane {
  readonly key: string;
  readonly destination: string;
  readonly metadata: Metadata;
  /** Why the last attempt failed, until one succeeds. */
  failure: Failure | undefined;
  usedAt = 0;
  readonly #host: LaneHost;
  readonly #batcher: Batcher;
  readonly #suspects = new Suspects();
  /** To be sent before any new batch, from the end. */
  readonly #ready: Job[] = [];
  readonly #sleeping: Sleepers;
  readonly #sending = new Set<Job>();
  #flushTimer: Timer | undefined;
  #verdictTimer: Timer | undefined;
  /** Pieces read up to this time do not wait for their batch to fill. */
  #flushUpTo = Number.NEGATIVE_INFINITY;
  #mayProbe = false;
  #turn = 0;

  constructor(host: LaneHost, key: string, destination: string, metadata: Metadata) {
    this.#host = host;
    this.key = key;
    this.destination = destination;
    this.metadata = metadata;
    this.#batcher = new Batcher(host.settings.batching);
    this.#sleeping = new Sleepers(host.clock, (job) => {
      this.#ready.push(job);
      host.wake(this);
    });
  }

  get sending(): number {
    return this.#sending.size;
  }

  get hasWaiting(): boolean {
    return this.#ready.length > 0 || this.#batcher.oldest !== undefined;
  }

  get isIdle(): boolean {
    return !this.hasWaiting && this.#sending.size + this.#sleeping.size + this.#suspects.jobs.length === 0;
  }

  /** The first piece of each job, and the first that waits. */
  *oldestPieces(): Generator<Piece> {
    for (const job of [...this.#sending, ...this.#sleeping.jobs, ...this.#ready, ...this.#suspects.jobs])
      yield job.pieces[0];
    if (this.#batcher.oldest) yield this.#batcher.oldest;
  }

  add(piece: Piece): void {
    this.#batcher.add(piece);
    this.#host.wake(this);
  }

  flush(): void {
    this.#flushUpTo = this.#host.clock.now();
    this.#host.wake(this);
  }

  /** The next job to send, if there is one and the lane may. Its outcome must go to `settle`. */
  take(isUrgent: boolean): Job | undefined {
    if (this.#sending.size + this.#sleeping.retrying >= this.#host.consumers) return undefined;
    const isPaused = this.#suspects.isPaused;
    if (isPaused && !this.#mayProbe) return undefined;
    const job = isPaused ? this.#nextProbe() : (this.#ready.pop() ?? this.#nextBatch(isUrgent));
    if (!job) return undefined;
    this.#mayProbe = false;
    job.turn = ++this.#turn;
    job.verdicts = undefined;
    this.#sending.add(job);
    return job;
  }

  settle(job: Job, outcome: Outcome): void {
    this.#sending.delete(job);
    if (outcome.kind === 'itemised') this.#settleItems(job, outcome.items);
    else if (outcome.kind === 'delivered' || outcome.kind === 'partial') {
      // What a broken backend called too large says nothing of a mended one.
      if (this.#suspects.isPaused) this.#batcher.ceilingBytes = Number.POSITIVE_INFINITY;
      for (const suspect of this.#suspects.delivered(job)) this.#ready.unshift(suspect);
      this.#verdictTimer?.cancel();
      this.#verdictTimer = undefined;
      this.#host.delivered(job, outcome);
      if (this.failure !== undefined) this.#setFailure(undefined);
    } else {
      job.turn = ++this.#turn;
      job.reason = outcome.reason;
      job.cause = outcome.cause;
      if (outcome.kind === 'retry') this.#retry(job, outcome.afterMs ?? 0);
      else if (outcome.kind === 'too_large') this.#shrink(job);
      else this.#rejected(job, outcome.blame);
    }
    this.#awaitVerdict();
    this.#host.wake(this);
  }

  /** Holds a job that could be neither sent nor given up, and tries it again later. */
  keep(job: Job): void {
    job.isLastTry = false;
    if (this.#host.isDraining) return;
    this.#sleeping.add(job, Math.max(GRACE_MS, this.#host.settings.retry.maxInterval), true);
  }

  /** Empties the lane of all that is not in flight, oldest first. */
  recall(): Piece[] {
    const jobs = [...this.#suspects.takeAll(), ...this.#sleeping.takeAll(), ...this.#ready.splice(0).reverse()];
    this.#flushTimer?.cancel();
    this.#flushTimer = undefined;
    return [...jobs.flatMap((job) => job.pieces), ...this.#batcher.takeAll()];
  }

  /** Ends every back-off now. */
  hurry(): void {
    this.#ready.push(...this.#sleeping.takeAll().reverse());
    this.#host.wake(this);
  }

  stop(): Piece[] {
    this.#verdictTimer?.cancel();
    return this.recall();
  }

  #settleItems(whole: Job, items: readonly ItemOutcome[]): void {
    const parts = itemise(whole, items);
    const taken = parts.find(({ outcome }) => outcome.kind === 'delivered');
    if (taken) this.settle(taken.job, { kind: 'delivered' });
    const verdicts: Job[] = [];
    let blame: 'data' | 'request' = 'data';
    for (const { outcome, job } of parts) {
      if (outcome.kind === 'unsent') this.#ready.push(job);
      else if (outcome.kind === 'retry') this.settle(job, outcome);
      else if (outcome.kind === 'rejected') {
        verdicts.push(job);
        if (outcome.blame === 'request') blame = 'request';
      }
    }
    if (verdicts.length === 0) return;
    const job = { ...verdicts[0], pieces: verdicts.flatMap(({ pieces }) => pieces), verdicts };
    // A backend that took their neighbours works, so these need no second try.
    if (taken) this.#giveUp(job);
    else this.settle(job, { kind: 'rejected', reason: job.reason, cause: job.cause, blame });
  }

  #giveUp(job: Job): void {
    for (const each of job.verdicts ?? [job]) this.#host.giveUp(this, each, false);
  }

  #nextBatch(isUrgent: boolean): Job | undefined {
    const oldest = this.#batcher.oldest;
    if (!oldest) return undefined;
    const { clock, settings } = this.#host;
    const { readAt, source } = oldest.ticket;
    const cannotFill = source.isBlocked && this.#sending.size === 0;
    if (this.#batcher.isFull || isUrgent || cannotFill || readAt <= this.#flushUpTo)
      return newJob(this.#batcher.take());
    const timeout = settings.batching?.flushTimeout ?? 0;
    this.#flushTimer ??= clock.after(Math.min(timeout, readAt + timeout - clock.now()), () => {
      this.#flushTimer = undefined;
      this.#flushUpTo = Math.max(this.#flushUpTo, readAt);
      this.#host.wake(this);
    });
    return undefined;
  }

  #nextProbe(): Job | undefined {
    return takeProbe(this.#batcher, this.#ready, this.#suspects.probes % 2 === 1, this.#host.clock.random());
  }

  #retry(job: Job, afterMs: number): void {
    const { clock, settings, isDraining } = this.#host;
    const { retry, queue } = settings;
    const now = clock.now();
    const wanted = job.pieces.filter((piece) => this.#host.isWanted(piece));
    job.pieces.length = 0;
    let failedAt = now;
    for (const piece of wanted) {
      piece.ticket.failedAt ??= now;
      failedAt = Math.min(failedAt, piece.ticket.failedAt);
      job.pieces.push(piece);
    }
    const delay = retryDelayMs(retry, ++job.failures, afterMs, clock.random());
    // When stopping, a queue on disk keeps the job for the next run, and one in memory gives each job one try.
    const givesUp = isDraining ? queue.storage === undefined : isExpired(retry, job.failures, now + delay - failedAt);
    this.#setFailure({ reason: job.reason, cause: job.cause }, givesUp || isDraining ? undefined : delay);
    if (wanted.length === 0) return;
    if (givesUp) this.#host.giveUp(this, job, true);
    else this.#sleeping.add(job, isDraining ? Number.POSITIVE_INFINITY : delay);
  }

  #shrink(job: Job): void {
    if (!canHalve(job.pieces)) {
      this.#rejected(job, 'data');
      return;
    }
    if (job.pieces.length > 1)
      this.#batcher.ceilingBytes = Math.min(this.#batcher.ceilingBytes, bytesOf(job.pieces) * 0.75);
    this.#halve(job);
  }

  #halve(job: Job): void {
    const [first, second] = halve(job.pieces);
    this.#ready.push(newJob(second), newJob(first));
  }

  #rejected(job: Job, blamed: 'data' | 'request'): void {
    const blame = job.isLastTry && ++job.strikes >= MAX_STRIKES ? 'data' : blamed;
    const isMerged = job.pieces.length > 1;
    if (this.#host.settings.queue.waitForResult) {
      // The sender is there to be told.
      if (isMerged && blame === 'data' && !job.verdicts) this.#halve(job);
      else this.#giveUp(job);
      return;
    }
    const [{ ticket }] = job.pieces;
    const searches = blame === 'data' && canHalve(job.pieces) && (isMerged || ticket.searches < MAX_SEARCHES);
    if (searches && !job.verdicts) {
      if (!isMerged) ticket.searches++;
      this.#halve(job);
      return;
    }
    this.#suspects.rejected(job, blame);
    if (job.isLastTry && blame === 'data' && !this.#suspects.isPaused) this.#giveUp(job);
    else this.#suspects.hold(job);
    job.isLastTry = false;
    if (this.#suspects.isPaused) this.#blameBackend(job);
  }

  /** Suspects wait for other traffic to tell whose fault it is. This acts when there is none. */
  #awaitVerdict(): void {
    const suspects = this.#suspects;
    if (this.#verdictTimer || (suspects.jobs.length === 0 && !suspects.isPaused)) return;
    const { clock, settings } = this.#host;
    const probeMs = probeDelayMs(settings.retry, suspects.probes, clock.random());
    this.#verdictTimer = clock.after(suspects.blameBackend ? probeMs : GRACE_MS, () => {
      this.#verdictTimer = undefined;
      const isBusy = this.#sending.size + this.#sleeping.retrying > 0 || (this.hasWaiting && !suspects.isPaused);
      if (isBusy) this.#awaitVerdict();
      else if (suspects.blameBackend) this.#probe();
      else this.#judgeByCode();
    });
  }

  /** Each by its own, since the lane's last answer may have been to an earlier request. */
  #judgeByCode(): void {
    for (const job of this.#suspects.takeAll()) {
      if (job.isBlameless) this.#ready.push(job);
      else this.#giveUp(job);
    }
    this.#host.wake(this);
  }

  #probe(): void {
    this.#suspects.probes++;
    this.#mayProbe = true;
    const job = this.hasWaiting ? undefined : this.#suspects.takeOldest();
    if (job) {
      this.#ready.push(job);
      this.#host.readPast(job.pieces[0]);
      this.#blameBackend(job);
    }
    this.#host.wake(this);
  }

  #blameBackend({ reason, cause }: Job): void {
    this.#setFailure({ reason: `the backend rejects everything, so sending is paused: ${reason}`, cause });
  }

  #setFailure(failure: Failure | undefined, retryInMs?: number): void {
    this.failure = failure;
    this.#host.failureChanged(this, retryInMs);
  }
}
