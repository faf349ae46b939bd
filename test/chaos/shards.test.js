import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { httpBackend } from '../support/backends.js';
import { logs, numbered } from '../support/data.js';
import { QUICK_RETRY, startGateway } from '../support/gateway.js';
import { post } from '../support/send.js';
import { until } from '../support/wait.js';
import { allArrived, logsConfig, onDisk, segmentsIn, sendAll, sendUntilAnswered } from './support.js';

const env = { NODE_OPTIONS: `--import=${new URL('./saboteur.js', import.meta.url)}` };
const withWorkers = (workers, more) => ({ service: { sharding: { workers, ...more } } });

describe.each([
  ['dies', 'die', /exit/, {}, undefined],
  ['hangs', 'hang', /did not answer/, { heartbeat_timeout: '3s' }, expect.stringContaining('heartbeat_timeout')],
  ['runs out of heap', 'hog', /memory limit/, { heap_limit_mib: 64 }, expect.stringContaining('heap_limit_mib')],
])('a shard that %s', (_name, fault, reason, sharding, advice) => {
  const start = (backend) =>
    startGateway(logsConfig({ otlp_http: onDisk(backend) }, withWorkers(1, sharding)), { env });

  test('on a request restarts with its backlog, and that request is soon refused for good', async () => {
    const backend = await httpBackend({ isUp: false });
    const gateway = await start(backend);
    await sendAll(gateway, numbered('before', 5));

    const poison = `${fault} before the queue`;
    expect((await post(gateway, 'logs', logs([poison]))).status).toBe(503);
    expect((await gateway.logged(/stopped and is restarted/)).reason).toMatch(reason);
    expect((await gateway.logged(/stopped and is restarted/)).advice).toEqual(advice);
    const answer = await sendUntilAnswered(gateway, poison);
    expect([answer.status, String(answer.body)]).toEqual([400, expect.stringContaining('made a shard die or hang')]);

    const lookalike = 'x'.repeat(poison.length);
    expect((await sendUntilAnswered(gateway, lookalike)).status).toBe(200);
    expect((await post(gateway, 'logs', logs([poison]))).status).toBe(400);
    await backend.start();
    await allArrived(backend, [...numbered('before', 5), lookalike]);
    expect(await gateway.metric('sluice_worker_restarts')).toBe(3);
  });

  test('on a stored request makes that one a dead letter, and delivers the rest', async () => {
    const backend = await httpBackend({ isUp: false });
    const gateway = await start(backend);
    await sendAll(gateway, numbered('before', 5));
    // It is synced before it is sent, but its answer may die with the shard.
    await post(gateway, 'logs', logs([`${fault} after the queue`]));
    await backend.start();

    expect(await gateway.logged(/now a dead letter/)).toMatchObject({
      items: 1,
      reason: expect.stringMatching(/died or hung/),
    });
    expect((await sendUntilAnswered(gateway, 'after')).status).toBe(200);
    await allArrived(backend, [...numbered('before', 5), 'after']);
    expect(await gateway.metric('sluice_dead_letters_items')).toBe(1);
    expect(await gateway.metric('sluice_worker_restarts')).toBe(2);
  });
});

test('a stored request that kills a shard while the gateway starts leaves no shard dead', async () => {
  const backend = await httpBackend({ isUp: false });
  const first = await startGateway(logsConfig({ otlp_http: onDisk(backend) }, withWorkers(3)));
  await sendAll(first, ['die after the queue', ...numbered('line', 8)]);
  await first.kill();
  await backend.start();
  const gateway = await first.restart(undefined, { env });
  await allArrived(backend, numbered('line', 8));
  await until(async () => (await gateway.metric('sluice_dead_letters_items')) === 1);
});

test('a memory queue that dies with its shard is counted as lost', async () => {
  const backend = await httpBackend({ isUp: false });
  const exporters = { otlp_http: { endpoint: backend.url, retry_on_failure: QUICK_RETRY } };
  const gateway = await startGateway(logsConfig(exporters, withWorkers(1)), { env });
  await sendAll(gateway, numbered('line', 4));
  await post(gateway, 'logs', logs(['die before the queue']));
  expect(await gateway.logged(/memory queue was lost/)).toMatchObject({ items: 4 });
  await until(async () => (await gateway.metric('sluice_queue_lost_items')) === 4);
});

test('no backlog is stranded by fewer workers, or by more', async () => {
  const backend = await httpBackend({ isUp: false });
  const config = (workers) => logsConfig({ otlp_http: onDisk(backend) }, withWorkers(workers));
  let gateway = await startGateway(config(4));
  const data = join(gateway.folder, 'data');
  await sendAll(gateway, numbered('four', 12));
  await gateway.kill();
  expect(segmentsIn(data)).toHaveLength(4);

  gateway = await gateway.restart(config(1));
  await sendAll(gateway, numbered('one', 3));
  expect(await gateway.metric('sluice_queue_items')).toBe(15);
  await gateway.kill();

  await backend.start();
  await gateway.restart(config(3));
  await until(() => segmentsIn(data).length === 0);
  expect(backend.bodies.sort()).toEqual([...numbered('four', 12), ...numbered('one', 3)].sort());
});
