// A queue takes data whether or not its backend is there, so a level is judged by what its exporters report as well as
// by what it refuses. Each shard judges by its own exporters.

import type { Counter } from '../../../base/telemetry/metrics.ts';
import type { ConnectorOutput, CreateConnector, PipelineContext } from '../../../contract/runtime.ts';
import type { Batch } from '../../../otlp/batch.ts';
import { isRetryable, type Refusal } from '../../../otlp/refusal.ts';
import type { FailoverConfig } from './definition.ts';

class Level {
  readonly #outputs: readonly ConnectorOutput[];
  readonly #config: FailoverConfig;
  readonly #context: PipelineContext;
  readonly #items: Counter;
  /** While it is failed: when it may be given a batch to try. */
  #retryAt: number | undefined;
  /** A refusal that no exporter's health explains, such as a full queue. Only a batch that goes through clears it. */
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

  counts(error: string): boolean {
    return this.#config.condition?.error.contains.some((text) => error.toLowerCase().includes(text)) ?? true;
  }

  /** Whether it is healthy, or due for the one batch that finds out. */
  takesTurn(): boolean {
    const failures = this.#failures();
    if (failures.length === 0 && !this.#hasRefused) {
      if (this.#retryAt !== undefined) this.#say('info', 'A level is healthy again');
      this.#retryAt = undefined;
      return true;
    }
    const now = this.#context.clock.now();
    if (this.#retryAt === undefined) this.#fail(failures[0].error);
    // An exporter that is retrying will find out by itself, and a batch would only wait behind the others.
    if (now < (this.#retryAt as number) || failures.some((failure) => failure.isRetrying)) return false;
    this.#retryAt = now + this.#config.retry_interval;
    return true;
  }

  /** `settled` is called before the batch's own acknowledgement can settle. */
  offer(batch: Batch, isLast: boolean, settled: (refusal: Refusal | undefined) => void): void {
    const parent = batch.ack;
    const allowAnswer = parent.deferAnswer();
    const onSettled = (refusal: Refusal | undefined): void => {
      if (!refusal) {
        this.#items.value += batch.items;
        this.#hasRefused = false;
      } else if (isRetryable(refusal) && this.counts(refusal.message)) {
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
    return this.#outputs.flatMap((output) => output.failures()).filter(({ error }) => this.counts(error));
  }

  #fail(error: string): void {
    this.#retryAt = this.#context.clock.now() + this.#config.retry_interval;
    this.#say('warn', 'A level has failed, so data goes to the next', error);
  }

  #say(level: 'info' | 'warn', message: string, error?: string): void {
    this.#context.log.log(level, message, {
      pipelines: this.#outputs.map(({ pipeline }) => pipeline).join(', '),
      error,
    });
  }
}

export const create: CreateConnector<FailoverConfig> = (config, context, outputs) => {
  const levels = config.priority_levels.map(
    (ids, index) =>
      new Level(
        outputs.filter(({ pipeline }) => ids.includes(pipeline)),
        index,
        config,
        context,
      ),
  );
  const send = (batch: Batch, untried: readonly Level[], earlier?: Refusal): void => {
    // With every level failed, a queue may still have room.
    const level = untried.find((each) => each.takesTurn()) ?? untried[0];
    const rest = untried.filter((each) => each !== level);
    level.offer(batch, rest.length === 0, (refusal) => {
      if (!refusal) return;
      // If any level might take it later, the sender must hear that.
      const verdict = earlier && isRetryable(earlier) ? earlier : refusal;
      if (rest.length > 0 && level.counts(refusal.message)) send(batch, rest, verdict);
      else batch.ack.fail(verdict);
    });
  };
  return { consume: (batch) => send(batch, levels) };
};
