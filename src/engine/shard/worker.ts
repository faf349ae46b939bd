// The entry point of a worker thread. Each export is a Piscina task that the main thread runs by name. Data arrives on
// a separate port, since a task costs 44 µs and a message 17 µs.

import { setTimeout as sleep } from 'node:timers/promises';
import type { MessagePort } from 'node:worker_threads';
import { limitHeapGrowth } from '../../base/addon/garbage.ts';
import { systemClock } from '../../base/clock.ts';
import { SerialQueue } from '../../base/serial-queue.ts';
import { Logger } from '../../base/telemetry/log.ts';
import type { Sample } from '../../base/telemetry/metrics.ts';
import type { TapRates } from '../../contract/tap.ts';
import { TICK_MS } from '../../net/budget.ts';
import type { ReceiverAccount } from '../../net/budget-accounts.ts';
import { unavailable } from '../../otlp/refusal.ts';
import { Admission } from '../delivery/admission.ts';
import { Host } from '../host.ts';
import { MemoryUse } from '../memory-use.ts';
import { type FromWorker, Mailbox, type ToWorker } from '../messages.ts';
import type { Plan, Quotas } from '../plan/plan.ts';
import type { PoisonFindings } from '../poison/blame.ts';
import { CurrentWork } from '../poison/current-work.ts';
import { QueueGuard } from '../poison/queue-guard.ts';
import { Deliveries } from './deliveries.ts';
import { Graphs } from './graphs.ts';
import { Inbox } from './inbox.ts';
import { Queues } from './queues.ts';
import { Remote } from './remote.ts';
import { Taps } from './taps.ts';
import type { WorkerContext } from './worker-context.ts';

export interface Assignment {
  readonly plan: Plan;
  /** A shard's number, or `workers` for the solo worker. */
  readonly thread: number;
  readonly quotas: Quotas;
  readonly port: MessagePort;
  /** The memory of this worker's `CurrentWork`. */
  readonly currentWork: SharedArrayBuffer;
  /** The memory of all workers' `MemoryUse`. */
  readonly memoryUse: SharedArrayBuffer;
  readonly findings: PoisonFindings;
}

/** At the end of a shutdown, requests in flight have this long to be answered. */
const LAST_ANSWERS_MS = 1000;
const MIB = 1024 * 1024;

let worker: WorkerContext;
let graphs: Graphs;
let inbox: Inbox;
let preparedPlan: Plan;
let ticker: NodeJS.Timeout;
let mailbox: Mailbox<FromWorker, ToWorker>;
/** The accounts of the receivers that listen and go on doing so, each with the function that removes its gauge. */
let accounts = new Map<ReceiverAccount, () => void>();

const steps = new SerialQueue();

/**
 * Runs the steps of a reload one at a time, since the main thread may stop waiting for a slow step and send the next.
 */
function inOrder(step: () => Promise<void>): Promise<void> {
  // The flush sends the components' status reports before the step's result.
  return steps.run(step).finally(mailbox.flush);
}

async function until(isDone: () => boolean, deadline: number): Promise<void> {
  while (!isDone() && Date.now() < deadline) await sleep(5);
}

/** No batch is on its way to another worker, or still has slices to send through the graph that is stopping. */
const isStoppingGraphIdle = (): boolean => worker.remote.isIdle && graphs.stopping?.slicer.isIdle !== false;

function openAccounts({ receivers }: Pick<Plan, 'receivers'>): void {
  const { budget } = inbox.gate;
  for (const removeGauge of accounts.values()) removeGauge();
  accounts = new Map();
  for (const { id, listeners } of receivers) {
    if (listeners.length === 0) continue;
    const account = budget.receiver(id);
    const labels = { receiver: id };
    accounts.set(
      account,
      worker.host.metrics.gauge('sluice_receiver_processing_bytes', labels, () => account.used),
    );
  }
  budget.receiverCount = accounts.size || 1;
}

function prepareGraph(plan: Plan, quotas: Quotas): Promise<void> {
  preparedPlan = plan;
  return graphs.prepare(plan, quotas);
}

function commitGraph(): Promise<void> {
  openAccounts(preparedPlan);
  return graphs.commit();
}

/** This task never ends, so its failure tells the main thread that the worker has died. */
export default function live(): Promise<never> {
  return new Promise(() => {});
}

