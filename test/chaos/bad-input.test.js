import { once } from 'node:events';
import { connect } from 'node:http2';
import { deflateSync, gzipSync } from 'node:zlib';
import { expect, onTestFinished, test } from 'vitest';
import { GRPC_PATHS, httpBackend } from '../support/backends.js';
import { logs } from '../support/data.js';
import { startGateway } from '../support/gateway.js';
import { decode, encode } from '../support/proto.js';
import { openTcp, post, postJson } from '../support/send.js';
import { until } from '../support/wait.js';
import { logsConfig, onDisk, residentMib, sendAll } from './support.js';

const MIB = 1024 * 1024;
const HEAD = 'POST /v1/logs HTTP/1.1\r\nhost: a\r\ncontent-type: application/x-protobuf\r\n';
const FOUR_GIB = [0xff, 0xff, 0xff, 0xff, 0x0f];

async function start(env) {
  const backend = await httpBackend();
  const config = logsConfig({ otlp_http: onDisk(backend) }, { service: { sharding: { workers: 1 } } });
  return [await startGateway(config, { env }), backend];
}

/** Sends `bytes` and leaves the request open. Returns the socket, and what has come back as its `text`. */
async function openPost(gateway, length, bytes) {
  const socket = Object.assign(await openTcp(gateway.port('http')), { text: '' });
  socket.on('data', (chunk) => Object.assign(socket, { text: socket.text + chunk }));
  socket.write(Buffer.concat([Buffer.from(`${HEAD}content-length: ${length}\r\n\r\n`), bytes]));
  return socket;
}

/** Resolves with the status and message of a call that sends `bytes`, and ends only if they are all that it claims. */
async function call(gateway, length, bytes, encoding) {
  const session = connect(`http://${gateway.address('grpc')}`).on('error', () => {});
  onTestFinished(() => session.destroy());
  const headers = { ':method': 'POST', ':path': GRPC_PATHS.logs, 'content-type': 'application/grpc' };
  const stream = session.request({ ...headers, 'grpc-encoding': encoding ?? 'identity' });
  const header = Buffer.of(encoding ? 1 : 0, 0, 0, 0, 0);
  header.writeUInt32BE(length, 1);
  stream[length === bytes.length ? 'end' : 'write'](Buffer.concat([header, bytes]));
  const [answer] = await once(stream, 'response');
  return `${answer['grpc-status']} ${answer['grpc-message']}`;
}

/** A log record whose body is arrays within arrays, written from the inside out. */
function nested(depth) {
  const parts = [];
  let size = 0;
  for (const tag of [...Array(depth).fill([0x0a, 0x2a]).flat(), 0x2a, 0x12, 0x12, 0x0a]) {
    const head = [tag];
    for (let rest = size; head.length === 1 || rest > 0; rest >>>= 7)
      head.push((rest & 0x7f) | (rest > 0x7f ? 0x80 : 0));
    size += head.length;
    parts.push(head);
  }
  return Buffer.from(parts.reverse().flat());
}

test.each([
  ['the addon', {}],
  ['the fallbacks and node:http', { SLUICE_NATIVE: '0', SLUICE_HTTP: 'node' }],
])('on %s, deep nesting, false lengths and bombs are refused by name, in bounded memory', async (_name, env) => {
  const [gateway, backend] = await start(env);
  const answerTo = async (bytes, encoding = 'identity') => {
    const { status, body } = await post(gateway, 'logs', Buffer.from(bytes), { 'content-encoding': encoding });
    return `${status} ${status === 200 ? JSON.stringify(decode('Response', body)) : decode('Status', body).message}`;
  };
  const answerToJson = (json) => postJson(gateway, 'logs', json).then(({ status, body }) => `${status} ${body}`);
  const before = await residentMib(gateway);

  expect(await answerTo(nested(100_000))).toMatch(/^200 .*"rejected":"1".*(deep|nest)/);
  const record = '{"resourceLogs":[{"scopeLogs":[{"logRecords":[{"body":';
  expect(await answerToJson(record + '{"arrayValue":{"values":['.repeat(200_000))).toMatch(/^400 .*(deep|nest)/);
  expect(await answerToJson(`{"unknown":${'['.repeat(5_000_000)}`)).toMatch(/^400 .*(deep|nest)/);

  expect(await answerTo([0x0a, ...FOUR_GIB, 1, 2, 3])).toMatch(/^400 not a valid OTLP protobuf/);
  expect(await answerTo([...FOUR_GIB, 0, 0], 'snappy')).toMatch(/^413 .*inflates to more/);
  const lying = gzipSync(encode('logs', logs(['x'.repeat(5000)])));
  for (const claimed of [1, 30_000, 2 ** 32 - 1]) {
    lying.writeUInt32LE(claimed, lying.length - 4);
    expect(await answerTo(lying, 'gzip')).toMatch(/^400 the body is not valid gzip/);
  }
  const socket = await openPost(gateway, 900_000_000, Buffer.from('x'));
  expect(await until(() => socket.text.includes('max_request_body_size') && socket.text)).toMatch(/^HTTP\/1.1 413/);
  expect(await call(gateway, 2 ** 32 - 1, Buffer.from('x'))).toMatch(/^8 .*max_recv_msg_size_mib/);

  const zeros = Buffer.alloc(64 * MIB);
  const gzip = Buffer.concat(Array(32).fill(gzipSync(zeros)));
  // Blocks that each stand for 128 KiB of one byte.
  const zstd = [0x28, 0xb5, 0x2f, 0xfd, 0, 0x50, ...Array(16_384).fill([2, 0, 0x10, 0]).flat(), 1, 0, 0];
  for (const [encoding, bomb] of Object.entries({ gzip, zstd, deflate: deflateSync(zeros) })) {
    const answers = await Promise.all(Array.from({ length: 10 }, () => answerTo(bomb, encoding)));
    expect(answers).toEqual(Array(10).fill(expect.stringMatching(/^413 .*inflates to more/)));
  }
  expect(await call(gateway, gzip.length, gzip, 'gzip')).toMatch(/^8 .*inflates to more/);

  // The gzip and zstd bombs are 2 GiB each.
  expect((await residentMib(gateway)) - before).toBeLessThan(300);
  await sendAll(gateway, ['still here']);
  await backend.received(1);
  expect([backend.bodies, await gateway.metric('sluice_worker_restarts')]).toEqual([['still here'], 0]);
});

test.each(['uws', 'node'])(
  'senders that stall or trickle are refused, and give back the budget (%s)',
  async (engine) => {
    const [gateway] = await start({ SLUICE_HTTP: engine });
    const stalled = await openPost(gateway, 16 * MIB, Buffer.alloc(15 * MIB));
    const trickling = await openPost(gateway, MIB, Buffer.alloc(1));
    const drip = setInterval(() => trickling.write('x'), 200);
    onTestFinished(() => clearInterval(drip));
    const overGrpc = call(gateway, 4 * MIB, Buffer.alloc(3 * MIB));
    await sendAll(gateway, ['meanwhile']);

    expect(await overGrpc).toMatch(/^14 .*arrives too slowly/);
    for (const socket of [stalled, trickling])
      expect(await until(() => socket.text.includes('too slowly') && socket.text)).toMatch(/^HTTP\/1.1 503/);
    expect(await gateway.metric('sluice_ingress_in_flight_bytes')).toBe(0);
  },
);
