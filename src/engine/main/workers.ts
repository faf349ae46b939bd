// Starts, watches, restarts and stops the shards and the solo worker.

import { setTimeout as sleep } from 'node:timers/promises';
import { backoffMs } from '../../base/backoff.ts';
import { messageOf, StartError } from '../../base/errors.ts';
import { SerialQueue } from '../../base/serial-queue.ts';
import type { LogLine } from '../../base/telemetry/log.ts';
import { mergeSamples, type Sample } from '../../base/telemetry/metrics.ts';
import { within } from '../../base/wait.ts';
import type { Host } from '../host.ts';
import { newMemoryUse } from '../memory-use.ts';
import type { FromWorker } from '../messages.ts';
import { needsSolo, type Plan, queueKey } from '../plan/plan.ts';
import { PoisonBlame } from '../poison/blame.ts';
import { newQuotaMemory } from '../queue/quota.ts';
import { Forwarder } from './forwarder.ts';
import type { StatusBoard } from './status-board.ts';
import { TapHub } from './tap-hub.ts';
import { deathBy, type WorkerDeath, type WorkerEvents, WorkerHandle } from './worker-handle.ts';

const HEARTBEAT_MS = 1000;
const RESTART = { initialInterval: 100, maxInterval: 10_000 };
/**
 * A thread that is stuck outside JavaScript cannot be ended. After this long the gateway stops, since a second writer
 * must never open that thread's queues.
 */
const END_TIMEOUT_MS = 30_000;

const ADVICE: Partial<Record<WorkerDeath['cause'], string>> = {
  out_of_memory: 'raise service::sharding::heap_limit_mib',
  no_heartbeat: 'if it was only busy, raise service::sharding::heartbeat_timeout',
};

export interface WorkerOwner {
  readonly host: Host;
  readonly board: StatusBoard;
  writeLog(line: LogLine): void;
  fatal(reason: string): void;
}

/** One thread number, and the worker that has it now. */
interface Slot {
  worker: WorkerHandle;
  samples: Sample[];
  missedHeartbeats: number;
  snapshot: Promise<void> | undefined;
  /** How often it was restarted since it last ran for long. This sets the back-off. */
  restarts: number;
  startedAt: number;
}

