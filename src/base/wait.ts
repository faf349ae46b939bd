// Bounded waits: a pause on a clock, a pause that can be aborted, and a timeout on a promise.
import { setTimeout as sleep } from 'node:timers/promises';
import { type Clock, MAX_DELAY_MS } from './clock.ts';

/** With 0, it gives the event loop one turn. */
export const sleepOn = (clock: Clock, ms: number): Promise<void> => new Promise((resolve) => clock.after(ms, resolve));

/** Ends early, without an error, when `signal` aborts. */
export const pause = (ms: number, signal: AbortSignal): Promise<void> =>
  sleep(Math.min(ms, MAX_DELAY_MS), undefined, { signal }).catch(() => {});

/**
 * True when `work` resolves within `ms`, false when the time runs out first. It rejects if `work` does in that time.
 */
export function within(work: Promise<unknown>, ms: number): Promise<boolean> {
  return new Promise((resolve, reject) => {
    const timer = setTimeout(resolve, Math.min(Math.max(0, ms), MAX_DELAY_MS), false);
    void work.then(() => resolve(true), reject).finally(() => clearTimeout(timer));
  });
}
