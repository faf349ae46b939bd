// Starts a request or chunk only when the worker has memory for its inflated and processed forms. Until then it waits
// as it came, and the listener's budget counts it.
//
// The need is estimated from the inflated size and from how much the sender's earlier data grew. The claim then follows
// what the acknowledgement is really charged.
import type { Clock, Timer } from '../../base/clock.ts';
import { Fifo } from '../../base/fifo.ts';
import { Budget } from '../../net/budget.ts';
import type { Claim, ClaimOwner, Need, Sender } from '../../net/budget-accounts.ts';
import { type Refusal, RefusalError, unavailable } from '../../otlp/refusal.ts';
import type { Ack, ChargeWatcher } from '../delivery/ack.ts';
import type { MemoryUse } from '../memory-use.ts';
import type { Work } from '../messages.ts';

const TOO_BUSY = unavailable(
  'the gateway has too many inflated and processed bytes in flight (service::sharding::max_in_flight_mib)',
);

/** Less than a listener's, since the data of stuck senders is smaller while it waits as it came. */
const OVERDRAFT = 5 / 4;
/** Waiting jobs run for at most about this long in one turn of the event loop. */
const TURN_MS = 10;
/** A request that needs no more than this is never refused for what others hold. */
const SMALL_BYTES = 1024 * 1024;
/** Less growth counts as none, so that data that only passes through needs no claim. */
const MIN_GROWTH = 1 / 64;

export interface JobRunner {
  /** Sets `job.ack`, and calls `job.settled` when that settles. */
  run(job: Job): void;
  /** Refuses a request that has not run. */
  refuse(job: Job, refusal: Refusal): void;
  /** Refuses a request that has run, if it is waiting for room in a queue. */
  refuseIfWaiting(job: Job, refusal: Refusal): boolean;
}

/** One request, chunk or forwarded batch on this worker. */
export class Job implements ClaimOwner, ChargeWatcher {
  readonly id: number;
  readonly work: Work;
  readonly sender: Sender;
  /** The size once it is inflated, and the part of that which needs new memory. */
  readonly plainBytes: number;
  readonly inflatedBytes: number;
  readonly #gate: WorkGate;
  claim: Claim | undefined = undefined;
  ack: Ack | undefined = undefined;
  isDropped = false;
  #charged = 0;
  #hasLearned = false;

  /** `inflatedBytes` is 0 if the data is plain, or if its codec does not say. */
  constructor(gate: WorkGate, id: number, work: Work, sender: Sender, bytes: number, inflatedBytes = 0) {
    this.#gate = gate;
    this.id = id;
    this.work = work;
    this.sender = sender;
    this.plainBytes = inflatedBytes || bytes;
    this.inflatedBytes = inflatedBytes;
  }

  onGranted(): void {
    this.#gate.granted(this);
  }

  get onExpired(): (() => void) | undefined {
    return this.work.kind === 'request' ? () => this.#gate.expired(this) : undefined;
  }

  onReclaim(need: Need): boolean {
    return need !== 'low' && this.#gate.runner.refuseIfWaiting(this, TOO_BUSY);
  }

