// Stops a graph on all workers from upstream to downstream, so that the data that a component holds can still be passed
// on.
import { setTimeout as sleep } from 'node:timers/promises';
import type { Workers } from './workers.ts';

/** How long the requests that were already accepted have to pass the graph before it stops. */
const LAST_REQUESTS_MS = 1000;

async function untilIdle(workers: Workers, deadline: number): Promise<void> {
  while (!workers.isIdle && Date.now() < deadline) await sleep(5);
}

/**
 * Stops the receivers, then each processor and connector. Each step waits until `forwardDeadline` for forwarded
 * batches.
 */
export async function stopGraph(workers: Workers, forwardDeadline: () => number, deadline: number): Promise<void> {
  let stages = 0;
  await workers.onReadyWorkers(async (worker) => {
    stages = await worker.call('stopReceivers', forwardDeadline());
  }, deadline);
  for (let index = stages - 1; index >= 0; index--)
    await workers.onReadyWorkers(
      (worker) => worker.call('stopStage', { index, deadline: forwardDeadline() }),
      deadline,
    );
}

/** After the listeners have stopped: stops the graph, sends what can be sent, and closes the queues. */
export async function drain(workers: Workers, deadline: number): Promise<void> {
  // Stopping the graph gets at most half of the time, since some senders may be waiting for a backend that is down.
  const forwardDeadline = (Date.now() + deadline) / 2;
  await untilIdle(workers, Math.min(forwardDeadline, Date.now() + LAST_REQUESTS_MS));
  await stopGraph(workers, () => forwardDeadline, forwardDeadline);
  await untilIdle(workers, forwardDeadline);
  await workers.onReadyWorkers((worker) => worker.call('finish', deadline), deadline);
  // The final snapshot, for the last push of metrics.
  await workers.samples();
}
