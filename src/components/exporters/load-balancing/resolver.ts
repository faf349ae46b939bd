// What the resolvers share: how they report their results, and a polling loop.

import type { Timer } from '../../../base/clock.ts';
import { messageOf } from '../../../base/errors.ts';
import type { Lifecycle } from '../../../contract/lifecycle.ts';
import type { Context } from '../../../contract/runtime.ts';

/** Receives a resolver's results. After a failure, the backends that were last found stay in use. */
export interface ResolverListener {
  found(backends: readonly string[]): void;
  failed(reason: string): void;
}

/**
 * Calls `lookUp` at an interval. `start` waits for the first result, but a failure does not keep the gateway from
 * starting.
 */
export function polling(
  { interval, timeout }: { interval: number; timeout: number },
  { clock }: Context,
  listener: ResolverListener,
  lookUp: (signal: AbortSignal) => Promise<string[]>,
): Lifecycle {
  /** The timeout of the look-up in flight, or the wait before the next one. */
  let timer: Timer | undefined;
  let inFlight: AbortController | undefined;
  let isStopped = false;

  // The system's look-up cannot be cancelled, and occupies a thread that disk syncs need too. So after a timeout, the
  // next look-up still waits until this one has ended.
  async function poll(onTimeout: () => void): Promise<void> {
    const controller = new AbortController();
    inFlight = controller;
    timer = clock.after(timeout, () => {
      listener.failed(`no answer within ${timeout} ms`);
      controller.abort();
      onTimeout();
    });
    try {
      const backends = await lookUp(controller.signal);
      if (!isStopped) listener.found(backends);
    } catch (error) {
      if (!isStopped && !controller.signal.aborted) listener.failed(messageOf(error));
    }
    timer.cancel();
    if (!isStopped) timer = clock.after(interval, () => void poll(() => {}));
  }

  return {
    start: () => new Promise((resolve) => void poll(resolve).then(resolve)),
    stop() {
      isStopped = true;
      timer?.cancel();
      inFlight?.abort();
    },
  };
}
