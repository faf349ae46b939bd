import { mkdirSync, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { httpBackend } from '../support/backends.js';
import { logs, numbered } from '../support/data.js';
import { ANY_PORT, OTLP, STORAGE, scratchFolder, simpleConfig, startGateway } from '../support/gateway.js';
import { grpcSender, openTcp, post } from '../support/send.js';
import { until } from '../support/wait.js';
import { BY_TENANT, ledgerBackend, ON_DISK, sendEach, senderTo, startWith } from './delivery-support.js';

const REFUSED = 'sluice_open_files_refused_connections';

async function start({ receivers, service, ...options }) {
  const backend = await httpBackend();
  const config = simpleConfig({
    receivers: { otlp: OTLP, tcp_log: { listen_address: ANY_PORT }, ...receivers },
    extensions: { ...STORAGE, health_check: { endpoint: ANY_PORT } },
    exporters: { otlp_http: { endpoint: backend.url, sending_queue: { storage: 'file_storage' } } },
    signals: ['logs'],
    service,
  });
  const gateway = await startGateway(config, options);
  const health = (await gateway.logged(/Serving health checks/)).address;
  return { gateway, backend, health };
}

const openIdle = (port, count) => Promise.all(Array.from({ length: count }, () => openTcp(port)));
const closedOf = (sockets) => sockets.filter((socket) => socket.resume().destroyed).length;

test.each([1, 2])(
  'idle connections leave descriptors for the queue, other receivers and the health check, on %i ingress threads',
  async (threads) => {
    const service = { sharding: { ingress_threads: threads } };
    const { gateway, backend, health } = await start({ openFiles: 256, service });
    const idle = await openIdle(gateway.port('tcp'), 300);
    await until(() => closedOf(idle) > 170);
    await openIdle(Number(health.split(':')[1]), 300);

    const send = grpcSender(gateway);
    for (const body of numbered('record', 15)) {
      expect((await post(gateway, 'logs', logs([body]))).status).toBe(200);
      expect((await send('logs', logs([body]))).code).toBe(0);
    }
    await backend.received(30);
    expect((await fetch(`http://${health}/`)).status).toBe(200);
    await gateway.logged(/share of the limit of 256 open files; raise it with `ulimit -n`/);
    await until(async () => (await gateway.metric('sluice_ingress_refused_connections')) === closedOf(idle));
    expect(await gateway.metric(REFUSED)).toBeGreaterThan(closedOf(idle));
    expect(gateway.run.stderr).not.toContain('EMFILE');

    for (const socket of idle) socket.destroy();
    await until(async () => {
      (await openTcp(gateway.port('tcp'))).end('later\n');
      return backend.bodies.includes('later');
    });
  },
);

test.each(['http', 'grpc'])('idle %s connections do not shut out a TCP sender', async (transport) => {
  const { gateway, backend } = await start({ openFiles: 256 });
  const idle = await openIdle(gateway.port(transport), 300);
  await until(() => closedOf(idle) > 170);
  (await openTcp(gateway.port('tcp'))).end('line\n');
  await backend.received(1);
  expect(gateway.run.stderr).not.toContain('EMFILE');
});

test('tenants that hang and idle connections together leave descriptors for the queue', async () => {
  const tried = new Set();
  const backend = await ledgerBackend((_, tenant) => {
    if (tenant === 'good') return undefined;
    tried.add(tenant);
    return new Promise(() => {});
  });
  const gateway = await startWith(backend, ON_DISK, { ...BY_TENANT, openFiles: 256 });
  const send = senderTo(gateway);
  const sendGood = (name) => sendEach(send, numbered(name, 4), () => ({ tenant: 'good' }));
  await sendGood('before');
  const idle = await openIdle(gateway.port('http'), 200);
  await until(() => closedOf(idle) > 70);

  await sendEach(send, numbered('stuck', 200), (tenant) => ({ tenant }));
  await until(async () => {
    await sendGood('beside');
    return gateway.run.stderr.includes('EMFILE') || (tried.size >= 20 && gateway.run.stderr.includes('is parked'));
  });
  await sendGood('after');
  expect(gateway.run.stderr).not.toContain('EMFILE');
  await backend.arrived(numbered('after', 4));
});

test('node:http takes over from uWebSockets.js before its connections use up the descriptors', async (context) => {
  const { gateway, backend } = await start({ openFiles: 10_000 });
  if (!gateway.logs.some(({ server }) => server === 'uWebSockets.js')) context.skip();
  const port = gateway.port('http');
  await until(async () => {
    // A connection that comes at the moment of the change may be reset.
    await openIdle(port, 200).catch(() => {});
    return gateway.run.stderr.includes('node:http takes over');
  });
  expect(readdirSync(`/proc/${gateway.run.child.pid}/fd`).length).toBeLessThan(8000);
  expect((await post(gateway, 'logs', logs(['after']))).status).toBe(200);
  await backend.received(1);
  expect(await gateway.stop()).toBe(0);
});

test('file_log reads more files than may be open, and leaves descriptors for the rest', async () => {
  const folder = scratchFolder();
  mkdirSync(join(folder, 'logs'));
  for (const name of numbered('file', 400)) writeFileSync(join(folder, 'logs', name), `${name}.\n`);
  const receivers = { file_log: { include: ['logs/*'], start_at: 'beginning' } };
  const { gateway, backend } = await start({ openFiles: 256, folder, receivers });
  await backend.received(400);
  expect((await post(gateway, 'logs', logs(['request']))).status).toBe(200);
  await gateway.logged(/other files are open only while read/);
  expect(await gateway.metric('sluice_receiver_file_errors')).toBe(0);
});
