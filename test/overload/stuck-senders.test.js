// Senders whose data cannot move keep no memory from those whose data can.
import { createSocket } from 'node:dgram';
import { gzipSync } from 'node:zlib';
import { expect, onTestFinished, test } from 'vitest';
import { httpBackend } from '../support/backends.js';
import { numbered, spans } from '../support/data.js';
import { ANY_PORT, OTLP, STORAGE, simpleConfig, startGateway } from '../support/gateway.js';
import { encode } from '../support/proto.js';
import { grpcSender, openTcp } from '../support/send.js';
import { until } from '../support/wait.js';
import { deadExporter, httpSender, MAX_RSS_MIB, MIB, requestOf, sink } from './memory-support.js';

const TCP = { listen_address: ANY_PORT };
const BLOCKS = { queue_size: 1, block_on_overflow: true };

const twoPipelines = (receivers, stuck, healthy, sharding) => {
  const [first, ...others] = Object.keys(receivers);
  const pipelines = {
    'logs/stuck': { receivers: [first], exporters: ['otlp_http/stuck'] },
    'logs/healthy': { receivers: others, exporters: ['otlp_http/healthy'] },
  };
  const exporters = { 'otlp_http/stuck': stuck, 'otlp_http/healthy': healthy };
  return { receivers, exporters, service: { pipelines, ...(sharding && { sharding }) } };
};

const waiting = (gateway, receiver) => gateway.metric('sluice_receiver_waiting_senders', { receiver });

async function statusesOf(count, send) {
  const statuses = [];
  while (statuses.length < count) statuses.push(await send());
  return statuses;
}

test.each([1, 2])(
  'streams at a full queue cost another pipeline no line and no datagram (ingress_threads: %i)',
  async (ingress_threads) => {
    const backend = await httpBackend();
    const receivers = { 'tcp_log/stuck': TCP, 'tcp_log/healthy': TCP, udp_log: TCP };
    const stuck = await deadExporter({ queue_size: 2 });
    const gateway = await startGateway(twoPipelines(receivers, stuck, { endpoint: backend.url }, { ingress_threads }));
    const flood = Buffer.from(`${'x'.repeat(199)}\n`.repeat(20_000));
    for (let i = 0; i < 24; i++) (await openTcp(gateway.port('tcp', 'tcp_log/stuck'))).write(flood);
    await until(async () => (await gateway.metric('sluice_receiver_in_flight_bytes')) > 14 * MIB);

    const socket = await openTcp(gateway.port('tcp', 'tcp_log/healthy'));
    const udp = createSocket('udp4');
    onTestFinished(() => udp.close());
    for (const [index, line] of numbered('line', 50).entries()) {
      socket.write(`${line}\n`);
      udp.send(line, gateway.port('udp'), '127.0.0.1');
      if (index % 10 === 9) await backend.received(2 * index + 2);
    }
    expect(backend.items.length).toBe(100);
    expect(await gateway.metric('sluice_receiver_in_flight_bytes', { receiver: 'tcp_log/healthy' })).toBeLessThan(MIB);
  },
);

test.each([
  ['block_on_overflow', BLOCKS, false],
  ['block_on_overflow, as gzip', BLOCKS, true],
  ['an exporter with no queue', { enabled: false }, false],
])('requests that wait on %s leave another receiver its requests, small and large', async (_, queue, isGzip) => {
  const receivers = { 'otlp/stuck': OTLP, 'otlp/healthy': OTLP };
  const gateway = await startGateway(twoPipelines(receivers, await deadExporter(queue), (await sink()).exporter));
  const [toStuck, toHealthy] = Object.keys(receivers).map((id) => httpSender(gateway.port('http', id)));
  const [pack, headers] = isGzip ? [gzipSync, { 'content-encoding': 'gzip' }] : [(bytes) => bytes, {}];
  const body = pack(requestOf(MIB));
  for (let i = 0; i < (isGzip ? 200 : 45); i++) void toStuck(body, headers);
  const held = isGzip ? 'sluice_receiver_processing_bytes' : 'sluice_receiver_in_flight_bytes';
  await until(async () => (await gateway.metric(held, { receiver: 'otlp/stuck' })) > 20 * MIB);

  expect(await statusesOf(20, () => toHealthy(pack(requestOf(1000)), headers))).toEqual(Array(20).fill(200));
  expect(await statusesOf(2, () => toHealthy(pack(requestOf(19 * MIB)), headers))).toEqual([200, 200]);
  expect(gateway.peakMib).toBeLessThan(MAX_RSS_MIB);
});