export class Workers implements WorkerEvents {
  readonly taps = new TapHub(() => this.#openTaps());
  #plan: Plan;
  readonly poison = new PoisonBlame();
  readonly #owner: WorkerOwner;
  readonly #quotas: Record<string, SharedArrayBuffer> = {};
  readonly #memoryUse: SharedArrayBuffer;
  readonly #slots: Slot[] = [];
  readonly #forwarder = new Forwarder((thread) => this.at(thread));
  /** The counters of workers that died. */
  #pastSamples: Sample[] = [];
  #heartbeat: NodeJS.Timeout | undefined;
  #isRunning = false;
  /** Restarts and reloads run one at a time, so that no worker is built from a plan that is being replaced. */
  readonly #changes = new SerialQueue();

  constructor(plan: Plan, owner: WorkerOwner) {
    this.#plan = plan;
    this.#owner = owner;
    this.#memoryUse = newMemoryUse(plan.sharding.workers + 1);
  }

  get #assignment(): Parameters<WorkerHandle['build']>[0] {
    return { plan: this.#plan, quotas: this.#quotas, memoryUse: this.#memoryUse };
  }

  get shardCount(): number {
    return this.#plan.sharding.workers;
  }

  /** No request waits for a worker's answer. */
  get isIdle(): boolean {
    return this.#slots.every((slot) => slot.worker.isIdle);
  }

  at(thread: number): WorkerHandle {
    return this.#slots[thread].worker;
  }

  async start(): Promise<void> {
    this.#addQuotas(this.#plan);
    await this.#addWorkers(this.shardCount + Number(needsSolo(this.#plan)));
  }

  /** Starts sending, and the receivers that fetch their own data. A start that fails before this has moved no data. */
  async run(): Promise<void> {
    // Set first, since a backlog may kill one worker before another has answered, and the dead one must be restarted.
    this.#isRunning = true;
    await this.startFlow();
    const everyMs = Math.min(HEARTBEAT_MS, this.#plan.sharding.heartbeat_timeout / 3);
    this.#heartbeat = setInterval(() => this.#checkHeartbeats(everyMs), everyMs);
  }

  startFlow(): Promise<void> {
    return this.#onAll((worker) => worker.call('startFlow'));
  }

  /**
   * Runs `task` with restarts put off. A worker that dies meanwhile is restarted afterwards, with the plan that is
   * current then.
   */
  withoutRestarts<T>(task: () => Promise<T>): Promise<T> {
    return this.#changes.run(task);
  }

  async prepare(plan: Plan): Promise<void> {
    this.#addQuotas(plan);
    // A new solo worker is built from the current plan, in which it has nothing to run. It then reloads like the
    // others.
    const count = this.#slots.length;
    await this.#addWorkers(this.shardCount + Number(needsSolo(plan))).catch(async (error: unknown) => {
      await Promise.all(this.#slots.splice(count).map(({ worker }) => worker.end()));
      throw error;
    });
    await this.#onAll((worker) => worker.call('prepare', { plan, quotas: this.#quotas }));
  }

  commit(plan: Plan, deadline: number): Promise<void> {
    this.#plan = plan;
    return this.onReadyWorkers((worker) => worker.call('commit'), deadline);
  }

  /** Every worker's metrics, not merged. For a worker that is too busy to answer, its last snapshot is used. */
  async samples(): Promise<Sample[]> {
    await within(Promise.all(this.#slots.map((slot) => this.#snapshot(slot))), HEARTBEAT_MS);
    return [...this.#pastSamples, ...this.#slots.flatMap((slot) => slot.samples)];
  }

  async beginShutdown(deadline: number): Promise<void> {
    this.#stopRestarts();
    await this.onReadyWorkers((worker) => worker.call('beginShutdown'), deadline);
  }

  async end(): Promise<void> {
    this.#stopRestarts();
    // Piscina loads a worker's code by `require`, and Node 20 can abort the process if the thread is ended meanwhile.
    await within(Promise.all(this.#slots.map((slot) => slot.worker.loaded)), END_TIMEOUT_MS);
    await within(Promise.all(this.#slots.map((slot) => slot.worker.end())), HEARTBEAT_MS);
  }

  message(from: WorkerHandle, message: Exclude<FromWorker, { kind: 'done' }>): void {
    if (message.kind === 'log') this.#owner.writeLog(message.line);
    else if (message.kind === 'tapped') this.taps.pass(message.tapped);
    else if (message.kind === 'status') this.#owner.board.report(from.thread, message.component, message.event);
    else if (message.kind === 'close') from.streams.get(message.stream)?.();
    else this.#forwarder.forward(from, message);
  }

  died(worker: WorkerHandle, { cause, reason }: WorkerDeath): void {
    if (worker.isEnded) return;
    const ending = worker.end();
    if (!this.#isRunning) return;
    const { log, metrics } = this.#owner.host;
    log.error('A worker stopped and is restarted; its unanswered requests fail as retryable', {
      worker: worker.thread,
      reason,
      advice: ADVICE[cause],
    });
    metrics.counter('sluice_worker_restarts', { worker: String(worker.thread) }).value++;
    void this.#restart(this.#slots[worker.thread], ending, this.#owner.board.threadDied(worker.thread));
  }

  #stopRestarts(): void {
    this.#isRunning = false;
    clearInterval(this.#heartbeat);
    this.#forwarder.stop();
  }

  #openTaps(): void {
    // A worker that dies meanwhile gets the rates again when it is restarted.
    for (const { worker } of this.#slots) if (worker.isReady) worker.call('openTaps', this.taps.rates).catch(() => {});
  }

  #addQuotas({ exporters }: Plan): void {
    for (const { id, deliveries } of exporters) {
      for (const { signal, settings } of deliveries)
        this.#quotas[queueKey(id, signal, settings.queue.storage)] ??= newQuotaMemory(this.shardCount + 1);
    }
  }

  async #addWorkers(count: number): Promise<void> {
    const first = this.#slots.length;
    for (let thread = first; thread < count; thread++) {
      // The counter is made at zero, so that an alert sees the first restart.
      this.#owner.host.metrics.counter('sluice_worker_restarts', { worker: String(thread) });
      const fresh = { samples: [], missedHeartbeats: 0, snapshot: undefined, restarts: 0 };
      this.#slots.push({ ...fresh, worker: this.#spawn(thread), startedAt: Date.now() });
    }
    await this.#onAll((worker) => worker.build(this.#assignment), this.#slots.slice(first));
    this.#openTaps();
  }

  #spawn(thread: number): WorkerHandle {
    return new WorkerHandle(thread, this.#plan.sharding.heap_limit_mib, this);
  }

  async #restart(slot: Slot, ending: Promise<void>, forgetStatus: () => void): Promise<void> {
    const { thread } = slot.worker;
    this.#pastSamples = mergeSamples([
      ...this.#pastSamples,
      ...slot.samples.filter((sample) => sample.type !== 'gauge'),
    ]);
    slot.samples = [];
    if (!(await within(ending, END_TIMEOUT_MS)))
      return this.#owner.fatal(`worker ${thread} is stuck and cannot be ended`);
    if (Date.now() - slot.startedAt > RESTART.maxInterval) slot.restarts = 0;
    await sleep(backoffMs(RESTART, slot.restarts + 1));
    await this.withoutRestarts(() => this.#rebuild(slot));
    if (slot.worker.isReady) forgetStatus();
  }

  async #rebuild(slot: Slot): Promise<void> {
    const { thread } = slot.worker;
    if (!this.#isRunning) return;
    const worker = this.#spawn(thread);
    Object.assign(slot, {
      worker,
      missedHeartbeats: 0,
      snapshot: undefined,
      restarts: slot.restarts + 1,
      startedAt: Date.now(),
    });
    try {
      await worker.build(this.#assignment);
      if (worker.isReady) this.#forwarder.resume(thread);
      await worker.call('startFlow');
      await worker.call('configApplied');
      this.#openTaps();
      this.#owner.host.log.info('The worker is running again', { worker: thread });
    } catch (error) {
      this.died(worker, deathBy(error));
    }
  }

  #snapshot(slot: Slot): Promise<void> | undefined {
    const { worker } = slot;
    if (worker.isEnded) return undefined;
    slot.snapshot ??= worker.call('snapshot').then(
      (samples) => void (worker.isEnded || Object.assign(slot, { samples, missedHeartbeats: 0, snapshot: undefined })),
      () => {},
    );
    return slot.snapshot;
  }

  /** Missed heartbeats are counted and not timed, so that a pause of the main thread is not blamed on a worker. */
  #checkHeartbeats(everyMs: number): void {
    const timeoutMs = this.#plan.sharding.heartbeat_timeout;
    for (const slot of this.#slots) {
      if (!slot.worker.isReady) continue;
      if (slot.missedHeartbeats++ * everyMs > timeoutMs)
        this.died(slot.worker, { cause: 'no_heartbeat', reason: `it did not answer for ${timeoutMs} ms` });
      else void this.#snapshot(slot);
    }
  }

  /** Runs `task` on the workers, except those that wait for a restart. Throws a StartError if one fails. */
  async #onAll(task: (worker: WorkerHandle) => Promise<unknown>, slots = this.#slots): Promise<void> {
    const workers = slots.map((slot) => slot.worker).filter((worker) => !worker.isEnded || !this.#isRunning);
    await Promise.all(workers.map(task)).catch((error: unknown) => {
      throw new StartError(messageOf(error));
    });
  }

  /** Runs `task` on the ready workers. One that fails or hangs does not keep the others from stopping or reloading. */
  async onReadyWorkers(task: (worker: WorkerHandle) => Promise<unknown>, deadline: number): Promise<void> {
    const living = this.#slots.map((slot) => slot.worker).filter((worker) => worker.isReady);
    const report = (error: unknown): void =>
      this.#owner.host.log.error('A worker failed while stopping or reloading', { error: messageOf(error) });
    await within(
      Promise.all(living.map((worker) => task(worker).catch(report))),
      deadline + 2 * HEARTBEAT_MS - Date.now(),
    );
  }
}
