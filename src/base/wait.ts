import { setTimeout } from 'node:timers/promises';

/** Ends early, without an error, when `signal` aborts. */
export const pause = (ms: number, signal: AbortSignal): Promise<void> =>
  setTimeout(Math.min(ms, 2 ** 31 - 1), undefined, { signal }).catch(() => {});

/** Waits for `work`, but no longer than `ms`. */
export async function atMost(ms: number, work: Promise<unknown>): Promise<void> {
  const timer = new AbortController();
  await Promise.race([work, pause(ms, timer.signal)]).finally(() => timer.abort());
}