/** Sets up the worker and its first graph. */
export async function build({
  plan,
  thread,
  quotas,
  port,
  currentWork,
  memoryUse,
  findings,
}: Assignment): Promise<void> {
  const { workers, max_in_flight_mib, max_request_memory_mib } = plan.sharding;
  const info =
    thread < workers
      ? ({ role: 'shard', index: thread, count: workers } as const)
      : ({ role: 'solo', index: 0, count: 1 } as const);
  const work = new CurrentWork(currentWork);
  mailbox = new Mailbox(port, (message) => inbox.receive(message));
  const log = new Logger(plan.telemetry.logs, (line) => mailbox.send({ kind: 'log', line }));
  const host = new Host(info, log, (component, event) => mailbox.send({ kind: 'status', component, event }));
  const admission = new Admission(systemClock, max_request_memory_mib * MIB);
  const taps = new Taps((tapped) => mailbox.send({ kind: 'tapped', tapped }));
  worker = {
    taps,
    host,
    admission,
    deliveries: new Deliveries(
      host,
      new Queues(thread),
      admission,
      taps,
      (queue, key) => new QueueGuard(queue, key, work, findings),
    ),
    remote: new Remote(thread, (message, moved) => mailbox.send(message, moved)),
  };
  graphs = new Graphs(worker);
  // Each worker has half of the setting, so two shards have as much for processing as the listeners have for reading.
  const limit = (max_in_flight_mib * MIB) / 2;
  const settings = {
    clock: systemClock,
    limit,
    maxRequestBytes: admission.maxRequestBytes,
    memoryUse: new MemoryUse(memoryUse, thread, limit * Math.max(2, workers), systemClock),
    currentWork: work,
  };
  inbox = new Inbox(graphs, worker, settings, (message) => mailbox.send(message));
  ticker = setInterval(() => {
    inbox.gate.budget.tick();
    limitHeapGrowth();
  }, TICK_MS).unref();
  await prepareGraph(plan, quotas);
  await commitGraph();
}

export function startFlow(): Promise<void> {
  return inOrder(() => graphs.startFlow());
}

export function prepare({ plan, quotas }: Pick<Assignment, 'plan' | 'quotas'>): Promise<void> {
  return inOrder(() => prepareGraph(plan, quotas));
}

export function commit(): Promise<void> {
  return inOrder(commitGraph);
}

export function discard(): Promise<void> {
  return inOrder(() => graphs.discard());
}

export function retire(): Promise<void> {
  return inOrder(() => graphs.retire());
}

export function configApplied(): Promise<void> {
  return inOrder(() => worker.host.configApplied());
}

export function openTaps(rates: TapRates): void {
  worker.taps.open(rates);
}

/** Returns this worker's metrics. An answer is also the worker's heartbeat. */
export function snapshot(): Sample[] {
  return worker?.host.metrics.snapshot() ?? [];
}

/** The first step of stopping: nothing waits for room or for a batch to fill any more. */
export function beginShutdown(): void {
  worker.admission.close(unavailable('the gateway is stopping'));
  graphs.shutDown();
  openAccounts({ receivers: [] });
  for (const delivery of worker.deliveries.sending) delivery.drain();
}

/** Stops the receivers of the graph that is stopping. Returns how many processors and connectors that graph has. */
export async function stopReceivers(deadline: number): Promise<number> {
  // What was read from a stream cannot be sent again, so it must pass its receiver before that stops.
  if (accounts.size === 0) await until(() => inbox.gate.isIdle, Math.min(deadline, Date.now() + LAST_ANSWERS_MS));
  inbox.gate.flush(({ receiver }) => !accounts.has(receiver));
  await graphs.stopReceivers();
  await until(isStoppingGraphIdle, deadline);
  return graphs.stopping?.stages.length ?? 0;
}

/**
 * Stops one processor or connector. All workers do so in step, since the data that it held may go to another worker.
 */
export async function stopStage({ index, deadline }: { index: number; deadline: number }): Promise<void> {
  const stage = graphs.stopping?.stages[index];
  if (stage) await worker.host.stop(stage);
  await until(isStoppingGraphIdle, deadline);
}

/** The last step of stopping: sends what it can until the deadline, then closes the queues. */
export async function finish(deadline: number): Promise<void> {
  const { sending } = worker.deliveries;
  await until(() => sending.every((delivery) => delivery.isQuiet), deadline - LAST_ANSWERS_MS);
  await worker.deliveries.stop(Math.max(0, deadline - Date.now()));
  await worker.host.stopExtensions();
  clearInterval(ticker);
  mailbox.flush();
}
