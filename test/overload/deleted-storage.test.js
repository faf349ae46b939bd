// Files that are deleted under a running gateway cost only the data that they held, and that loss is reported.
import { existsSync, readdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { numbered } from '../support/data.js';
import { until } from '../support/wait.js';
import {
  DOWN,
  fill,
  ledgerBackend,
  MIB,
  ON_DISK,
  ONE_SHARD,
  sendEach,
  senderTo,
  sendWithRetries,
  startWith,
} from './delivery-support.js';

const LOG = 'data/queues/otlp_http/logs/0/log';
const remove = (gateway, path) => rmSync(join(gateway.folder, path), { recursive: true, maxRetries: 3 });

test('what is acknowledged after each kind of deletion survives a kill, and the directory is locked again', async () => {
  const backend = await ledgerBackend();
  let gateway = await startWith(backend, ON_DISK, { service: ONE_SHARD });
  const segment = () =>
    join(
      LOG,
      readdirSync(join(gateway.folder, LOG)).findLast((name) => name.endsWith('.seg')),
    );
  for (const [round, target] of [segment, () => 'data/queues', () => 'data'].entries()) {
    const send = senderTo(gateway);
    backend.answer = () => DOWN;
    await sendEach(send, [`before ${round}`]);
    remove(gateway, target());
    const names = numbered(`after ${round}`, 5);
    await sendWithRetries(send, names);
    await gateway.logged(/Queue files were deleted/);
    if (round === 2) await expect(gateway.restart()).rejects.toThrow(/in use by another Sluice process/);
    await gateway.kill();
    backend.answer = () => undefined;
    gateway = await gateway.restart();
    await backend.arrived(names);
  }
});

test('data that flows while queues/ is deleted all arrives', async () => {
  const backend = await ledgerBackend();
  const gateway = await startWith(backend, ON_DISK);
  const names = numbered('line', 400);
  const sending = Promise.all(
    [0, 100, 200, 300].map((from) => sendWithRetries(senderTo(gateway), names.slice(from, from + 100))),
  );
  await backend.arrived(['line 5']);
  remove(gateway, 'data/queues');
  await sending;
  await backend.arrived(names);
  expect(existsSync(join(gateway.folder, 'data/queues'))).toBe(true);
  expect(await gateway.metric('sluice_queue_lost_items')).toBe(0);
});

test('a full queue that is deleted during an outage reports its loss, and takes data again', async () => {
  const backend = await ledgerBackend(() => DOWN);
  const gateway = await startWith(backend, { ...ON_DISK, max_bytes: 48 * MIB }, { service: ONE_SHARD });
  const send = senderTo(gateway);
  const old = await fill(send, 'old', { most: 100, records: 4, bytes: MIB / 4 });
  expect(old.length).toBeLessThan(200);
  remove(gateway, 'data/queues');
  await gateway.logged(/damaged and lost/);
  await sendWithRetries(send, ['new'], { bytes: MIB });
  backend.answer = () => undefined;
  await backend.arrived(['new']);
  await until(async () => backend.count('old') + (await gateway.metric('sluice_queue_lost_items')) === old.length);
  expect(backend.count('old')).toBeGreaterThan(0);
});
