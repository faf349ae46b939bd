import { gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { grpcBackend, httpBackend } from '../../support/backends.js';
import { attributesOf, logs, numbered, spans } from '../../support/data.js';
import { ANY_PORT, QUICK_RETRY, STORAGE, simpleConfig, startGateway } from '../../support/gateway.js';
import { encode } from '../../support/proto.js';
import { grpcSender, openTcp, post } from '../../support/send.js';

/** Each shard sends all that it has as one batch when it stops, so a batch shows what went to one shard. */
async function itemsByShard(sharding, send, receivers) {
  const backend = await httpBackend();
  const gateway = await startGateway(
    simpleConfig({
      receivers,
      processors: { batch: { timeout: '1h' } },
      exporters: { otlp_http: { endpoint: backend.url } },
      signals: receivers ? ['logs'] : undefined,
      service: { sharding },
    }),
  );
  await send(gateway);
  expect(await gateway.stop()).toBe(0);
  expect(backend.requests).toHaveLength(2);
  return backend.requests.map(({ items }) => items);
}

function expectApart(shards, keyOf, keys, items) {
  expect(shards.flat()).toHaveLength(items);
  expect(shards.flatMap((shard) => [...new Set(shard.map(keyOf))])).toHaveLength(keys);
}

const firstWord = (record) => record.body.stringValue.split(' ')[0];
const TENANTS = [...'abcdefghij'];

test('trace_id keeps a trace on one shard, whichever requests it came in', async () => {
  const request = spans([...Array(30).keys()]);
  const shards = await itemsByShard({ key: 'trace_id' }, async (gateway) => {
    for (let round = 0; round < 3; round++) expect((await post(gateway, 'traces', request)).status).toBe(200);
  });
  expectApart(shards, (span) => span.traceId, 30, 90);
});

test('resource keeps equal attributes on one shard', async () => {
  const request = { resourceLogs: TENANTS.flatMap((name) => logs(['line'], name).resourceLogs) };
  const shards = await itemsByShard({ key: 'resource', keys: ['service.name'] }, async (gateway) => {
    for (let round = 0; round < 3; round++) expect((await grpcSender(gateway)('logs', request)).code).toBe(0);
  });
  expectApart(shards, (record) => attributesOf(record.resource)['service.name'], 10, 30);
});

test('metadata keeps a tenant on one shard, over either protocol', async () => {
  const shards = await itemsByShard({ key: 'metadata', keys: ['X-Tenant'] }, async (gateway) => {
    const sendGrpc = grpcSender(gateway);
    for (const tenant of TENANTS) {
      await post(gateway, 'logs', logs([tenant]), { 'x-tenant': tenant });
      await sendGrpc('logs', logs([tenant]), { 'x-tenant': tenant });
    }
  });
  expectApart(shards, firstWord, 10, 20);
});

test('auto spreads connections, and keeps each on one shard and in order', async () => {
  const send = async (gateway) => {
    const sockets = [await openTcp(gateway.port('tcp')), await openTcp(gateway.port('tcp'))];
    for (let line = 0; line < 20; line++)
      for (const [index, socket] of sockets.entries()) socket.write(`${index} ${line}\n`);
    await expect.poll(() => gateway.metric('otelcol_receiver_accepted_log_records'), { timeout: 45_000 }).toBe(40);
  };
  const shards = await itemsByShard({}, send, { tcp_log: { listen_address: ANY_PORT } });
  const lines = shards.map((shard) => shard.map((record) => record.body.stringValue));
  expect(lines.sort()).toEqual([numbered('0', 20), numbered('1', 20)]);
});

// Buffers of this size are freed by hand (src/otlp/lease.ts), so one that is freed too early shows here.
test.each(['auto', 'resource'])('large requests arrive whole through retries and fan-out, with key %s', async (key) => {
  const [onDisk, inMemory, balanced] = [await httpBackend(), await grpcBackend(), await grpcBackend()];
  const fails = (backend) => backend.attempts.length % 3 === 1 && backend.attempts.length < 20;
  onDisk.answer = () => (fails(onDisk) ? { status: 503 } : undefined);
  inMemory.answer = () => (fails(inMemory) ? { code: 14 } : undefined);
  const retry_on_failure = QUICK_RETRY;
  const batch = { sizer: 'items', min_size: 70, max_size: 70, flush_timeout: '20ms' };
  const exporters = {
    otlp_http: { endpoint: onDisk.url, retry_on_failure, sending_queue: { storage: 'file_storage' } },
    otlp_grpc: {
      endpoint: inMemory.address,
      tls: { insecure: true },
      compression: 'none',
      retry_on_failure,
      sending_queue: { batch },
    },
    load_balancing: {
      protocol: { otlp: { tls: { insecure: true } } },
      resolver: { static: { hostnames: [balanced.address] } },
    },
    file: { path: 'out.jsonl' },
  };
  const gateway = await startGateway(simpleConfig({ exporters, extensions: STORAGE, service: { sharding: { key } } }));
  const sent = numbered('request', 16).map((name) => numbered(name, 50).map((text) => text.padEnd(1000, text)));
  const answers = sent.map((bodies, index) => {
    const bytes = encode('logs', logs(bodies, `service ${index}`));
    return index % 2
      ? post(gateway, 'logs', bytes)
      : post(gateway, 'logs', gzipSync(bytes, { level: index % 4 }), { 'content-encoding': 'gzip' });
  });
  for (const answer of await Promise.all(answers)) expect(answer.status).toBe(200);
  for (const backend of [onDisk, inMemory, balanced]) {
    await backend.received(800);
    expect(backend.bodies.sort()).toEqual(sent.flat().sort());
  }
});
