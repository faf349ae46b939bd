import type { Clock } from '../base/clock.ts';
import { messageOf } from '../base/errors.ts';
import type { ExportRequest } from './export-request.ts';
import type { Outcome } from './outcome.ts';
import type { Exporter } from './runtime.ts';

/** Sends once. `done` is called exactly once, later, and no later than the request's timeout. Returns a way to cancel. */
export function attempt(
  exporter: Exporter,
  request: ExportRequest,
  clock: Clock,
  done: (outcome: Outcome) => void,
): (reason: string) => void {
  let isOver = false;
  const finish = (outcome: Outcome): void => {
    if (isOver) return;
    isOver = true;
    timer?.cancel();
    request.end();
    done(outcome);
  };
  const cancel = (reason: string): void => {
    finish({ kind: 'retry', reason });
    request.cancel();
  };
  const { timeoutMs } = request;
  const timer =
    timeoutMs > 0 ? clock.after(timeoutMs, () => cancel(`no answer within the timeout of ${timeoutMs} ms`)) : undefined;
  const send = async (): Promise<Outcome> => exporter.send(request);
  send().then(finish, (error: unknown) => finish({ kind: 'retry', reason: messageOf(error) }));
  return cancel;
}
