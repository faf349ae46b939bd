import { expect, onTestFinished, test } from 'vitest';
import { elasticsearchExporter } from '../../dist/src/components/exporters/elasticsearch/definition.js';
import { otlpGrpcExporter } from '../../dist/src/components/exporters/otlp-grpc/definition.js';
import { GrpcChannel } from '../../dist/src/net/grpc/channel.js';
import { encodePartialSuccess, httpFailure, otlpGrpcOutcome, otlpHttpOutcome } from '../../dist/src/net/status.js';
import { grpcBackend } from '../support/backends.js';
import { logs, numbered } from '../support/data.js';
import { exporterOf, serviceBackend } from '../support/log-services.js';

const NONE = Buffer.alloc(0);

test.each([
  ...[408, 425, 429, 500, 502, 507, 520, 599].map((status) => [status, 'too large', {}, 'retry']),
  [403, '', { 'retry-after': '3' }, 'retry'],
  [403, 'User Rate Limit Exceeded', {}, 'retry'],
  [400, '{"__type":"ThrottlingException","message":"Rate exceeded"}', {}, 'retry'],
  [400, 'ingestion rate limit exceeded', {}, 'retry'],
  [400, 'cannot parse the record "rate limit exceeded"', {}, 'rejected'],
  [401, '', { 'retry-after': '3' }, 'rejected'],
  [501, '', {}, 'rejected'],
  [413, '', { 'retry-after': '3' }, 'too_large'],
])('HTTP %i %j %j means %s', (status, words, headers, kind) => {
  expect(httpFailure({ status, headers, body: NONE }, words).kind).toBe(kind);
});

test.each([
  [8, 'rate limit exceeded', 'retry'],
  [8, '', 'retry'],
  [8, 'queue size exceeded', 'retry'],
  [8, 'batch size exceeds the rate limit', 'retry'],
  [8, 'grpc: received message after decompression larger than max (5 vs. 4)', 'too_large'],
  [8, 'gRPC message exceeds maximum size 4: 5', 'too_large'],
  [8, 'the request inflates to more than the limit of 4 bytes', 'too_large'],
  [11, 'decoded message length too large', 'too_large'],
  [13, 'database is down', 'retry'],
  [2, '', 'retry'],
  [13, 'grpc: error unmarshalling request', 'rejected'],
  [7, 'Quota exceeded for this project', 'retry'],
  [3, 'bad body in the record "throttled"', 'rejected'],
])('gRPC %i %j means %s', (code, message, kind) => {
  expect(otlpGrpcOutcome('logs', { code, message, details: NONE, body: NONE }).kind).toBe(kind);
});

test.each(['application/json', 'application/x-protobuf'])('a partial success in %s counts though it is cut', (type) => {
  const body = Buffer.from(encodePartialSuccess('logs', type.endsWith('json'), 3, 'x'.repeat(999))).subarray(0, 200);
  expect(otlpHttpOutcome('logs', { status: 200, headers: { 'content-type': type }, body })).toMatchObject({
    kind: 'partial',
    rejectedItems: 3,
  });
});

test('Elasticsearch is sent again what failed by its own fault, or lies past the end of an answer that is too long', async () => {
  const entries = [201, 408, 429, 500, 400, 201, 201].map((status, index) => ({
    create: { status, error: index === 5 ? 'x'.repeat(5e6) : undefined },
  }));
  const backend = await serviceBackend(() => ({ body: { errors: true, items: entries } }));
  const send = await exporterOf(elasticsearchExporter, { endpoint: backend.url, retry: { retry_on_status: [503] } });
  const { items } = await send('logs', logs(numbered('line', 7)));
  expect(items.map(({ kind }) => kind).join(' ')).toBe('delivered retry retry retry rejected retry retry');
});

test.each([2 ** 31 - 5, 2 ** 31 - 1])('gRPC calls go on past the stream ID %i', async (id) => {
  const { pick } = GrpcChannel.prototype;
  onTestFinished(() => Object.assign(GrpcChannel.prototype, { pick }) && undefined);
  let first;
  GrpcChannel.prototype.pick = function () {
    const session = pick.call(this);
    first ??= session;
    return session;
  };
  const backend = await grpcBackend();
  const send = await exporterOf(otlpGrpcExporter, { endpoint: backend.address, tls: { insecure: true } });
  await send('logs', logs(['first']));
  first.setNextStreamID(id);
  for (const body of numbered('line', 6)) expect(await send('logs', logs([body]))).toEqual({ kind: 'delivered' });
  expect([backend.items.length, first.closed]).toEqual([7, true]);
});
