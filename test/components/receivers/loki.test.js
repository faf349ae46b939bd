import { gzipSync } from 'node:zlib';
import grpc from '@grpc/grpc-js';
import fc from 'fast-check';
import { compressSync } from 'snappy';
import { expect, onTestFinished, test } from 'vitest';
import { parseLabels } from '../../../dist/src/components/receivers/loki/labels.js';
import { ANY_PORT } from '../../support/gateway.js';
import { lokiProtobuf, receiving, record } from '../../support/log-services.js';

const PUSH = '/loki/api/v1/push';
const AS_JSON = { 'content-type': 'application/json; charset=utf-8' };
const AS_PROTOBUF = { 'content-type': 'application/x-protobuf' };

test.each([
  ['{}', {}],
  [' { a = "1" , b="2", } ', { a: '1', b: '2' }],
  [String.raw`{a="x\"y\\z\n", b="},{"}`, { a: 'x"y\\z\n', b: '},{' }],
  [String.raw`{a="é\u00e9\xc3\xa9\303\251\U0001F600"}`, { a: 'éééé😀' }],
  ['{"service name"=`C:\\dir`, k8s.pod=\'p\'}', { 'service name': 'C:\\dir', 'k8s.pod': 'p' }],
  ...['', 'a="1"', '{a="1"', '{a=1}', '{a="1" b="2"}', '{a="1}', '{a="1"}x', '{,}'].map((text) => [text, undefined]),
])('the labels %s', (text, expected) => {
  const labels = parseLabels(text);
  expect(labels && Object.fromEntries(labels)).toEqual(expected);
});

test('any value survives being quoted', () => {
  const property = fc.property(fc.string({ unit: 'binary' }), (value) => {
    expect(parseLabels(`{a=${JSON.stringify(value)}}`).get('a')).toBe(value);
  });
  fc.assert(property, { seed: 3 });
});

