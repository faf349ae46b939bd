// A Piscina worker. Each export is a task that the main thread runs by name. Data goes by a port of its own, since a
// task costs 44 µs and a message 17.

import { setTimeout as sleep } from 'node:timers/promises';
import type { MessagePort } from 'node:worker_threads';
import { systemClock } from '../../base/clock.ts';
import { SerialQueue } from '../../base/serial-queue.ts';
import { Logger } from '../../base/telemetry/log.ts';
import type { Sample } from '../../base/telemetry/metrics.ts';
import type { TapRates } from '../../contract/tap.ts';
import { unavailable } from '../../otlp/refusal.ts';
import { Admission } from '../delivery/admission.ts';
import { Host } from '../host.ts';
import { type FromWorker, Mailbox, type ToWorker } from '../messages.ts';
import type { Plan, Quotas } from '../plan/plan.ts';
import type { PoisonFindings } from '../poison/blame.ts';
import { CurrentWork } from '../poison/current-work.ts';
import { QueueGuard } from '../poison/queue-guard.ts';
import { Deliveries } from './deliveries.ts';
import type { Surroundings } from './graph.ts';
import { Graphs } from './graphs.ts';
import { Inbox } from './inbox.ts';
import { Queues } from './queues.ts';
import { Remote } from './remote.ts';
import { Taps } from './taps.ts';

export interface Assignment {
  readonly plan: Plan;
  /** A shard's number, or `workers` for the solo worker. */
  readonly thread: number;
  readonly quotas: Quotas;
  readonly port: MessagePort;
  /** The memory of this worker's `CurrentWork`. */
  readonly currentWork: SharedArrayBuffer;
  readonly findings: PoisonFindings;
}

/** At the end of a drain, how long what is in flight has to be answered. */
const LAST_ANSWERS_MS = 1000;

let around: Surroundings;
let graphs: Graphs;
let inbox: Inbox;
let mailbox: Mailbox<FromWorker, ToWorker>;

const steps = new SerialQueue();

/** The main thread gives up on a slow step of a reload, but the next must still come after it. */
function inTurn(step: () => Promise<void>): Promise<void> {
  // What its components have said of their status goes out before the answer does.
  return steps.run(step).finally(mailbox.flush);
}

async function until(isDone: () => boolean, deadline: number): Promise<void> {
  while (!isDone() && Date.now() < deadline) await sleep(5);
}

/** Never ends, so that the main thread hears when the worker does. */
export default function live(): Promise<never> {
  return new Promise(() => {});
}

export async function build({ plan, thread, quotas, port, currentWork, findings }: Assignment): Promise<void> {
  const { workers, max_in_flight_mib } = plan.sharding;
  const info =
    thread < workers
      ? ({ role: 'shard', index: thread, count: workers } as const)
      : ({ role: 'solo', index: 0, count: 1 } as const);
  const work = new CurrentWork(currentWork);
  mailbox = new Mailbox(port, (message) => {
    if (message.kind === 'request' || message.kind === 'batch') work.beginIncoming(message.id);
    inbox.receive(message);
    work.end();
  });
  const log = new Logger(plan.telemetry.logs, (line) => mailbox.send({ kind: 'log', line }));
  const host = new Host(info, log, (component, event) => mailbox.send({ kind: 'status', component, event }));
  const admission = new Admission(systemClock);
  const taps = new Taps((tapped) => mailbox.send({ kind: 'tapped', tapped }));
  around = {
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
    load: { bytes: 0 },
  };
  graphs = new Graphs(around);
  inbox = new Inbox(graphs, around, max_in_flight_mib * 2 * 1024 * 1024, (message) => mailbox.send(message));
  await graphs.prepare(plan, quotas);
  await graphs.commit();
}

export function startSources(): Promise<void> {
  return inTurn(() => graphs.startSources());
}

export function prepare({ plan, quotas }: Pick<Assignment, 'plan' | 'quotas'>): Promise<void> {
  return inTurn(() => graphs.prepare(plan, quotas));
}

export function commit(): Promise<void> {
  return inTurn(() => graphs.commit());
}

export function discard(): Promise<void> {
  return inTurn(() => graphs.discard());
}

export function retire(): Promise<void> {
  return inTurn(() => graphs.retire());
}

export function openTaps(rates: TapRates): void {
  around.taps.open(rates);
}

/** Also the heartbeat. */
export function snapshot(): Sample[] {
  return around?.host.metrics.snapshot() ?? [];
}

/** The first step of stopping: nothing waits for room or for a batch to fill any more. */
export function hurry(): void {
  around.admission.close(unavailable('the gateway is stopping'));
  graphs.shutDown();
  for (const delivery of around.deliveries.sending) delivery.drain();
}

/** Returns how many stages there are to stop. */
export async function stopReceivers(deadline: number): Promise<number> {
  await graphs.stopReceivers();
  await until(() => around.remote.isIdle, deadline);
  return graphs.leaving?.stages.length ?? 0;
}

/** All workers stop one stage at a time, since what it held may go to another worker. */
export async function stopStage({ index, deadline }: { index: number; deadline: number }): Promise<void> {
  const stage = graphs.leaving?.stages[index];
  if (stage) await around.host.stop(stage);
  await until(() => around.remote.isIdle, deadline);
}

export async function finish(deadline: number): Promise<void> {
  const { sending } = around.deliveries;
  await until(() => sending.every((delivery) => delivery.isQuiet), deadline - LAST_ANSWERS_MS);
  await around.deliveries.stop(Math.max(0, deadline - Date.now()));
  await around.host.stopExtensions();
  mailbox.flush();
}
