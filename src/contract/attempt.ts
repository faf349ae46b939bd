import type { Clock, Timer } from '../base/clock.ts';
import type { ExportRequest } from './export-request.ts';
import { failureOf } from './failure-cause.ts';
import type { FailureCause, Outcome } from './outcome.ts';
import type { Exporter } from './runtime.ts';

/** How long a client gets to report an answer whose end did not come within the timeout. */
const CUT_ANSWER_MS = 100;

/**
 * Has the exporter send the request once, and turns a thrown error or a timeout into an outcome to retry.
 * `done` is called exactly once, and never before this function returns. Returns a function that cancels the attempt.
 */
export function attempt(
  exporter: Exporter,
  request: ExportRequest,
  clock: Clock,
  done: (outcome: Outcome) => void,
): (reason: string) => void {
  let isOver = false;
  let timer: Timer | undefined;
  const finish = (outcome: Outcome): void => {
    if (isOver) return;
    isOver = true;
    timer?.cancel();
    request.end();
    exporter.encodingRoom?.leave(request);
    done(outcome);
  };
  const cancel = (reason: string, cause?: FailureCause): void => {
    finish({ kind: 'retry', reason, cause });
    request.cancel();
  };
  const { timeoutMs } = request;
  const timeOut = (): void => {
    const giveUp = (): void => cancel(`no answer within the timeout of ${timeoutMs} ms`, 'timeout');
    if (request.answerWait) {
      request.answerWait.stop();
      timer = clock.after(CUT_ANSWER_MS, giveUp);
    } else giveUp();
  };
  const send = async (): Promise<Outcome> => {
    if (timeoutMs > 0) timer = clock.after(timeoutMs, timeOut);
    return exporter.send(request);
  };
  const fail = (error: unknown): void => finish({ kind: 'retry', ...failureOf(error) });
  if (exporter.encodingRoom) exporter.encodingRoom.enter(request, () => void send().then(finish, fail));
  else send().then(finish, fail);
  return cancel;
}