test('pushes in protobuf, JSON and gRPC give the same records, and a bad entry costs only itself', async () => {
  const protocols = { http: { endpoint: ANY_PORT }, grpc: { endpoint: ANY_PORT } };
  const receivers = {
    loki: { protocols, use_incoming_timestamp: true },
    'loki/now': { protocols: { http: { endpoint: ANY_PORT, max_request_body_size: 200_000 } } },
    'loki/guarded': { protocols: { http: { endpoint: ANY_PORT, auth: { authenticator: 'bearertokenauth' } } } },
  };
  const extensions = { bearertokenauth: { token: 'secret' } };
  const { gateway, backend, sender } = await receiving(receivers, { extensions });
  const [send, sendNow] = [sender('loki'), sender('loki/now')];
  const expected = [
    { body: 'één', time: '1700000000000000123', attributes: { job: 'shop', env: 'prod' }, resource: {} },
    { body: 'two', time: '1700000001000000000', attributes: { job: 'shop', env: 'test', user: 'ann' }, resource: {} },
  ];
  const metadata = { env: 'test', user: 'ann' };
  const entries = [
    { timestamp: { seconds: 1700000000, nanos: 123 }, line: 'één' },
    {
      timestamp: { seconds: 1700000001 },
      line: 'two',
      metadata: Object.entries(metadata).map(([name, value]) => ({ name, value })),
    },
  ];
  const stream = { labels: '{job="shop", env="prod", __path__="/x"}', entries, hash: 7 };
  const bytes = lokiProtobuf([stream]);
  const values = [
    ['1700000000000000123', 'één'],
    ['1700000001000000000', 'two', metadata],
  ];
  const json = JSON.stringify({ streams: [{ values, stream: { job: 'shop', env: 'prod', __path__: '/x' } }] });

  for (const [body, headers] of [
    [compressSync(bytes), AS_PROTOBUF],
    [compressSync(bytes), {}],
    [compressSync(bytes), { ...AS_PROTOBUF, 'content-encoding': 'snappy' }],
    [gzipSync(compressSync(bytes)), { ...AS_PROTOBUF, 'content-encoding': 'gzip' }],
    [json, AS_JSON],
    [gzipSync(`\ufeff${json}`), { ...AS_JSON, 'content-encoding': 'gzip' }],
  ]) {
    const { status, items } = await send(PUSH, body, headers);
    expect([status, items.map(record)]).toEqual([204, expected]);
  }
  const client = new grpc.Client(gateway.address('grpc'), grpc.credentials.createInsecure());
  onTestFinished(() => client.close());
  const same = (each) => each;
  expect(await new Promise((done) => client.makeUnaryRequest('/logproto.Pusher/Push', same, same, bytes, done))).toBe(
    null,
  );
  expect(backend.items.slice(-2).map(record)).toEqual(expected);
  const [arrived] = (await sendNow(PUSH, json, AS_JSON)).items;
  expect(arrived.timeUnixNano).toBe(arrived.observedTimeUnixNano);

  let answer = await send(PUSH, compressSync(lokiProtobuf([{ labels: '{job=', entries }, stream])), AS_PROTOBUF);
  expect(answer).toMatchObject({ status: 400, bodies: ['één', 'two'] });
  expect(answer.text).toMatch(/2 entries were rejected.*labels cannot be read/);
  const torn = Buffer.from([0x0a, 4, 0x12, 2, 0x12, 9]);
  expect(await send(PUSH, compressSync(Buffer.concat([torn, bytes])))).toMatchObject({
    status: 400,
    bodies: ['één', 'two'],
  });
  const mixed = [[17, 'a number'], ['1', 'good'], ['1'], ['1', 'nested', { a: {} }], null];
  answer = await send(PUSH, JSON.stringify({ streams: [{ stream: { a: 1 }, values: mixed }, null] }), AS_JSON);
  expect(answer).toMatchObject({
    status: 400,
    bodies: ['good'],
    text: expect.stringMatching(/^5 entries.*as a string/),
  });
  expect(await gateway.metric('sluice_receiver_invalid_items')).toBe(8);

  const repeated = [{ labels: `{a="${'x'.repeat(100_000)}"}`, entries: Array(1000).fill({}) }];
  for (const [body, headers, status, text] of [
    ['{"streams": [secret', AS_JSON, 400, /^not a valid JSON push request: (?!.*secret)/],
    ['{}', AS_JSON, 400, /no list called streams/],
    [json, {}, 400, /Content-Type must be application\/json/],
    [bytes, AS_PROTOBUF, 400, /not valid snappy/],
    [compressSync(bytes.subarray(0, 20)), AS_PROTOBUF, 400, /not a valid protobuf/],
    [compressSync(Buffer.alloc(200_001)), AS_PROTOBUF, 413, /inflates to more/],
    [compressSync(lokiProtobuf(repeated)), AS_PROTOBUF, 413, /max_request_memory_mib/],
  ])
    expect(await sendNow(PUSH, body, headers)).toMatchObject({ status, text: expect.stringMatching(text), items: [] });

  const long = Array.from({ length: 9000 }, (_, i) => [String(i + 1), `line ${i}`]);
  const large = JSON.stringify({ streams: [{ stream: { a: 'b' }, values: long.toSpliced(8500, 0, []) }] });
  expect(await send(PUSH, large.slice(0, -1), AS_JSON)).toMatchObject({ status: 400, items: [] });
  answer = await send(PUSH, large, AS_JSON);
  expect(answer.text).toMatch(/^1 entries were rejected/);
  const got = answer.items.map(record).sort((a, b) => a.time - b.time);
  expect(got).toEqual(long.map(([time, body]) => ({ body, time, attributes: { a: 'b' }, resource: {} })));

  backend.answer = () => ({ status: 503 });
  expect((await send(PUSH, json, AS_JSON)).status).toBe(503);

  backend.answer = () => undefined;
  const line = JSON.stringify({ streams: [{ stream: {}, values: [['1', 'line']] }] });
  const sendAs = (token) => sender('loki/guarded')(PUSH, line, { ...AS_JSON, authorization: `Bearer ${token}` });
  expect(await sendAs('wrong')).toMatchObject({ status: 401, bodies: [] });
  expect(await sendAs('secret')).toMatchObject({ status: 204, bodies: ['line'] });
});
