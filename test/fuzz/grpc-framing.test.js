// The real listener on a real socket, with a stand-in for the shards.
import { once } from 'node:events';
import { connect } from 'node:http2';
import fc from 'fast-check';
import { expect, onTestFinished, test } from 'vitest';
import { section } from '../../dist/src/config/fields.js';
import { grpcServerKeys } from '../../dist/src/config/network/server.js';
import { Budget } from '../../dist/src/net/budget.js';
import { FrameReader } from '../../dist/src/net/grpc/frame.js';
import { listenGrpc } from '../../dist/src/net/grpc/listener.js';
import { Code } from '../../dist/src/otlp/refusal.js';
import { damage, fuzzing } from './support.js';

const MAX_BYTES = 1024 * 1024;

function frame(flag, message, length = message.length) {
  const bytes = Buffer.concat([Buffer.of(flag, 0, 0, 0, 0), message]);
  bytes.writeUInt32BE(length, 1);
  return bytes;
}

const message = fc.uint8Array({ maxLength: 300, size: 'max' });
const whole = fc.tuple(fc.nat(1), message).map((parts) => frame(...parts));
const calls = fc.oneof(
  whole,
  fc.tuple(whole, whole).map((frames) => Buffer.concat(frames)),
  fc
    .tuple(fc.nat(2), message, fc.oneof(fc.nat(300), fc.integer({ min: 0, max: 2 ** 32 - 1 })))
    .map((parts) => frame(...parts)),
  fc.tuple(whole, damage()).map(([bytes, spoil]) => spoil(bytes)),
);
const cuts = fc.array(fc.oneof(fc.nat(6), fc.nat(100)), { maxLength: 6 });

function* chunksOf(bytes, sizes) {
  let at = 0;
  for (const size of [...sizes, bytes.length]) {
    yield bytes.subarray(at, at + size);
    at += size;
  }
}

function statusFor(bytes, isGzip) {
  if (bytes.length < 5 || bytes[0] > Number(isGzip)) return Code.INTERNAL;
  if (bytes.readUInt32BE(1) > MAX_BYTES) return Code.RESOURCE_EXHAUSTED;
  return bytes.readUInt32BE(1) === bytes.length - 5 ? Code.OK : Code.INTERNAL;
}

test('a frame reads the same however it is cut', () => {
  const property = fc.property(calls, cuts, (bytes, sizes) => {
    const reader = new FrameReader();
    expect(Buffer.concat([...chunksOf(bytes, sizes)].map((chunk) => reader.push(chunk)))).toEqual(bytes.subarray(5));
    expect(reader.length).toBe(bytes.length < 5 ? -1 : bytes.readUInt32BE(1));
  });
  fc.assert(property, fuzzing(2));
});

test('only a call with exactly one whole message gets through, and every call gives its budget back', async () => {
  const passed = [];
  const ingress = {
    budget: new Budget(4 * MAX_BYTES),
    receiver: 'otlp',
    shardingKeys: [],
    counter: () => ({ value: 0 }),
    refusal() {},
    request({ body, encoding }, _key, answer) {
      passed.push(frame(Number(encoding === 'gzip'), body));
      queueMicrotask(answer);
    },
  };
  const settings = section(grpcServerKeys('127.0.0.1:0')).parse({ max_recv_msg_size_mib: 1 });
  const listener = await listenGrpc({ settings, routes: { '/export': 'logs' } }, ingress);
  let session;
  onTestFinished(() => [session.destroy(), listener.close()]);

  let count = 0;
  const property = fc.asyncProperty(calls, cuts, fc.boolean(), async (bytes, sizes, isGzip) => {
    // nghttp2 drops a connection on which too many streams are reset.
    if (count++ % 200 === 0) {
      session?.close();
      session = connect(`http://${listener.address}`);
    }
    const headers = { ':method': 'POST', ':path': '/export', 'content-type': 'application/grpc' };
    const stream = session.request({ ...headers, ...(isGzip && { 'grpc-encoding': 'gzip' }) });
    const answer = {};
    for (const event of ['response', 'trailers']) stream.on(event, (more) => Object.assign(answer, more));
    const ended = once(stream.resume(), 'end');
    for (const chunk of chunksOf(bytes, sizes))
      await Promise.race([ended, new Promise((done) => stream.write(chunk, done))]);
    stream.end();
    await ended;
    const status = statusFor(bytes, isGzip);
    expect([Number(answer['grpc-status']), 'grpc-message' in answer]).toEqual([status, status !== Code.OK]);
    expect([passed.splice(0), ingress.budget.used]).toEqual([status === Code.OK ? [bytes] : [], 0]);
  });
  await fc.assert(property, fuzzing(5));
});
