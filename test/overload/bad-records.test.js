import { expect, test } from 'vitest';
import { numbered } from '../support/data.js';
import { ledgerBackend, metricReaches, ON_DISK, ONE_SHARD, sendEach, senderTo, startWith } from './delivery-support.js';

const RECORDS = 8192;
const isBad = (name) => name.startsWith('bad');
const refusesBad = (names) => (names.some(isBad) ? { status: 400, body: 'a record is invalid' } : undefined);

test.each([
  ['ten', ON_DISK, (index) => index % 820 === 7],
  ['2%, spread out,', ON_DISK, (index) => (index * 2731) % RECORDS < 163],
  ['2%, all at the start,', ON_DISK, (index) => index < 163],
  ['2%, in a queue in memory,', {}, (index) => index % 50 === 49],
])('when %s of 8,192 records are bad, only those are given up', async (_, queue, isBadAt) => {
  const backend = await ledgerBackend(refusesBad);
  const gateway = await startWith(backend, queue, { service: ONE_SHARD });
  const names = Array.from({ length: RECORDS }, (_, index) => `${isBadAt(index) ? 'bad' : 'good'} ${index}`);
  const bad = names.filter(isBad).length;
  expect(await senderTo(gateway)(names)).toBe(200);

  await metricReaches(gateway, 'sluice_queue_items', 0);
  expect(backend.taken.size).toBe(RECORDS - bad);
  expect(await gateway.metric('otelcol_exporter_send_failed_log_records')).toBe(bad);
  expect(await gateway.metric('sluice_dead_letters_items')).toBe(queue.storage ? bad : 0);
});

test.each([
  ['alone', 0],
  ['among good ones', 20],
])('a request that is all bad, %s, is given up within 200 calls', async (_, others) => {
  const backend = await ledgerBackend(refusesBad);
  const gateway = await startWith(backend, ON_DISK, { service: ONE_SHARD });
  const send = senderTo(gateway);
  expect(await send(numbered('bad', RECORDS))).toBe(200);
  await sendEach(send, numbered('good', others));

  await metricReaches(gateway, 'sluice_dead_letters_items', RECORDS);
  await backend.arrived(numbered('good', others));
  expect(backend.calls - others).toBeLessThan(200);
});
