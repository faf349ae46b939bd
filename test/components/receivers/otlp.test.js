import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { connect } from 'node:http2';
import { join } from 'node:path';
import { deflateRawSync, deflateSync, gzipSync } from 'node:zlib';
import { compressSync } from 'snappy';
import { describe, expect, onTestFinished, test } from 'vitest';
import { GRPC_PATHS, httpBackend } from '../../support/backends.js';
import { attributesOf, itemsOf, logs, plain, spans } from '../../support/data.js';
import { ANY_PORT, simpleConfig, startGateway } from '../../support/gateway.js';
import { decode, encode } from '../../support/proto.js';
import { grpcSender, openTcp, post, postJson } from '../../support/send.js';
import { until } from '../../support/wait.js';

const CASES = Object.fromEntries(
  readFileSync(new URL('../../fixtures/field.jsonl', import.meta.url), 'utf8')
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line))
    .map(({ id, input, input_hex }) => [id, input_hex ? Buffer.from(input_hex, 'hex') : Buffer.from(input)]),
);

/** A zstd frame that holds the bytes as they are. The interop tests have the real compressor. */
const zstdStored = (bytes) =>
  Buffer.concat([Buffer.from([0x28, 0xb5, 0x2f, 0xfd, 0, 0x50, (bytes.length << 3) | 1, bytes.length >> 5, 0]), bytes]);

/** A gateway that writes to a file, and `stored()`: the items that it has taken since the last call. */
async function start(protocols, options) {
  const config = simpleConfig({ receivers: { otlp: { protocols } }, exporters: { file: { path: 'out.jsonl' } } });
  const gateway = await startGateway({ ...config, service: { ...config.service, sharding: { workers: 1 } } }, options);
  let seen = 0;
  const stored = () => {
    const lines = readFileSync(join(gateway.folder, 'out.jsonl'), 'utf8').split('\n').slice(seen, -1);
    seen += lines.length;
    return itemsOf(...lines.map((line) => JSON.parse(line)));
  };
  return { gateway, stored, bodies: () => stored().map((record) => plain(record.body)) };
}

async function rawHttp(gateway, request) {
  const socket = await openTcp(gateway.port('http'));
  let text = '';
  socket.on('data', (chunk) => (text += chunk.toString('latin1'))).write(request);
  return until(() => {
    const [head, body] = text.split('\r\n\r\n');
    const [status, ...lines] = head.split('\r\n');
    const headers = Object.fromEntries(lines.map((line) => line.split(': ')).map(([k, v]) => [k.toLowerCase(), v]));
    return (
      body?.length >= Number(headers['content-length'] ?? 0) && { status: Number(status.split(' ')[1]), headers, body }
    );
  });
}

// The stand-in for uWebSockets.js that we develop with has no binary for later releases of Node.
const ENGINES = [
  ...(process.version.startsWith('v20.') ? [['uWebSockets.js', {}]] : []),
  ['node:http', { SLUICE_HTTP: 'node' }],
];

