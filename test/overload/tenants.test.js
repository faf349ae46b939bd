import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { numbered } from '../support/data.js';
import {
  BY_TENANT,
  DOWN,
  ledgerBackend,
  ON_DISK,
  ONE_SHARD,
  STORES,
  sendEach,
  senderTo,
  startWith,
} from './delivery-support.js';

const asOwnTenant = (name) => ({ tenant: name });
const as = (tenant, bytes) => () => ({ tenant, bytes });

test.each(STORES)("a tenant's data passes that of one whose backend is slow, in a queue %s", async (_, store) => {
  const backend = await ledgerBackend((_, tenant) => (tenant === 'slow' ? sleep(3000) : undefined));
  const gateway = await startWith(backend, store, BY_TENANT);
  const send = senderTo(gateway);
  const well = numbered('well', 300);
  await Promise.all([sendEach(send, numbered('slow', 300), as('slow'), 4), sendEach(send, well, as('well'), 4)]);
  const before = backend.count('slow');

  await backend.arrived(well);
  // Ten consumers deliver ten of the slow tenant's requests in each round of 3 s.
  expect(backend.count('slow') - before).toBeLessThanOrEqual(20);
});

test("a tenant's data passes the backlog of one that floods", async () => {
  // The backend takes the flood, but much slower than it comes: 1,200 requests need a minute.
  const backend = await ledgerBackend((_, tenant) => (tenant === 'flood' ? sleep(500) : undefined));
  const gateway = await startWith(backend, ON_DISK, BY_TENANT);
  const send = senderTo(gateway);
  await sendEach(send, numbered('flood', 1200), as('flood', 48 * 1024), 8);
  const well = numbered('well', 50);
  await sendEach(send, well, as('well'));

  await backend.arrived(well);
  expect(backend.count('flood')).toBeLessThan(600);
  expect(gateway.peakMib).toBeLessThan(300);
});

test.each([
  [100, 8, 48 * 1024],
  [3000, 1, 12 * 1024],
])('a tenant flows beside %i that are told to wait a minute', async (count, requests, bytes) => {
  const throttled = { status: 429, headers: { 'retry-after': '60' } };
  const backend = await ledgerBackend((_, tenant) => (tenant === 'well' ? undefined : throttled));
  const gateway = await startWith(backend, ON_DISK, { ...BY_TENANT, service: ONE_SHARD });
  const send = senderTo(gateway);
  // Their data is more than the part of a backlog that is kept in memory.
  for (let round = 0; round < requests; round++)
    await sendEach(send, numbered('throttled', count), (tenant) => ({ tenant, bytes }), 16);
  const well = numbered('well', 26);
  await sendEach(send, well, as('well'));

  await backend.arrived(well);
  expect(await gateway.metric('otelcol_exporter_send_failed_log_records')).toBe(0);
  expect(backend.calls).toBeLessThanOrEqual(count * requests + well.length);
  expect(gateway.logs.length).toBeLessThan(200);
  expect(gateway.peakMib).toBeLessThan(300);
});

test('in an outage, a new tenant costs no more CPU after 20,000 others than at first', async () => {
  const backend = await ledgerBackend(() => DOWN);
  // Retries would add work that depends on the time that has passed.
  const exporter = { retry_on_failure: { initial_interval: '10m', max_interval: '10m' } };
  const gateway = await startWith(backend, ON_DISK, { ...BY_TENANT, exporter, service: ONE_SHARD });
  const send = senderTo(gateway);
  const cpuFor = async (prefix, count) => {
    const before = await gateway.metric('otelcol_process_cpu_seconds');
    await sendEach(send, numbered(prefix, count), asOwnTenant, 64);
    return (await gateway.metric('otelcol_process_cpu_seconds')) - before;
  };
  const first = await cpuFor('first', 2000);
  await cpuFor('middle', 18_000);
  const last = await cpuFor('last', 2000);

  expect(first).toBeGreaterThan(0);
  expect(last).toBeLessThan(2 * first);
  expect(gateway.peakMib).toBeLessThan(300);
});