test('calls of one signal that wait for a queue leave the same connection its calls of another', async () => {
  const gateway = await startGateway({
    receivers: { otlp: OTLP },
    exporters: { 'otlp_http/stuck': await deadExporter(BLOCKS), otlp_http: (await sink()).exporter },
    service: {
      pipelines: {
        logs: { receivers: ['otlp'], exporters: ['otlp_http/stuck'] },
        traces: { receivers: ['otlp'], exporters: ['otlp_http'] },
      },
    },
  });
  const send = grpcSender(gateway, { options: { 'grpc-node.max_session_memory': 1000 } });
  const body = requestOf(MIB);
  for (let i = 0; i < 60; i++) void send('logs', body);
  await until(() => waiting(gateway, 'otlp'));
  const trace = encode('traces', spans([1]));
  expect(await statusesOf(20, async () => (await send('traces', trace)).code)).toEqual(Array(20).fill(0));
});

test('sixty stuck tenants leave a healthy one on their receiver its requests', async () => {
  const receivers = { otlp: { protocols: { http: { endpoint: ANY_PORT, include_metadata: true } } } };
  const table = [{ context: 'request', condition: 'request["x-tenant"] == "good"', pipelines: ['logs/healthy'] }];
  const gateway = await startGateway({
    receivers,
    connectors: { routing: { default_pipelines: ['logs/stuck'], table } },
    exporters: { 'otlp_http/stuck': await deadExporter({ enabled: false }), otlp_http: (await sink()).exporter },
    service: {
      pipelines: {
        logs: { receivers: ['otlp'], exporters: ['routing'] },
        'logs/stuck': { receivers: ['routing'], exporters: ['otlp_http/stuck'] },
        'logs/healthy': { receivers: ['routing'], exporters: ['otlp_http'] },
      },
    },
  });
  const send = httpSender(gateway.port('http'));
  const body = requestOf(MIB / 2);
  for (let i = 0; i < 180; i++) void send(body, { 'x-tenant': `stuck ${i % 60}` });
  await until(() => waiting(gateway, 'otlp'));
  expect(await statusesOf(20, () => send(requestOf(1000), { 'x-tenant': 'good' }))).toEqual(Array(20).fill(200));
  expect(gateway.peakMib).toBeLessThan(MAX_RSS_MIB);
});

test.each(['uws', 'node'])(
  'large bodies that slow down give way to small requests and to a large one (%s)',
  async (SLUICE_HTTP) => {
    const exporters = { otlp_http: { ...(await sink()).exporter, sending_queue: { storage: 'file_storage' } } };
    const config = simpleConfig({ exporters, extensions: STORAGE, signals: ['logs'] });
    const gateway = await startGateway(config, { env: { SLUICE_HTTP } });
    let heard = '';
    for (let i = 0; i < 2; i++) {
      const socket = (await openTcp(gateway.port('http'))).on('data', (text) => (heard += text));
      socket.write('POST /v1/logs HTTP/1.1\r\nhost: a\r\ncontent-type: application/x-protobuf\r\n');
      socket.write('content-length: 17000000\r\n\r\n');
      socket.write(Buffer.alloc(16_800_000));
      const drip = setInterval(() => socket.write(Buffer.alloc(110)), 200);
      onTestFinished(() => clearInterval(drip));
    }
    await until(async () => (await gateway.metric('sluice_ingress_in_flight_bytes')) >= 17_000_000);

    const send = httpSender(gateway.port('http'));
    expect(await statusesOf(20, () => send(requestOf(1000)))).toEqual(Array(20).fill(200));
    await until(() => heard.includes('arrives too slowly'));
    expect(await send(requestOf(10 * MIB))).toBe(200);
  },
);
