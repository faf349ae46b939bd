import type { Timer } from '../../../base/clock.ts';
import { messageOf } from '../../../base/errors.ts';
import type { Lifecycle } from '../../../contract/lifecycle.ts';
import type { Context } from '../../../contract/runtime.ts';

/** What a resolver tells. After a failure the backends last found stay in use. */
export interface Findings {
  found(backends: readonly string[]): void;
  failed(reason: string): void;
}

/** Asks again and again. `start` waits for the first answer, but a failure does not keep the gateway from starting. */
export function polling(
  { interval, timeout }: { interval: number; timeout: number },
  { clock }: Context,
  findings: Findings,
  ask: (signal: AbortSignal) => Promise<string[]>,
): Lifecycle {
  /** The timeout of the question that is out, or the wait for the next. */
  let timer: Timer | undefined;
  let asking: AbortController | undefined;
  let isStopped = false;

  // The system's look-up cannot be cancelled, and holds a thread that syncs need too. So a late one is waited for.
  async function poll(tooLate: () => void): Promise<void> {
    const late = new AbortController();
    asking = late;
    timer = clock.after(timeout, () => {
      findings.failed(`no answer within ${timeout} ms`);
      late.abort();
      tooLate();
    });
    try {
      const backends = await ask(late.signal);
      if (!isStopped) findings.found(backends);
    } catch (error) {
      if (!isStopped && !late.signal.aborted) findings.failed(messageOf(error));
    }
    timer.cancel();
    if (!isStopped) timer = clock.after(interval, () => void poll(() => {}));
  }

  return {
    start: () => new Promise((resolve) => void poll(resolve).then(resolve)),
    stop() {
      isStopped = true;
      timer?.cancel();
      asking?.abort();
    },
  };
}
