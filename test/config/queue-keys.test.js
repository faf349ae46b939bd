import { expect, test } from 'vitest';
import { loadConfig } from '../../dist/src/config/load.js';
import { planConfig } from '../../dist/src/engine/plan/planner.js';
import { registry } from '../../dist/src/registry.js';
import { STORAGE, simpleConfig } from '../support/gateway.js';

const [MIB, GIB] = [2 ** 20, 2 ** 30];
const storage = 'file_storage';
const endpoint = 'http://127.0.0.1:1';
const resolver = { static: { hostnames: ['127.0.0.1'] } };

async function planOf(parts) {
  const config = simpleConfig({ extensions: STORAGE, signals: ['logs'], ...parts });
  return planConfig(await loadConfig({ locations: [`yaml:${JSON.stringify(config)}`], sets: [], env: {} }), registry)
    .plan;
}
const settingsOf = async (exporters, processors) =>
  (await planOf({ exporters, processors })).exporters[0].deliveries[0].settings;
const withQueue = (sending_queue, processors) => settingsOf({ otlp_http: { endpoint, sending_queue } }, processors);

test.each([
  [{}, { sizer: 'requests', size: 1000, maxBytes: 256 * MIB }],
  [{ storage }, { sizer: 'bytes', size: 10 * GIB, maxBytes: 10 * GIB, parkingBytes: Infinity }],
  [
    { storage, queue_size: null },
    { sizer: 'bytes', size: 10 * GIB },
  ],
  [
    { storage, sizer: 'bytes', batch: {} },
    { size: 10 * GIB, maxBytes: 10 * GIB },
  ],
  [
    { storage, sizer: 'items', max_bytes: '1GiB', batch: {} },
    { sizer: 'bytes', size: GIB, maxBytes: GIB },
  ],
  [
    { storage, queue_size: 5 },
    { sizer: 'requests', size: 5, maxBytes: 10 * GIB },
  ],
  [
    { storage, sizer: 'bytes', queue_size: '20GiB' },
    { size: 20 * GIB, maxBytes: 20 * GIB },
  ],
  [
    { sizer: 'bytes', queue_size: '20GiB', max_bytes: '1MiB' },
    { size: MIB, maxBytes: MIB },
  ],
  [{}, { drainsNewestFirst: false, dropsOldest: false, maxAge: 0 }],
  [{ max_age: 0 }, { maxAge: 0 }],
  [
    { drain: 'newest_first', when_full: 'drop_oldest', max_age: '1h' },
    { drainsNewestFirst: true, dropsOldest: true, maxAge: 3_600_000 },
  ],
])('sending_queue %j', async (keys, expected) => {
  expect((await withQueue(keys)).queue).toMatchObject(expected);
});

test('only max_bytes limits a queue on disk, in any exporter and behind a batch processor', async () => {
  const sending_queue = { storage, max_bytes: '3GiB' };
  for (const exporters of [
    { otlp_grpc: { endpoint, sending_queue } },
    { elasticsearch: { endpoint, sending_queue } },
    { splunk_hec: { endpoint, token: 't', sending_queue } },
    { kafka: { sending_queue } },
    { syslog: { endpoint: '127.0.0.1', sending_queue } },
    { debug: { sending_queue } },
    { load_balancing: { resolver, sending_queue } },
    { load_balancing: { resolver, protocol: { otlp: { sending_queue } } } },
  ])
    expect((await settingsOf(exporters, { batch: {} })).queue).toMatchObject({ sizer: 'bytes', size: 3 * GIB });
});

test('a batch counts items unless a sizer says bytes, and then takes sizes', async () => {
  expect((await withQueue({ storage, batch: {} })).batching).toMatchObject({ sizer: 'items', minSize: 8192 });
  const sizes = { min_size: '1MiB', max_size: '4MiB' };
  const inner = { sending_queue: { storage, sizer: 'bytes', batch: sizes } };
  for (const { batching } of [
    await withQueue({ batch: { sizer: 'bytes', ...sizes } }),
    await withQueue(inner.sending_queue),
    await settingsOf({ load_balancing: { resolver, sending_queue: {}, protocol: { otlp: inner } } }),
  ])
    expect(batching).toMatchObject({ sizer: 'bytes', minSize: MIB, maxSize: 4 * MIB });
});

test.each([
  [{ queue_size: '20GiB' }, /queue_size.*whole number of requests; for a size such as 20GiB, set sizer: bytes/],
  [{ sizer: 'bytes', queue_size: 'big' }, /queue_size.*must be a size/],
  [{ sizer: 'bytes', queue_size: '0GiB' }, /queue_size.*at least 1/],
  [{ storage, batch: { min_size: '1MiB' } }, /min_size.*whole number of items/],
  [{ sizer: 'items', batch: {} }, /min_size above queue_size/],
  [{ enabled: false, drain: 'newest_first' }, /drain.*to be enabled/],
  [{ enabled: false, when_full: 'drop_oldest' }, /when_full.*to be enabled/],
  [{ enabled: false, max_age: '1h' }, /max_age.*to be enabled/],
  [{ when_full: 'drop_oldest', block_on_overflow: true }, /when_full.*block_on_overflow/],
  [{ max_age: '1s', batch: { flush_timeout: '5s' } }, /max_age.*flush_timeout/],
  [{ drain: 'newest' }, /drain.*newest_first/],
])('sending_queue %j is refused', async (keys, problem) => {
  await expect(withQueue(keys)).rejects.toThrow(problem);
});

test('load_balancing refuses a policy on the queue that it does not use', async () => {
  const protocol = { otlp: { sending_queue: { max_age: '1h' } } };
  await expect(settingsOf({ load_balancing: { resolver, protocol, sending_queue: {} } })).rejects.toThrow(
    /not the queue in use/,
  );
});

test('keys that the Collector has as a number of bytes take a size too, within their limits', async () => {
  const planWith = (size) =>
    planOf({
      receivers: { otlp: { protocols: { http: { max_request_body_size: size } } } },
      exporters: { splunk_hec: { endpoint, token: 't', max_event_size: size } },
    });
  const { receivers, exporters } = await planWith('2MiB');
  expect([receivers[0].config.protocols.http.max_request_body_size, exporters[0].config.max_event_size]).toEqual([
    2 * MIB,
    2 * MIB,
  ]);
  await expect(planWith('1TiB')).rejects.toThrow(/max_event_size.*at most/);
  await expect(planWith('large')).rejects.toThrow(/max_request_body_size.*must be a size/);
});
