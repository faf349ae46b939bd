// What senders bring takes bounded memory, however many they are, and all of it arrives.
import { randomBytes } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { deflateSync, gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { snappyBlock } from '../../dist/src/net/compression/snappy.js';
import { compressZstd } from '../../dist/src/net/compression/zstd.js';
import { httpBackend } from '../support/backends.js';
import { ANY_PORT, STORAGE, simpleConfig, startGateway } from '../support/gateway.js';
import { grpcSender, openTcp } from '../support/send.js';
import { until } from '../support/wait.js';
import { httpSender, MAX_RSS_MIB, MIB, requestOf, sink, withRetries } from './memory-support.js';

async function start(receivers, env) {
  const exporters = { otlp_http: { ...(await sink()).exporter, sending_queue: { storage: 'file_storage' } } };
  return startGateway(simpleConfig({ receivers, exporters, extensions: STORAGE, signals: ['logs'] }), { env });
}

const many = (count, make) => Promise.all(Array.from({ length: count }, make));
const accepted = (gateway) => gateway.metric('otelcol_receiver_accepted_log_records');
const NO_ADDON = { SLUICE_NATIVE: '0' };
const plain = (bytes) => bytes;

test.each([
  ['plain', 40, plain, {}, {}],
  ['of unknown length', 12, plain, { 'transfer-encoding': 'chunked' }, NO_ADDON],
  ['gzip', 40, gzipSync, { 'content-encoding': 'gzip' }, NO_ADDON],
  ['zlib', 12, deflateSync, { 'content-encoding': 'zlib' }, {}],
  ['zstd', 12, compressZstd, { 'content-encoding': 'zstd' }, {}],
  ['snappy', 12, snappyBlock, { 'content-encoding': 'snappy' }, {}],
])('requests of 19 MB, %s, from %i senders at once are all taken', async (_, count, pack, headers, env) => {
  const gateway = await start(undefined, env);
  const [send, body] = [httpSender(gateway.port('http')), pack(requestOf(19e6))];
  await many(count, () => withRetries(async () => (await send(body, headers)) === 200));
  expect(gateway.peakMib).toBeLessThan(MAX_RSS_MIB);
});

test('without the addon, the memory of large requests goes back to the system', async () => {
  const { endpoint } = (await sink()).exporter;
  const exporters = { otlp_http: { endpoint, sending_queue: { storage: 'file_storage' } } };
  const config = simpleConfig({ exporters, extensions: STORAGE, signals: ['logs'] });
  const gateway = await startGateway(config, { env: NO_ADDON });
  const residentMib = () => /VmRSS:\s+(\d+)/.exec(readFileSync(`/proc/${gateway.run.child.pid}/status`))[1] / 1024;
  const [send, body, idleMib] = [httpSender(gateway.port('http')), gzipSync(requestOf(19e6)), residentMib()];
  await many(16, () => withRetries(async () => (await send(body, { 'content-encoding': 'gzip' })) === 200));
  const count = await accepted(gateway);
  await until(async () => (await gateway.metric('otelcol_exporter_sent_log_records')) === count);
  expect(residentMib() - idleMib).toBeLessThan(55);
});

test('gRPC calls of 4 MB on twenty connections are all taken', async () => {
  const gateway = await start();
  const body = requestOf(4e6);
  await many(20, () => {
    const send = grpcSender(gateway, { options: { 'grpc.use_local_subchannel_pool': 1 } });
    return many(3, () => withRetries(async () => (await send('logs', body)).code === 0));
  });
  expect(gateway.peakMib).toBeLessThan(MAX_RSS_MIB);
});

test('bombs are refused without filling the memory', async () => {
  const gateway = await start();
  const [send, bomb] = [httpSender(gateway.port('http')), gzipSync(Buffer.alloc(30 * MIB))];
  expect(new Set(await many(40, () => send(bomb, { 'content-encoding': 'gzip' })))).toEqual(new Set([413]));
  expect(gateway.peakMib).toBeLessThan(MAX_RSS_MIB);
});

test('500 unfinished lines of 900 KB wait in their sockets, let short lines pass, and arrive whole', async () => {
  const gateway = await start({ tcp_log: { listen_address: ANY_PORT } });
  const [port, line] = [gateway.port('tcp'), Buffer.alloc(900_000, 'x')];
  const sockets = [];
  while (sockets.length < 500) sockets[sockets.push(await openTcp(port)) - 1].write(line);
  await until(async () => (await gateway.metric('sluice_receiver_waiting_senders')) > 400);
  (await openTcp(port)).write('short\n');
  await until(async () => (await accepted(gateway)) === 1);

  for (const socket of sockets) socket.write('\n');
  await until(async () => (await accepted(gateway)) >= 501);
  expect([await accepted(gateway), await gateway.metric('sluice_receiver_partial_records')]).toEqual([501, 0]);
  expect(gateway.peakMib).toBeLessThan(MAX_RSS_MIB);
});

test('unfinished lines that exhaust the memory are passed on in parts, and no byte is lost', async () => {
  const backend = await httpBackend();
  const gateway = await startGateway(
    simpleConfig({
      receivers: { tcp_log: { listen_address: ANY_PORT } },
      exporters: { otlp_http: { endpoint: backend.url } },
      signals: ['logs'],
      service: { sharding: { max_in_flight_mib: 1 } },
    }),
  );
  const sockets = await many(60, () => openTcp(gateway.port('tcp')));
  for (const socket of sockets) socket.write('x'.repeat(100_000));
  await until(async () => (await gateway.metric('sluice_receiver_in_flight_bytes')) >= 1.625 * MIB);
  (await openTcp(gateway.port('tcp'))).write('short\n');
  await until(() => backend.bodies.includes('short'));
  await gateway.logged(/An unfinished line is passed on in parts/);
  for (const socket of sockets) socket.end();
  await until(() => backend.bodies.join('').length === 60 * 100_000 + 'short'.length);
});

test('tiny lines that grow a thousandfold are all taken', async () => {
  const attributes = { padding: randomBytes(1000).toString('hex') };
  const gateway = await start({ tcp_log: { listen_address: ANY_PORT, attributes } });
  (await openTcp(gateway.port('tcp'))).write('x\n'.repeat(80_000));
  await until(async () => (await accepted(gateway)) === 80_000);
  expect(gateway.peakMib).toBeLessThan(MAX_RSS_MIB);
});
