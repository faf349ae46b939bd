// A receiver or processor that fails where its config or its data says. It holds a batch that says so until it stops.
import { keep } from '../../dist/src/otlp/keep.js';

export function create(config, context, next) {
  const held = [];
  return {
    start() {
      if (config.exits) process.exit(1);
      if (config.fails) throw new Error('it was told to fail');
    },
    openStream() {
      throw new Error('it cannot open a stream');
    },
    consume(batch) {
      if (batch.bytes.includes('throw')) throw new Error('it was told to throw');
      if (batch.bytes.includes('fatal')) context.status.report('fatal_error', 'it was told to');
      if (batch.bytes.includes('exit')) process.exit(1);
      if (batch.bytes.includes('hold')) held.push(keep(batch));
      else next.consume(batch);
    },
    stop() {
      for (const batch of held) context.withAck({ settled() {} }, (ack) => next.consume({ ...batch, ack }));
    },
  };
}