describe.each(ENGINES)('OTLP/HTTP on %s', (engine, env) => {
  test('takes what real senders send', async () => {
    const http = { endpoint: ANY_PORT, cors: { allowed_origins: ['https://*.example.com'] } };
    const { gateway, stored, bodies } = await start({ http }, { env });
    expect((await gateway.logged(/Listening/)).server).toBe(engine);
    const json = (id, signal = 'logs') => postJson(gateway, signal, CASES[id].toString());

    const base64 = await json('base64-ids', 'traces');
    expect([base64.status, JSON.parse(base64.body).message]).toEqual([400, expect.stringMatching(/hex.*traceId/)]);
    expect((await json('int64-number-and-string')).status).toBe(200);
    const [exact] = stored();
    expect(exact).toMatchObject({ timeUnixNano: '1781524800000000001', observedTimeUnixNano: '1781524800000000003' });
    expect(attributesOf(exact)).toEqual({ a: 9007199254740993n, b: -9223372036854775808n });
    await json('enum-names');
    await json('snake-case-keys');
    expect(stored()).toMatchObject([
      { severityNumber: 13 },
      { body: { stringValue: 'lid shut' }, severityText: 'INFO', timeUnixNano: '1781524800000000000' },
    ]);
    expect((await json('outdated-field-name')).status).toBe(200);
    await gateway.logged(/instrumentationLibraryLogs/);

    const raw = (id) => rawHttp(gateway, CASES[id]);
    expect(await raw('empty-protobuf')).toMatchObject({
      status: 200,
      headers: { 'content-type': 'application/x-protobuf' },
    });
    expect(await raw('empty-json-object')).toMatchObject({ status: 200, body: '{}' });
    expect(await raw('unknown-encoding')).toMatchObject({ status: 415, body: expect.stringContaining('squash') });
    expect(stored()).toEqual([]);
    const origin = { 'access-control-allow-origin': 'https://shop.example.com' };
    expect(await raw('cors-preflight')).toMatchObject({
      status: 204,
      headers: {
        ...origin,
        'access-control-allow-methods': 'POST',
        'access-control-allow-headers': 'content-type',
        vary: expect.stringContaining('Origin'),
      },
    });
    expect(await raw('cors-on-post')).toMatchObject({ status: 200, headers: origin });
    for (const id of ['snappy-block', 'gzip-over-limit']) expect((await raw(id)).status).toBe(200);
    expect(bodies()).toEqual(['hello', 'hello', 'hello']);
    const stranger = await post(gateway, 'logs', logs([]), { origin: 'https://example.org' });
    expect(stranger.headers).not.toHaveProperty('access-control-allow-origin');

    const codecs = [
      ['gzip', gzipSync],
      ['deflate', deflateSync],
      ['deflate', deflateRawSync],
      ['zlib', deflateSync],
      ['zstd', zstdStored],
      ['snappy', compressSync],
    ];
    for (const [name, compress] of codecs) {
      const headers = { 'content-encoding': name };
      expect((await post(gateway, 'logs', compress(encode('logs', logs([name]))), headers)).status).toBe(200);
      const broken = await post(gateway, 'logs', Buffer.from('\x07 is not compressed'), headers);
      expect([broken.status, decode('Status', broken.body).message]).toEqual([400, expect.stringContaining(name)]);
      expect(bodies()).toEqual([name]);
    }
    const chunked =
      'Transfer-Encoding: chunked\r\nContent-Type: Application/JSON; charset=utf-8\r\n\r\n1\r\n{\r\n1\r\n}\r\n0\r\n\r\n';
    expect((await rawHttp(gateway, `POST /v1/logs?a=b HTTP/1.1\r\nHost: a\r\n${chunked}`)).status).toBe(200);

    const oneBad = logs(['good', { traceId: 'abcd' }]);
    expect(decode('Response', (await post(gateway, 'logs', oneBad)).body).partialSuccess.rejected).toBe('1');
    expect(JSON.parse((await postJson(gateway, 'logs', oneBad)).body).partialSuccess).toEqual({
      rejectedLogRecords: '1',
      errorMessage: expect.stringContaining('traceId'),
    });
    expect(bodies()).toEqual(['good', 'good']);
  });

  test('refuses what it cannot take, and stores none of it', async () => {
    const http = { endpoint: ANY_PORT, max_request_body_size: 1024, traces_url_path: 'spans' };
    const { gateway, stored } = await start({ http }, { env });
    const url = `http://${gateway.address('http')}`;
    const large = encode('logs', logs(['x'.repeat(2000)]));
    expect((await rawHttp(gateway, CASES['gzip-over-limit'])).status).toBe(413);
    expect((await post(gateway, 'logs', large)).status).toBe(413);
    for (const [name, compress] of [
      ['deflate', deflateSync],
      ['snappy', compressSync],
    ])
      expect((await post(gateway, 'logs', compress(large), { 'content-encoding': name })).status).toBe(413);
    // A zstd frame of 100,000 times the same byte, which does not state its size.
    const run = Buffer.from([0x28, 0xb5, 0x2f, 0xfd, 0, 0x50, 0x03, 0x35, 0x0c, 0]);
    expect((await post(gateway, 'logs', run, { 'content-encoding': 'zstd' })).status).toBe(413);
    expect((await post(gateway, 'logs', large.subarray(0, 100))).status).toBe(400);
    expect((await post(gateway, 'logs', logs(['a']), { 'content-type': 'text/plain' })).status).toBe(415);
    expect((await fetch(`${url}/v1/logs`)).status).toBe(405);
    expect((await post(gateway, 'traces', spans([1]))).status).toBe(404);
    expect(stored()).toEqual([]);

    const headers = { 'content-type': 'application/json' };
    expect((await fetch(`${url}/spans`, { method: 'POST', headers, body: JSON.stringify(spans([1])) })).status).toBe(
      200,
    );
    expect(stored()).toHaveLength(1);
  });
});

