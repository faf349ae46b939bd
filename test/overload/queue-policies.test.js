import { describe, expect, test } from 'vitest';
import { numbered } from '../support/data.js';
import { until } from '../support/wait.js';
import {
  DOWN,
  fill,
  ledgerBackend,
  MIB,
  metricReaches,
  ONE_SHARD,
  STORES,
  sendEach,
  senderTo,
  startWith,
} from './delivery-support.js';

const DISCARDED = 'sluice_queue_discarded_items';
const FAILED = 'otelcol_exporter_send_failed_log_records';

describe.each(STORES)('a queue %s', (_, store) => {
  test('with newest_first sends current data before its backlog, and then all of the backlog', async () => {
    const backend = await ledgerBackend(() => DOWN);
    const gateway = await startWith(
      backend,
      { ...store, drain: 'newest_first', num_consumers: 2 },
      { service: ONE_SHARD },
    );
    const send = senderTo(gateway);
    const old = await fill(send, 'old', { most: 200, records: 1, bytes: 120 * 1024 });
    await until(async () => (await gateway.metric('sluice_queue_oldest_age_seconds')) > 2);
    const fresh = numbered('new', 5);
    await sendEach(send, fresh);

    backend.answer = () => undefined;
    await backend.arrived([...old, ...fresh]);
    expect(old).toHaveLength(200);
    expect([...backend.taken].findLastIndex((name) => name.startsWith('new'))).toBeLessThan(50);
    expect(await gateway.metric(FAILED)).toBe(0);
  });

  test('with drop_oldest refuses nothing, keeps the newest data, and counts the rest', async () => {
    const backend = await ledgerBackend(() => DOWN);
    const gateway = await startWith(backend, { ...store, max_bytes: '1MiB', when_full: 'drop_oldest' });
    const sent = await fill(senderTo(gateway), 'request', { most: 100, records: 4, bytes: 10 * 1024 });
    expect(sent).toHaveLength(400);
    expect(await gateway.metric('sluice_queue_bytes')).toBeLessThan(1.1 * MIB);

    backend.answer = () => undefined;
    await metricReaches(gateway, 'sluice_queue_items', 0);
    await backend.arrived(sent.slice(-40));
    const lost = sent.length - backend.taken.size;
    expect(lost).toBeGreaterThan(250);
    expect(lost).toBeLessThan(330);
    expect([await gateway.metric(DISCARDED, { reason: 'drop_oldest' }), await gateway.metric(FAILED)]).toEqual([
      lost,
      lost,
    ]);
    await gateway.logged(/oldest data is dropped/);
  });

  test('with max_age drops and counts what has waited too long, even while the backend is down', async () => {
    const backend = await ledgerBackend(() => DOWN);
    const gateway = await startWith(backend, { ...store, max_age: '2s' });
    const send = senderTo(gateway);
    const old = await fill(send, 'old', { most: 40, records: 5 });
    await metricReaches(gateway, DISCARDED, old.length, { reason: 'max_age' });
    await metricReaches(gateway, 'sluice_queue_items', 0);

    backend.answer = () => undefined;
    await sendEach(send, numbered('new', 5));
    await backend.arrived(numbered('new', 5));
    expect([
      backend.count('old'),
      await gateway.metric(FAILED),
      await gateway.metric('sluice_dead_letters_items'),
    ]).toEqual([0, 200, 0]);
    await gateway.logged(/max_age and is dropped/);
  });
});
