import { randomUUID } from 'node:crypto';
import { gzipSync } from 'node:zlib';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { attributesOf, plain } from '../../support/data.js';
import { ANY_PORT } from '../../support/gateway.js';
import { receiving, record } from '../../support/log-services.js';

const EVENTS = '/services/collector';
const lines = (...events) =>
  events.map((event) => (typeof event === 'string' ? event : JSON.stringify(event))).join('\n');

test('events, metrics and raw text become OTLP, and a bad event costs only itself', async () => {
  const other = {
    endpoint: ANY_PORT,
    access_token_passthrough: true,
    raw_path: '/raw',
    splitting: 'none',
    max_request_body_size: 2000,
    hec_metadata_to_otel_attrs: { source: 'mysource', host: 'myhost' },
  };
  const { gateway, backend, sender } = await receiving(
    { splunk_hec: { endpoint: ANY_PORT }, 'splunk_hec/other': other },
    { metrics: ['splunk_hec'] },
  );
  const [send, sendOther] = [sender('splunk_hec'), sender('splunk_hec/other')];

  const first = '{"time":1426279439.123456789,"host":"web","source":"app","sourcetype":"json","index":"main",';
  const body = `${first}"event":{"id":9007199254740993,"tags":[1.5,true]},"fields":{"club":"glee","wins":["a","b"]}}{"event":"two","time":"1426279439123"}`;
  let answer = await send(`${EVENTS}/event/1.0?index=fallback`, gzipSync(body), {
    'content-encoding': 'gzip',
    __splunk_app_name: 'shop',
  });
  expect(answer.json).toEqual({ text: 'Success', code: 0 });
  expect(answer.items.map(record)).toEqual([
    {
      body: { id: 9007199254740993n, tags: [1.5, true] },
      time: '1426279439123456789',
      attributes: { club: 'glee', wins: ['a', 'b'] },
      resource: {
        'host.name': 'web',
        'com.splunk.source': 'app',
        'com.splunk.sourcetype': 'json',
        'com.splunk.index': 'main',
      },
    },
    { body: 'two', time: '1426279439123000000', attributes: {}, resource: { 'com.splunk.index': 'fallback' } },
  ]);
  expect((await send(EVENTS, '\ufeff[{"event":"a"},\r\n {"event":"b"}]\r\n')).bodies).toEqual(['a', 'b']);
  expect((await send(EVENTS, Buffer.from('{"event":"caf\xe9"}', 'latin1'))).bodies).toEqual(['caf\ufffd']);
  answer = await send(EVENTS, `{"event":${'{"a":'.repeat(200)}1${'}'.repeat(200)}}`);
  expect(JSON.stringify(answer.bodies[0])).toMatch(/^(\{"a":){30}"\{\\"a/);

  for (const [bad, code] of [
    [{ host: 'x' }, 12],
    [{ event: null }, 12],
    [{ event: '' }, 13],
    [{ event: 'x', time: 'noon' }, 15],
    [{ event: 'x', fields: [] }, 15],
    [{ event: 'metric', fields: { 'metric_name:x': 'high' } }, 15],
    ['{"event": "cut off', 6],
    ['plain text', 6],
    [`{"event":${'['.repeat(50_000)}`, 6],
  ]) {
    answer = await send(EVENTS, lines({ event: 'before' }, bad, { event: 'after' }));
    expect([answer.status, answer.json, answer.bodies]).toMatchObject([
      400,
      { code, 'invalid-event-number': 1 },
      ['before', 'after'],
    ]);
  }
  expect(await gateway.metric('sluice_receiver_invalid_items')).toBe(9);
  for (const empty of ['', ' \n']) expect((await send(EVENTS, empty)).json).toEqual({ text: 'No data', code: 5 });

  // The test's own decoder drops an empty key.
  const values = fc
    .sample(fc.json({ maxDepth: 4, stringUnit: fc.constantFrom(...'a é😀"\\\n\0{') }), { seed: 5, numRuns: 200 })
    .map((json) => JSON.parse(json.replace(/([{,])"":/g, '$1"empty":')));
  answer = await send(EVENTS, lines(...values.map((value) => ({ event: [value] }))));
  const text = (value) =>
    JSON.stringify(value, (_, each) => (typeof each === 'bigint' ? Number(each) : (each ?? null)));
  expect(answer.bodies.map(([value]) => text(value))).toEqual(values.map(text));

  const fields = { region: 'eu', rack: 7, 'metric_name:cpu': 0.5, 'metric_name:disks': '3' };
  const single = { fields: { metric_name: 'load', _value: 2 }, time: 2 };
  answer = await send(EVENTS, lines({ event: 'metric', time: 1, fields }, single, { event: 'metric' }));
  const points = answer.items.filter((item) => item.metric);
  expect(points.map((each) => [each.metric.name, each.asDouble ?? each.asInt, each.timeUnixNano])).toEqual([
    ['cpu', 0.5, '1000000000'],
    ['disks', '3', '1000000000'],
    ['load', '2', '2000000000'],
  ]);
  expect(attributesOf(points[0])).toEqual({ region: 'eu', rack: '7' });
  expect(answer.items.filter((item) => item.body).map((item) => plain(item.body))).toEqual(['metric']);
  expect((await sendOther(EVENTS, lines(single))).json.text).toMatch(/no metrics pipeline/);

  answer = await send(`${EVENTS}/raw?host=db+1&time=5`, 'one\r\n\ntwo');
  expect(answer.items.map(record)).toEqual(
    ['one', 'two'].map((line) => ({
      body: line,
      time: '5000000000',
      attributes: {},
      resource: { 'host.name': 'db 1' },
    })),
  );
  answer = await sendOther('/raw?source=s', 'one\ntwo', { authorization: 'Splunk abc' });
  expect(answer.items.map(record)).toMatchObject([
    { body: 'one\ntwo', resource: { mysource: 's', 'com.splunk.hec.access_token': 'abc' } },
  ]);
  expect((await send(EVENTS, lines({ event: 'x' }), { authorization: 'Splunk abc' })).items[0].resource).toEqual({});

  expect((await send(`${EVENTS}/health/1.0`, undefined, {}, 'GET')).json).toEqual({ text: 'HEC is healthy', code: 17 });
  expect((await send(`${EVENTS}/ack`, '{"acks":[0]}')).json.code).toBe(14);
  expect((await sendOther('/raw', 'x'.repeat(2001))).status).toBe(413);
  expect((await sendOther('/raw', gzipSync('x'.repeat(2001)), { 'content-encoding': 'gzip' })).status).toBe(413);
  backend.answer = () => ({ status: 503 });
  answer = await send(EVENTS, lines({ event: 'x' }, { event: '' }));
  expect([answer.status, answer.json.code, answer.headers.get('retry-after')]).toEqual([503, 9, '1']);
});

test('an acknowledgement is given only for stored data, and holds on every shard and after a restart', async () => {
  const receiver = { endpoint: ANY_PORT, ack: { extension: 'ack' }, auth: { authenticator: 'bearertokenauth' } };
  const extensions = { ack: {}, bearertokenauth: { scheme: 'Splunk', token: 'secret' } };
  const { gateway, backend, sender } = await receiving({ splunk_hec: receiver }, { extensions });
  const send = sender('splunk_hec');
  const token = { authorization: 'Splunk secret' };
  const channel = randomUUID();
  const headers = { ...token, 'x-splunk-request-channel': channel };
  const event = lines({ event: 'x' });

  expect(await send(EVENTS, event, { authorization: 'Splunk wrong' })).toMatchObject({
    status: 401,
    json: { code: 3 },
  });
  expect((await send(EVENTS, event, token)).json).toEqual({ text: 'Success', code: 0 });
  expect((await send(`${EVENTS}?channel=nope`, event, token)).json.code).toBe(11);
  const ids = [(await send(`${EVENTS}/raw?channel=${channel}`, 'x', token)).json.ackId];
  for (let i = 0; i < 4; i++) ids.push((await send(EVENTS, event, headers)).json.ackId);
  expect(new Set(ids).size).toBe(5);
  backend.answer = () => ({ status: 503 });
  expect((await send(EVENTS, event, headers)).json.ackId).toBeUndefined();
  expect((await send(`${EVENTS}/ack`, '{"acks":[1]}', token)).json.code).toBe(10);
  expect((await send(`${EVENTS}/ack`, '{"acks":"all"}', headers)).json.code).toBe(6);

  await gateway.kill();
  const again = sender('splunk_hec', await gateway.restart());
  const neverGiven = [0, 1, ids[0] % 2 === 0 ? ids[0] + 1 : ids[0] - 1];
  const { json } = await again(`${EVENTS}/ack`, JSON.stringify({ acks: [...ids, ...neverGiven] }), headers);
  expect(json.acks).toEqual(Object.fromEntries([...ids, ...neverGiven].map((id) => [id, ids.includes(id)])));
});