/** Calls with a message that is compressed already, which grpc-js cannot. Resolves with the status code. */
async function callCompressed(gateway, encoding, message) {
  const session = connect(`http://${gateway.address('grpc')}`);
  onTestFinished(() => session.destroy());
  const headers = { ':method': 'POST', ':path': GRPC_PATHS.logs, 'content-type': 'application/grpc' };
  const stream = session.request({ ...headers, 'grpc-encoding': encoding });
  let code;
  const note = (received) => (code ??= received['grpc-status']);
  stream.on('response', note).on('trailers', note).resume();
  await once(
    stream.end(Buffer.concat([Buffer.from([1, 0, 0, message.length >> 8, message.length]), message])),
    'close',
  );
  return Number(code);
}

test('OTLP/gRPC takes each compression, and answers with the codes of the specification', async () => {
  const { gateway, bodies } = await start({ grpc: { endpoint: ANY_PORT, max_recv_msg_size_mib: 1 } });
  const send = grpcSender(gateway);
  const request = (text) => encode('logs', logs([text]));
  const compressing = (algorithm) =>
    grpcSender(gateway, { options: { 'grpc.default_compression_algorithm': algorithm } });
  expect((await compressing(1)('logs', request('deflate'))).code).toBe(0);
  expect((await compressing(2)('logs', request('gzip'))).code).toBe(0);
  expect(await callCompressed(gateway, 'zstd', zstdStored(request('zstd')))).toBe(0);
  expect(await callCompressed(gateway, 'snappy', compressSync(request('snappy')))).toBe(0);
  expect((await send('logs', {})).code).toBe(0);
  const partial = await send('logs', logs(['good', { spanId: 'ab' }]));
  expect(decode('Response', partial.body).partialSuccess).toEqual({
    rejected: '1',
    errorMessage: expect.stringContaining('spanId'),
  });
  expect(bodies()).toEqual(['deflate', 'gzip', 'zstd', 'snappy', 'good']);

  expect(await callCompressed(gateway, 'squash', request('a'))).toBe(12);
  expect(await send('logs', request('cut').subarray(0, 9))).toMatchObject({
    code: 3,
    details: expect.stringContaining('not a valid OTLP'),
  });
  for (const sender of [send, compressing(2)]) {
    const { code, metadata } = await sender('logs', request('x'.repeat(2 ** 20)));
    // Without RetryInfo, senders take this code as final.
    expect([code, metadata.get('grpc-status-details-bin')]).toEqual([8, []]);
  }
  expect(bodies()).toEqual([]);
});

test('a full queue answers 503 with Retry-After, or UNAVAILABLE with RetryInfo, and keeps nothing of it', async () => {
  const backend = await httpBackend();
  let letThrough;
  const held = new Promise((resolve) => (letThrough = resolve));
  backend.answer = () => held;
  const otlp_http = { endpoint: backend.url, sending_queue: { queue_size: 1 } };
  const gateway = await startGateway(simpleConfig({ exporters: { otlp_http }, signals: ['logs'] }));
  expect((await post(gateway, 'logs', logs(['fits']))).status).toBe(200);

  const refused = await rawHttp(gateway, CASES['full-queue-retryable']);
  expect(refused).toMatchObject({ status: 503, headers: { 'retry-after': expect.stringMatching(/^[1-9]\d*$/) } });
  expect(JSON.parse(refused.body)).toMatchObject({ code: 14, message: expect.stringContaining('queue is full') });
  const { code, metadata } = await grpcSender(gateway)('logs', logs(['refused']));
  const [detail] = decode('Status', metadata.get('grpc-status-details-bin')[0]).details;
  expect([code, detail.typeUrl]).toEqual([14, 'type.googleapis.com/google.rpc.RetryInfo']);
  expect(Number(decode('RetryInfo', Buffer.from(detail.value, 'base64')).retryDelay.seconds)).toBeGreaterThan(0);
  expect((await grpcSender(gateway)('traces', spans([1]))).code).toBe(12);

  letThrough();
  expect(await gateway.stop()).toBe(0);
  expect(backend.bodies).toEqual(['fits']);
});
