import { expect, test } from 'vitest';
import { numbered } from '../support/data.js';
import { ANY_PORT, sumOf } from '../support/gateway.js';
import { openTcp } from '../support/send.js';
import { until } from '../support/wait.js';
import {
  BY_TENANT,
  DOWN,
  fill,
  ledgerBackend,
  MIB,
  metricReaches,
  ON_DISK,
  STORES,
  sendEach,
  senderTo,
  startWith,
} from './delivery-support.js';

/** Requests of a little over 100 KiB. */
const REQUESTS = { most: 200, records: 100, bytes: 1024 };

async function expectFull(gateway, items) {
  await metricReaches(gateway, 'sluice_queue_items', items);
  const scraped = await gateway.scrape();
  const [size, capacity] = ['size', 'capacity'].map((name) => sumOf(scraped, `otelcol_exporter_queue_${name}`));
  expect([capacity, sumOf(scraped, 'sluice_queue_bytes')]).toEqual([8 * MIB, size]);
  expect(size / capacity).toBeCloseTo(1, 1);
  expect(sumOf(scraped, 'sluice_queue_oldest_age_seconds')).toBeGreaterThan(0);
}

test.each(STORES)('in an outage, one tenant can fill a queue %s that another has used', async (_, store) => {
  const backend = await ledgerBackend();
  const gateway = await startWith(backend, { ...store, sizer: 'bytes', queue_size: '8MiB' }, BY_TENANT);
  const send = senderTo(gateway);
  expect(await send(['quiet'], { tenant: 'quiet' })).toBe(200);
  await backend.arrived(['quiet']);

  backend.answer = () => DOWN;
  const first = await fill(send, 'first', { ...REQUESTS, most: 5, tenant: 'busy' });
  // By this age the tenant counts as stuck.
  await until(async () => (await gateway.metric('sluice_queue_oldest_age_seconds')) > 3.5);
  const taken = [...first, ...(await fill(send, 'later', { ...REQUESTS, tenant: 'busy' }))];
  await expectFull(gateway, taken.length);

  backend.answer = () => undefined;
  await backend.arrived(taken);
});

test('a parked tenant can use the whole queue, and the gauges count its data', async () => {
  const backend = await ledgerBackend((_, tenant) => (tenant === 'stuck' ? DOWN : undefined));
  const gateway = await startWith(backend, { ...ON_DISK, max_bytes: '8MiB' }, BY_TENANT);
  const send = senderTo(gateway);
  const first = await fill(send, 'first', { ...REQUESTS, most: 5, tenant: 'stuck' });
  await until(
    async () => (await send(['well'], { tenant: 'well' })) && (await gateway.metric('sluice_parked_items')) > 0,
  );

  const taken = [...first, ...(await fill(send, 'later', { ...REQUESTS, tenant: 'stuck' }))];
  await until(async () => (await gateway.metric('sluice_queue_items')) === taken.length);
  const bytes = await gateway.metric('otelcol_exporter_queue_size');
  // Some room may be kept for the tenants that flow.
  expect(bytes / (8 * MIB)).toBeGreaterThan(0.85);
  expect(await gateway.metric('sluice_parked_bytes')).toBeLessThanOrEqual(bytes);

  const age = await gateway.metric('sluice_queue_oldest_age_seconds');
  expect(age).toBeGreaterThan(1);
  await gateway.stop();
  const restarted = await gateway.restart();
  await metricReaches(restarted, 'sluice_queue_items', taken.length);
  await until(async () => (await restarted.metric('sluice_queue_oldest_age_seconds')) > age);
});

test('with storage and no queue_size, an outage of thousands of small requests refuses none', async () => {
  const backend = await ledgerBackend(() => DOWN);
  const receivers = { otlp: { protocols: { http: { endpoint: ANY_PORT } } }, tcp_log: { listen_address: ANY_PORT } };
  const gateway = await startWith(backend, ON_DISK, { receivers });
  await sendEach(senderTo(gateway), numbered('small', 2500), undefined, 32);
  (await openTcp(gateway.port('tcp'))).write('a line\n');

  await metricReaches(gateway, 'sluice_queue_items', 2501);
  expect(await gateway.metric('otelcol_exporter_queue_capacity')).toBe(10 * 1024 * MIB);
  expect(await gateway.metric('otelcol_exporter_queue_size')).toBe(await gateway.metric('sluice_queue_bytes'));
});
