import { expect, test } from 'vitest';
import { numbered } from '../support/data.js';
import { until } from '../support/wait.js';
import {
  DOWN,
  fill,
  ledgerBackend,
  metricReaches,
  ON_DISK,
  ONE_SHARD,
  sendEach,
  senderTo,
  sendWithRetries,
  startWith,
} from './delivery-support.js';

const refusesOld = (names) =>
  names.some((name) => name.startsWith('old')) ? { status: 400, body: 'too old' } : undefined;

test('new records pass a backlog that the backend refuses as too old, which becomes dead letters', async () => {
  const backend = await ledgerBackend(() => DOWN);
  const gateway = await startWith(backend, ON_DISK, { service: ONE_SHARD });
  const send = senderTo(gateway);
  const old = await fill(send, 'old', { most: 96, records: 64, bytes: 4096 });
  expect(old).toHaveLength(96 * 64);

  backend.answer = refusesOld;
  const fresh = numbered('new', 20);
  await sendEach(send, fresh);
  await backend.arrived(fresh);
  await metricReaches(gateway, 'sluice_dead_letters_items', old.length);
  await metricReaches(gateway, 'sluice_queue_items', 0);
});

test('new records flow when a refused backlog fills the queue and the dead letters, also after a restart', async () => {
  const backend = await ledgerBackend(() => DOWN);
  const queue = { ...ON_DISK, max_bytes: '20MiB', dead_letters: { max_bytes: '512KiB' } };
  let gateway = await startWith(backend, queue, { service: ONE_SHARD });
  const old = [
    ...(await fill(senderTo(gateway), 'old', { most: 100, records: 32, bytes: 8192 })),
    // Small requests take the room that a large one leaves.
    ...(await fill(senderTo(gateway), 'old small', { most: 300, records: 1, bytes: 1024 })),
  ];
  expect(await senderTo(gateway)(['one more'], { bytes: 2048 })).toBe(503);

  backend.answer = refusesOld;
  for (const life of ['first', 'second']) {
    if (life === 'second') {
      await gateway.kill();
      gateway = await gateway.restart();
    }
    // Together they are larger than the room that the dead letters have made.
    const fresh = numbered(`new in the ${life} life`, 20);
    await sendWithRetries(senderTo(gateway), fresh, { bytes: 64 * 1024 });
    await backend.arrived(fresh);
  }
  await gateway.logged(/dead-letter store cannot take it/);
  const kept = async () =>
    (await gateway.metric('sluice_queue_items')) + (await gateway.metric('sluice_dead_letters_items'));
  await until(async () => (await kept()) >= old.length);
  expect(await gateway.metric('sluice_dead_letters_dropped_items')).toBe(0);
});
