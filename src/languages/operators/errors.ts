import { messageOf } from '../../base/errors.ts';
import type { Counter } from '../../base/telemetry/metrics.ts';
import type { Context } from '../../contract/runtime.ts';

const LOG_EVERY_MS = 10_000;
const MAX_ERROR_LENGTH = 300;

/** Counts one operator's errors and dropped records, and logs at most one error every ten seconds. */
export class OperatorErrors {
  readonly dropped: Counter;
  readonly #errors: Counter;
  readonly #context: Context;
  readonly #operator: string;
  readonly #level: 'debug' | 'warn';
  #quietUntil = 0;
  #unlogged = 0;

  constructor(context: Context, operator: string, isQuiet: boolean) {
    const labels = { receiver: context.id, operator };
    this.dropped = context.metrics.counter('sluice_operator_dropped_records', labels);
    this.#errors = context.metrics.counter('sluice_operator_errors', labels);
    this.#context = context;
    this.#operator = operator;
    this.#level = isQuiet ? 'debug' : 'warn';
  }

  report(error: unknown, action: string): void {
    const { clock, log } = this.#context;
    this.#errors.value++;
    this.#unlogged++;
    if (clock.now() < this.#quietUntil) return;
    log.log(this.#level, 'An operator failed on a record', {
      operator: this.#operator,
      error: messageOf(error).slice(0, MAX_ERROR_LENGTH),
      action,
      records: this.#unlogged,
    });
    this.#quietUntil = clock.now() + LOG_EVERY_MS;
    this.#unlogged = 0;
  }
}
