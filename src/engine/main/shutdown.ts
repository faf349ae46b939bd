// The order in which workers stop a graph, so that what each part holds still has somewhere to go.
import { setTimeout as sleep } from 'node:timers/promises';
import type { Workers } from './workers.ts';

/** For the requests that were let in to pass the graph before it stops. */
const LAST_REQUESTS_MS = 1000;

async function untilIdle(workers: Workers, deadline: number): Promise<void> {
  while (!workers.isIdle && Date.now() < deadline) await sleep(5);
}

/** Stops the receivers, then each stage, of the graph that is leaving. What each held is passed on by `handedOnBy`. */
export async function stopGraph(workers: Workers, handedOnBy: () => number, deadline: number): Promise<void> {
  let stages = 0;
  await workers.onLiving(async (worker) => {
    stages = await worker.call('stopReceivers', handedOnBy());
  }, deadline);
  for (let index = stages - 1; index >= 0; index--)
    await workers.onLiving((worker) => worker.call('stopStage', { index, deadline: handedOnBy() }), deadline);
}

/** After intake has stopped: lets each stage pass on what it holds, drains what it can, and closes the queues. */
export async function drain(workers: Workers, deadline: number): Promise<void> {
  // Half the time at most, since some senders may be waiting for a backend that is down.
  const handedOnBy = (Date.now() + deadline) / 2;
  await untilIdle(workers, Math.min(handedOnBy, Date.now() + LAST_REQUESTS_MS));
  await stopGraph(workers, () => handedOnBy, handedOnBy);
  await untilIdle(workers, handedOnBy);
  await workers.onLiving((worker) => worker.call('finish', deadline), deadline);
  // For the last push.
  await workers.samples();
}