  onCharge(total: number): void {
    this.#charged = total;
    if (total <= (this.claim?.bytes ?? 0)) return;
    this.sender.growth = Math.max(this.sender.growth, this.#growth);
    this.#gate.hold(this, total);
    if (this.ack?.pressure === 'refuse' && total > SMALL_BYTES && this.#gate.memoryUse.isExceededBy(total))
      throw new RefusalError(TOO_BUSY);
  }

  /** Nothing more will be charged, so the claim shrinks to what is in use. */
  leftGraph(): void {
    this.#learn();
    if (this.claim?.state === 'held' && this.claim.bytes > this.#charged) this.#gate.hold(this, this.#charged);
  }

  settled(isStored: boolean): void {
    this.#learn();
    this.#gate.release(this, isStored);
  }

  get #growth(): number {
    return Math.max(0, this.#charged - this.inflatedBytes) / (this.plainBytes || 1);
  }

  #learn(): void {
    if (this.#hasLearned || this.plainBytes === 0) return;
    this.#hasLearned = true;
    const growth = Math.max(this.#growth, (this.sender.growth + this.#growth) / 2);
    this.sender.growth = growth < MIN_GROWTH ? 0 : growth;
  }
}

export interface GateSettings {
  readonly clock: Clock;
  readonly limit: number;
  readonly maxRequestBytes: number;
  readonly memoryUse: MemoryUse;
}

export class WorkGate {
  readonly budget: Budget;
  readonly memoryUse: MemoryUse;
  readonly runner: JobRunner;
  readonly #clock: Clock;
  readonly #maxRequestBytes: number;
  /** Each sender's jobs that have not run, in order. Only the first has a claim. */
  readonly #lines = new Map<Sender, Fifo<Job>>();
  /** First jobs that have their memory. They run in a later turn, since memory is freed in the midst of other work. */
  readonly #ready = new Fifo<Job>();
  #turn: Timer | undefined;

  constructor({ clock, limit, maxRequestBytes, memoryUse }: GateSettings, runner: JobRunner) {
    this.budget = new Budget(limit, memoryUse, OVERDRAFT);
    this.memoryUse = memoryUse;
    this.runner = runner;
    this.#clock = clock;
    this.#maxRequestBytes = maxRequestBytes;
  }

  get isIdle(): boolean {
    return this.#lines.size === 0;
  }

  /** Runs the job now or later, after its sender's earlier jobs. */
  enter(job: Job): void {
    const line = this.#lines.size > 0 ? this.#lines.get(job.sender) : undefined;
    if (line) line.push(job);
    else if (this.#claim(job)) this.runner.run(job);
    else this.#lineOf(job.sender).push(job);
  }

  /** For the rest of a chunk, during the run of its first part: it goes before the sender's other jobs. */
  enterFirst(job: Job): void {
    const isNew = !this.#lines.has(job.sender);
    this.#lineOf(job.sender).unshift(job);
    if (isNew) this.#advance(job.sender);
  }

  /** Takes out a job that has not run. */
  drop(job: Job): void {
    job.isDropped = true;
    if (job.claim?.state !== 'waiting') return;
    this.release(job, false);
    this.#advance(job.sender);
  }

  /** Runs the waiting jobs of these senders now, whatever memory they need. */
  flush(isFlushed: (sender: Sender) => boolean): void {
    for (const [sender, line] of this.#lines) {
      if (!isFlushed(sender)) continue;
      for (let job = line.shift(); job; job = line.shift()) {
        if (job.isDropped || job.claim?.state === 'waiting') this.release(job, false);
        if (!job.isDropped) this.runner.run(job);
      }
      this.#lines.delete(sender);
    }
  }

  granted(job: Job): void {
    this.#ready.push(job);
    this.#turn ??= this.#clock.after(0, () => this.#runReady());
  }

  expired({ sender }: Job): void {
    // The estimate may be what keeps the sender out, and only a request that runs can correct it.
    sender.growth /= 2;
    const jobs = this.#lines.get(sender)?.takeAll() ?? [];
    this.#lines.delete(sender);
    for (const job of jobs) if (!job.isDropped) this.runner.refuse(job, TOO_BUSY);
  }

  /** Charges `bytes` for the job in all, whether they fit or not. */
  hold(job: Job, bytes: number): void {
    if (job.claim?.state === 'held') this.budget.resize(job.claim, bytes);
    else job.claim = this.budget.take(job.sender, bytes, job);
  }

  release(job: Job, isStored: boolean): void {
    const { claim } = job;
    if (!claim) return;
    job.claim = undefined;
    this.budget.release(claim, isStored);
  }

  #lineOf(sender: Sender): Fifo<Job> {
    const line = this.#lines.get(sender) ?? new Fifo<Job>();
    this.#lines.set(sender, line);
    return line;
  }

  /** Returns whether the job has its memory. */
  #claim(job: Job): boolean {
    const estimate = Math.min(this.#maxRequestBytes, job.inflatedBytes + Math.ceil(job.plainBytes * job.sender.growth));
    if (estimate === 0) return true;
    job.claim = this.budget.claim(job.sender, estimate, job);
    return job.claim.state === 'held';
  }

  /** Makes the claim of the sender's next job. */
  #advance(sender: Sender): void {
    const line = this.#lines.get(sender);
    while (line?.peek()?.isDropped) line.shift();
    const job = line?.peek();
    if (!job) this.#lines.delete(sender);
    else if (this.#claim(job)) this.granted(job);
  }

  #runReady(): void {
    const until = this.#clock.now() + TURN_MS;
    do {
      const job = this.#ready.shift();
      const line = job && this.#lines.get(job.sender);
      // `flush` may have run it already.
      if (!job || line?.peek() !== job) continue;
      line.shift();
      if (job.isDropped) this.release(job, false);
      else this.runner.run(job);
      this.#advance(job.sender);
    } while (this.#ready.length > 0 && this.#clock.now() < until);
    this.#turn = this.#ready.length > 0 ? this.#clock.after(0, () => this.#runReady()) : undefined;
  }
}
