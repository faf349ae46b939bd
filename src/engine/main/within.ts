import { setTimeout as sleep } from 'node:timers/promises';

/** Resolves when `promise` does, or after `ms`. True in the first case. */
export async function within(promise: Promise<unknown>, ms: number): Promise<boolean> {
  const timeout = new AbortController();
  const late = sleep(Math.max(0, ms), false, { signal: timeout.signal }).catch(() => false);
  return Promise.race([promise.then(() => true), late]).finally(() => timeout.abort());
}
