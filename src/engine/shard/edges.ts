// Helpers that connect the nodes of a graph: fan-out, and turning what a component throws into a refusal.

import type { Logger } from '../../base/telemetry/log.ts';
import type { WithAck } from '../../otlp/ack-handle.ts';
import type { Batch, Consumer } from '../../otlp/batch.ts';
import { readAfterFree } from '../../otlp/buffer-check.ts';
import { isFreed } from '../../otlp/lease.ts';
import { RefusalError, refusalOf } from '../../otlp/refusal.ts';
import type { ViewConsumer } from '../../otlp/view/processor.ts';
import { type Ack, type Admitter, ackOf, SENT_TOO_LATE, withAck } from '../delivery/ack.ts';

/** Gives each batch to every consumer. Nothing changes a batch in place, so they all get the same one. */
export function fanOut(consumers: readonly Consumer[]): Consumer {
  if (consumers.length === 1) return consumers[0];
  return {
    consume(batch) {
      for (const consumer of consumers) consumer.consume(batch);
    },
  };
}

/** Turns what a component threw into its sender's refusal. Anything but a RefusalError is a bug of ours. */
export function failWith(ack: Ack, error: unknown, log: Logger): void {
  if (!ack.isSettled) ack.fail(refusalOf(error));
  if (!(error instanceof RefusalError))
    log.error('A component failed', { error: error instanceof Error ? error.stack : String(error) });
}

/** Runs a batch through the graph, starting at `consumer`. Admission waits until this returns. */
export function pass(consumer: Consumer, batch: Batch, log: Logger): void {
  const ack = ackOf(batch);
  if (ack.hasLeftGraph) {
    failWith(ack, new Error(SENT_TOO_LATE), log);
    return;
  }
  ack.enter();
  try {
    if (isFreed(batch.bytes)) readAfterFree();
    consumer.consume(batch);
  } catch (error) {
    failWith(ack, error, log);
  }
  ack.leave();
}

/** A component's `withAck`. It also logs a bug in `send`, since the component may ignore the refusal. */
export const withAckFor =
  (admitter: Admitter, log: Logger): WithAck =>
  (options, send) =>
    withAck(admitter, options, (ack) => {
      try {
        send(ack);
      } catch (error) {
        failWith(ack, error, log);
      }
    });

/** Wraps a consumer in `pass`, so that a component may call it from a timer or a promise as well as from `consume`. */
export function guardedInput(consumer: ViewConsumer, log: Logger): ViewConsumer {
  const consume = (batch: Batch): void => pass(consumer, batch, log);
  if (!consumer.consumeView) return { consume };
  return { consume, consumeView: (view) => pass({ consume: () => consumer.consumeView?.(view) }, view.batch, log) };
}
