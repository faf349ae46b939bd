import { expect, test } from 'vitest';
import { httpBackend } from '../../support/backends.js';
import { logs } from '../../support/data.js';
import { ANY_PORT, OTLP, simpleConfig } from '../../support/gateway.js';
import { openTcp, post } from '../../support/send.js';
import { until } from '../../support/wait.js';
import { startService } from '../support.js';

const configOf = (backend, receivers) =>
  simpleConfig({
    signals: ['logs'],
    receivers: { otlp: OTLP, ...receivers },
    exporters: { otlp_http: { endpoint: backend.url } },
  });
const connect = (gateway) => openTcp(Number(gateway.address('tcp').split(':')[1]));

test('a connection that opens before a slow shard has committed a reload is served', async () => {
  const backend = await httpBackend();
  const gateway = await startService(() => configOf(backend));
  const { workers, listeners } = gateway.service;
  const [commit, change] = [workers.commit.bind(workers), listeners.change.bind(listeners)];
  // The main thread stops waiting for a slow shard, and opens the new listener. Here the shards commit only after that.
  let commitLate;
  workers.commit = async (...args) => {
    commitLate = () => commit(...args);
  };
  let socket;
  listeners.change = async (receivers) => {
    await change(receivers);
    socket = (await connect(gateway)).on('error', () => {});
    socket.write('early\n');
    await until(() => backend.bodies.length > 0 || socket.destroyed);
    await commitLate();
  };

  const next = configOf(backend, { tcp_log: { listen_address: ANY_PORT } });
  expect(await gateway.reload(next)).toEqual({ isApplied: true });
  expect(await gateway.metric('sluice_worker_restarts')).toBe(0);
  socket.end('late\n');
  await backend.received(2);
  expect(backend.bodies).toEqual(['early', 'late']);
});

test('a receiver that throws on a new connection costs that connection, and not the shard', async () => {
  const backend = await httpBackend();
  const gateway = await startService(() => configOf(backend, { scripted_tcp: { listen_address: ANY_PORT } }));
  const socket = (await connect(gateway)).on('error', () => {}).resume();
  await until(() => socket.destroyed);
  expect(await gateway.metric('sluice_worker_restarts')).toBe(0);
  expect(gateway.log()).toMatch(/connection is closed.*it cannot open a stream/);
  expect((await post(gateway, 'logs', logs(['after']))).status).toBe(200);
});

test('data for a connection that could not be opened is refused, not acknowledged', async () => {
  const backend = await httpBackend();
  const gateway = await startService(() => configOf(backend));
  const answer = await new Promise((resolve) => {
    const bytes = Buffer.alloc(1);
    gateway.service.workers.at(0).submit({ kind: 'data', stream: 7, bytes }, bytes, resolve);
  });
  expect(answer).toMatchObject({ message: expect.stringContaining('connection is closed') });
});
