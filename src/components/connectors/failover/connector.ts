// Sends each batch to the first healthy priority level. A queue accepts data even while its backend is down, so a level
// counts as failed when its exporters report failures, as well as when it refuses a batch. Each shard decides from its
// own exporters.

import type { Counter } from '../../../base/telemetry/metrics.ts';
import type { ConnectorOutput, CreateConnector, PipelineContext } from '../../../contract/runtime.ts';
import type { Batch } from '../../../otlp/batch.ts';
import { isRetryable, type Refusal } from '../../../otlp/refusal.ts';
import type { FailoverConfig } from './definition.ts';

class PriorityLevel {
  readonly #outputs: readonly ConnectorOutput[];
  readonly #config: FailoverConfig;
  readonly #context: PipelineContext;
  readonly #items: Counter;
  /** Set while the level is failed: the earliest time at which it may get a trial batch. */
  #retryAt: number | undefined;
  /**
   * True after a refusal that no exporter's health explains, such as a full queue. Only an accepted batch clears it.
   */
  #hasRefused = false;

  constructor(outputs: readonly ConnectorOutput[], index: number, config: FailoverConfig, context: PipelineContext) {
    this.#outputs = outputs;
    this.#config = config;
    this.#context = context;
    this.#items = context.metrics.counter('sluice_failover_items', {
      connector: context.id,
      data_type: context.signal,
      level: String(index),
    });
  }

  /** Whether this error fails a level, according to the config's `condition`. */
  isFailure(error: string): boolean {
    return this.#config.condition?.error.contains.some((text) => error.toLowerCase().includes(text)) ?? true;
  }

  /** Whether the level should get the next batch: it is healthy, or is due for one trial batch, which this uses up. */
  claimAttempt(): boolean {
    const failures = this.#failures();
    if (failures.length === 0 && !this.#hasRefused) {
      if (this.#retryAt !== undefined) this.#log('info', 'A level is healthy again');
      this.#retryAt = undefined;
      return true;
    }
    const now = this.#context.clock.now();
    if (this.#retryAt === undefined) this.#fail(failures[0].error);
    // An exporter that is retrying notices a recovery by itself, and a trial batch would only wait in its queue.
    if (now < (this.#retryAt as number) || failures.some((failure) => failure.isRetrying)) return false;
    this.#retryAt = now + this.#config.retry_interval;
    return true;
  }

  /** `settled` is called before the batch's own acknowledgement can settle. */
  send(batch: Batch, isLast: boolean, settled: (refusal: Refusal | undefined) => void): void {
    const parent = batch.ack;
    const allowAnswer = parent.deferAnswer();
    const onSettled = (refusal: Refusal | undefined): void => {
      if (!refusal) {
        this.#items.value += batch.items;
        this.#hasRefused = false;
      } else if (isRetryable(refusal) && this.isFailure(refusal.message)) {
        this.#hasRefused = !this.#failures().some((failure) => failure.isRetrying);
        if (this.#retryAt === undefined) this.#fail(refusal.message);
      }
      settled(refusal);
      allowAnswer();
    };
    // A stream waits for room only where there is no level left to try.
    const pressure = isLast || parent.pressure === 'force' ? parent.pressure : 'refuse';
    this.#context.withAck({ settled: onSettled, pressure, order: parent.order }, (ack) => {
      for (const output of this.#outputs) output.consume({ ...batch, ack });
    });
  }

  #failures(): ReturnType<ConnectorOutput['failures']> {
    return this.#outputs.flatMap((output) => output.failures()).filter(({ error }) => this.isFailure(error));
  }

  #fail(error: string): void {
    this.#retryAt = this.#context.clock.now() + this.#config.retry_interval;
    this.#log('warn', 'A level has failed, so data goes to the next', error);
  }

  #log(level: 'info' | 'warn', message: string, error?: string): void {
    this.#context.log.log(level, message, {
      pipelines: this.#outputs.map(({ pipeline }) => pipeline).join(', '),
      error,
    });
  }
}

export const create: CreateConnector<FailoverConfig> = (config, context, outputs) => {
  const levels = config.priority_levels.map(
    (ids, index) =>
      new PriorityLevel(
        outputs.filter(({ pipeline }) => ids.includes(pipeline)),
        index,
        config,
        context,
      ),
  );
  const send = (batch: Batch, untried: readonly PriorityLevel[], earlier?: Refusal): void => {
    // If every level has failed, the first is tried anyway, because its queue may still have room.
    const level = untried.find((each) => each.claimAttempt()) ?? untried[0];
    const rest = untried.filter((each) => each !== level);
    level.send(batch, rest.length === 0, (refusal) => {
      if (!refusal) return;
      // If any level might accept the batch later, the sender must get a retryable refusal.
      const reported = earlier && isRetryable(earlier) ? earlier : refusal;
      if (rest.length > 0 && level.isFailure(refusal.message)) send(batch, rest, reported);
      else batch.ack.fail(reported);
    });
  };
  return { consume: (batch) => send(batch, levels) };
};
