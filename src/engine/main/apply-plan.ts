// Takes a running gateway from one plan to the next. All that can fail is tried while the old graph still has the data.
import { messageOf, StartError } from '../../base/errors.ts';
import { within } from '../../base/wait.ts';
import type { Host } from '../host.ts';
import type { Listeners } from '../ingress/listeners.ts';
import { unchanged, whyRestart } from '../plan/changes.ts';
import type { Plan } from '../plan/plan.ts';
import type { OwnTelemetry } from './own-telemetry.ts';
import { stopGraph } from './shutdown.ts';
import type { Workers } from './workers.ts';

/** For a worker to start the new graph's components. */
const PREPARE_MS = 30_000;
/** For each later step. A worker that takes longer is left to its heartbeat. */
const STEP_MS = 15_000;
/** For what a stage held to reach another worker, when one runs a stage. */
const FORWARD_MS = 1000;

export interface Parts {
  readonly host: Host;
  readonly workers: Workers;
  readonly listeners: Listeners;
  readonly telemetry: OwnTelemetry;
  fatal(reason: string): void;
}

async function prepare({ host, workers, listeners, telemetry }: Parts, from: Plan, to: Plan): Promise<void> {
  await host.prepare(to.extensions, unchanged(from, to));
  await listeners.probe(to.receivers);
  if (!(await within(workers.prepare(to), PREPARE_MS)))
    throw new StartError(`the new components did not start within ${PREPARE_MS / 1000}s`);
  await telemetry.prepare(to.telemetry);
}

async function discard({ host, workers, telemetry }: Parts): Promise<void> {
  await workers.onLiving((worker) => worker.call('discard'), Date.now() + STEP_MS);
  for (const part of [host, telemetry]) {
    await part.discard().catch((error: unknown) => {
      host.log.error('What made way for the new config could not be started again', { error: messageOf(error) });
    });
  }
}

/** Throws what only shows once the new graph has the data: a port that was taken meanwhile, a source that fails. */
async function commit({ host, workers, listeners, telemetry }: Parts, from: Plan, to: Plan): Promise<void> {
  const stages = [...from.connectors, ...from.pipelines.flatMap(({ processors }) => processors)];
  const forwardMs = stages.some(({ singleton }) => singleton) ? FORWARD_MS : 0;
  await workers.commit(to, Date.now() + STEP_MS);
  telemetry.commit();
  host.commit();
  const [listened] = await Promise.allSettled([listeners.change(to.receivers)]);
  await stopGraph(workers, () => Date.now() + forwardMs, Date.now() + STEP_MS);
  await workers.onLiving((worker) => worker.call('retire'), Date.now() + STEP_MS);
  await host.retire();
  if (listened.status === 'rejected') throw listened.reason;
  if (!(await within(workers.startSources(), PREPARE_MS)))
    throw new StartError(`the new receivers did not start within ${PREPARE_MS / 1000}s`);
}

/** What it throws says why the gateway still runs `from`. */
export async function changeOver(parts: Parts, from: Plan, to: Plan): Promise<void> {
  const restart = whyRestart(from, to);
  if (restart) throw new StartError(restart);
  await parts.workers.withoutRestarts(async () => {
    try {
      await prepare(parts, from, to);
    } catch (error) {
      await discard(parts);
      throw error;
    }
    try {
      await commit(parts, from, to);
    } catch (error) {
      await prepare(parts, to, from)
        .then(() => commit(parts, to, from))
        .catch((again: unknown) => parts.fatal(`neither the new config nor the last one starts: ${messageOf(again)}`));
      throw error;
    }
  });
}
