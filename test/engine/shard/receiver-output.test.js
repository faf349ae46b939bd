import { expect, test } from 'vitest';
import { countOf } from '../../../dist/src/base/telemetry/metrics.js';
import { withAck } from '../../../dist/src/engine/delivery/ack.js';
import { ReceiverOutput } from '../../../dist/src/engine/shard/receiver-output.js';
import { fakeContext } from '../../support/in-process.js';

test.each([3, 50_000])('a request of %i slices is timed once, and all of its items are counted', (slices) => {
  const context = fakeContext();
  const input = { consumer: { consume() {} }, tap: { isDue: false }, level: 'normal' };
  const output = new ReceiverOutput(context, 'http', new Map([['logs', input]]));
  let acceptedWhenAnswered;
  const settled = () => {
    acceptedWhenAnswered = context.total('otelcol_receiver_accepted_log_records');
  };
  withAck({ admit: (ack) => ack.release() }, { settled }, (ack) => {
    const batch = { signal: 'logs', bytes: Buffer.alloc(8), items: 2, metadata: {}, ack };
    for (let i = 0; i < slices; i++) output.consume(batch);
  });
  expect(acceptedWhenAnswered).toBe(2 * slices);
  const durations = context.metrics.snapshot().find(({ name }) => name === 'sluice_ack_duration_seconds');
  expect(countOf(durations)).toBe(1);
});
