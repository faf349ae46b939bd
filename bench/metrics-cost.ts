// What metrics and a closed tap add to one request. It is too little to show beside the noise of a whole run.

import { Metrics } from '../src/base/telemetry/metrics.ts';
import type { Context } from '../src/contract/runtime.ts';
import { Ack, ackOf } from '../src/engine/delivery/ack.ts';
import { AttemptMetrics } from '../src/engine/delivery/attempt-metrics.ts';
import { pass } from '../src/engine/shard/edges.ts';
import { Meter } from '../src/engine/shard/meter.ts';
import { ReceiverOutput } from '../src/engine/shard/receiver-output.ts';
import { Taps } from '../src/engine/shard/taps.ts';
import { type Consumer, NO_METADATA } from '../src/otlp/batch.ts';

const REQUESTS = 1_000_000;
const ROUNDS = 5;

const context = { id: 'otlp', metrics: new Metrics() } as Context;
const meter = new Meter({ context, kind: 'exporter', side: 'consumed', signal: 'logs', level: 'normal' });
const attempts = new AttemptMetrics(context, 'logs', undefined);
const syncs = context.metrics.histogram('syncs', {});
// The worst case: one sync and one export for each request.
const exporter: Consumer = {
  consume(batch) {
    const { items, bytes } = batch;
    meter.count(ackOf(batch), items, bytes.length);
    syncs.observe(0.003);
    attempts.record({ kind: 'delivered' }, items, performance.now());
  },
};
const input = { consumer: exporter, level: 'normal', tap: new Taps(() => {}).at('closed') } as const;
const counted = new ReceiverOutput(context, 'http', new Map([['logs', input]]));
const nowhere: Consumer = { consume: () => {} };
const bare: Consumer = { consume: (batch) => pass(nowhere, batch, context.log) };

function nanosEach(consumer: Consumer): number {
  const [bytes, admitter] = [Buffer.alloc(3400), { admit: (ack: Ack) => ack.release() }];
  const before = process.cpuUsage();
  for (let i = 0; i < REQUESTS; i++)
    consumer.consume({ signal: 'logs', bytes, items: 10, metadata: NO_METADATA, ack: new Ack(admitter, () => {}) });
  const { user, system } = process.cpuUsage(before);
  return ((user + system) * 1000) / REQUESTS;
}

const costs = Array.from({ length: ROUNDS }, () => nanosEach(counted) - nanosEach(bare)).sort((a, b) => a - b);
console.log(`${Math.round(costs[ROUNDS >> 1])} ns of CPU a request, the median of ${ROUNDS} rounds`);
