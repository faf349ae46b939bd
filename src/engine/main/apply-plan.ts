// Takes a running gateway from one plan to the next, in two phases. `prepare` tries all that can be tried while the old
// graph still handles the data, and `commit` switches to the new graph.
import { messageOf, StartError } from '../../base/errors.ts';
import { within } from '../../base/wait.ts';
import type { Host } from '../host.ts';
import type { Listeners } from '../ingress/listeners.ts';
import { unchanged, whyRestart } from '../plan/changes.ts';
import type { Plan } from '../plan/plan.ts';
import type { OwnTelemetry } from './own-telemetry.ts';
import { stopGraph } from './shutdown.ts';
import type { Workers } from './workers.ts';

/** How long a worker has to start the new graph's components. */
const PREPARE_MS = 30_000;
/**
 * How long each later step may take. The reload then goes on, and the heartbeat decides whether the slow worker is
 * dead.
 */
const STEP_MS = 15_000;
/** When the solo worker runs a processor or connector: how long the data that a stopping stage held has to reach it. */
const FORWARD_MS = 1000;

/** The parts of the gateway that a plan is applied to. */
export interface PlanTargets {
  readonly host: Host;
  readonly workers: Workers;
  readonly listeners: Listeners;
  readonly telemetry: OwnTelemetry;
  fatal(reason: string): void;
}

async function prepare({ host, workers, listeners, telemetry }: PlanTargets, from: Plan, to: Plan): Promise<void> {
  await host.prepare(to.extensions, unchanged(from, to));
  await listeners.probe(to.receivers);
  if (!(await within(workers.prepare(to), PREPARE_MS)))
    throw new StartError(`the new components did not start within ${PREPARE_MS / 1000}s`);
  await telemetry.prepare(to.telemetry);
}

async function discard({ host, workers, telemetry }: PlanTargets): Promise<void> {
  await workers.onReadyWorkers((worker) => worker.call('discard'), Date.now() + STEP_MS);
  for (const target of [host, telemetry]) {
    await target.discard().catch((error: unknown) => {
      host.log.error('What made way for the new config could not be started again', { error: messageOf(error) });
    });
  }
}

/**
 * Throws for a failure that `prepare` could not foresee: a port that was taken meanwhile, or a receiver that fails to
 * start.
 */
async function commit({ host, workers, listeners, telemetry }: PlanTargets, from: Plan, to: Plan): Promise<void> {
  const stages = [...from.connectors, ...from.pipelines.flatMap(({ processors }) => processors)];
  const forwardMs = stages.some(({ singleton }) => singleton) ? FORWARD_MS : 0;
  await workers.commit(to, Date.now() + STEP_MS);
  telemetry.commit();
  host.commit();
  const [listened] = await Promise.allSettled([listeners.change(to.receivers)]);
  await stopGraph(workers, () => Date.now() + forwardMs, Date.now() + STEP_MS);
  await workers.onReadyWorkers((worker) => worker.call('retire'), Date.now() + STEP_MS);
  await host.retire();
  if (listened.status === 'rejected') throw listened.reason;
  if (!(await within(workers.startFlow(), PREPARE_MS)))
    throw new StartError(`the new receivers did not start within ${PREPARE_MS / 1000}s`);
}

/** The last step of a start-up or reload, when nothing can refuse the config any more: see `Lifecycle`. */
export async function announceApplied({ host, workers }: PlanTargets): Promise<void> {
  await workers.onReadyWorkers((worker) => worker.call('configApplied'), Date.now() + STEP_MS);
  await host.configApplied();
}

/** If this throws, the gateway still runs `from`, and the error says why. */
export async function applyPlan(targets: PlanTargets, from: Plan, to: Plan): Promise<void> {
  const restart = whyRestart(from, to);
  if (restart) throw new StartError(restart);
  await targets.workers.withoutRestarts(async () => {
    try {
      await prepare(targets, from, to);
    } catch (error) {
      await discard(targets);
      throw error;
    }
    try {
      await commit(targets, from, to);
    } catch (error) {
      await prepare(targets, to, from)
        .then(() => commit(targets, to, from))
        .then(() => announceApplied(targets))
        .catch((again: unknown) =>
          targets.fatal(`neither the new config nor the last one starts: ${messageOf(again)}`),
        );
      throw error;
    }
    await announceApplied(targets);
  });
}
