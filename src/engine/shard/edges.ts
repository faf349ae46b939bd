// The joints of the graph.

import type { Logger } from '../../base/telemetry/log.ts';
import type { Batch, Consumer } from '../../otlp/batch.ts';
import { RefusalError, refusalOf } from '../../otlp/refusal.ts';
import type { ViewConsumer } from '../../otlp/view/processor.ts';
import { ackOf } from '../delivery/ack.ts';

/** Batches are never written to, so every branch gets the same one. */
export function fanOut(consumers: readonly Consumer[]): Consumer {
  if (consumers.length === 1) return consumers[0];
  return {
    consume(batch) {
      for (const consumer of consumers) consumer.consume(batch);
    },
  };
}

/** Turns what a component threw into its sender's refusal. Anything but a RefusalError is a bug of ours. */
export function failWith(ack: Batch['ack'], error: unknown, log: Logger): void {
  ack.fail(refusalOf(error));
  if (!(error instanceof RefusalError))
    log.error('A component failed', { error: error instanceof Error ? error.stack : String(error) });
}

/** Runs a batch through the graph from `consumer` on. */
export function pass(consumer: Consumer, batch: Batch, log: Logger): void {
  const ack = ackOf(batch);
  ack.enter();
  try {
    consumer.consume(batch);
  } catch (error) {
    failWith(ack, error, log);
  }
  ack.leave();
}

/** A way in that is safe from a timer or a promise, as well as from within `consume`. */
export function entrance(consumer: ViewConsumer, log: Logger): ViewConsumer {
  const consume = (batch: Batch): void => pass(consumer, batch, log);
  if (!consumer.consumeView) return { consume };
  return { consume, consumeView: (view) => pass({ consume: () => consumer.consumeView?.(view) }, view.batch, log) };
}

/** Bytes that have left receivers and are not stored yet. Unlike the ingress budget, this counts them inflated. */
export interface Load {
  bytes: number;
}
