import { createHmac } from 'node:crypto';
import { gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { attributesOf } from '../../support/data.js';
import { ANY_PORT } from '../../support/gateway.js';
import { receiving, record } from '../../support/log-services.js';

test('a webhook is checked, split and stored before it is answered', async () => {
  const endpoint = ANY_PORT;
  const receivers = {
    webhookevent: {
      endpoint,
      read_timeout: '1m',
      path: 'eventsource/receiver',
      health_path: 'eventreceiver/healthcheck',
      required_header: { key: 'X-Key', value: 'open' },
      header_attribute_regex: '^(X-|Authorization)',
    },
    'webhook_event/lines': { endpoint, split_logs_at_newline: true, convert_headers_to_attributes: true },
    'webhook_event/json': { endpoint, split_logs_at_json_boundary: true, max_request_body_size: 1000 },
    'webhook_event/signed': {
      endpoint,
      hmac_signature: { secret: 'key', header: 'X-Hub-Signature-256', prefix: 'sha256=' },
    },
  };
  const { gateway, backend, sender } = await receiving(receivers);
  const [send, sendLines, sendJson, sendSigned] = Object.keys(receivers).map((id) => sender(id));

  const headers = { 'x-key': 'open', 'x-github-event': 'push', authorization: 'Bearer secret', accept: 'x' };
  let answer = await send('/eventsource/receiver?team=a%20b&team=c&empty=', '{"a":\n1}', headers);
  expect([answer.status, answer.items.map(record)]).toEqual([
    200,
    [{ body: '{"a":\n1}', attributes: { 'header.X-Github-Event': ['push'] }, resource: { team: 'a b' } }],
  ]);
  expect(attributesOf(answer.items[0].scope)).toEqual({ source: 'webhookevent', receiver: 'webhookevent' });
  for (const wrong of [{}, { 'x-key': 'shut' }])
    expect(await send('/eventsource/receiver', 'x', wrong)).toMatchObject({ status: 401, items: [] });
  expect(await gateway.metric('sluice_ingress_unauthenticated_requests')).toBe(2);
  expect((await send('/eventreceiver/healthcheck', undefined, {}, 'GET')).status).toBe(200);

  answer = await sendLines('/events', 'one\r\n\r\ntwo\n', { x_odd: 'yes' });
  expect(answer.bodies).toEqual(['one', 'two']);
  expect(attributesOf(answer.items[1])).toMatchObject({ 'header.X_odd': ['yes'] });
  expect((await sendLines('/events', 'a\n'.repeat(10_000), { big: 'x'.repeat(8000) })).status).toBe(413);
  expect((await sendJson('/events', '{"a":"}{"}{\n "b": [1]\n}\n[2] {"cut": ')).bodies).toEqual([
    '{"a":"}{"}',
    '{\n "b": [1]\n}',
    '[2]',
    '{"cut": ',
  ]);
  expect((await sendJson('/events', '12 monkeys')).bodies).toEqual(['12 monkeys']);
  expect(await sendJson('/events', '')).toMatchObject({ status: 400, text: 'the request has no body\n' });
  expect((await sendJson('/events', 'x'.repeat(1001))).status).toBe(413);
  expect((await sendJson('/other', 'x')).status).toBe(404);

  const signed = (bytes) => ({
    'x-hub-signature-256': `sha256=${createHmac('sha256', 'key').update(bytes).digest('hex')}`,
  });
  const zipped = gzipSync('hello');
  expect((await sendSigned('/events', 'hello', signed('hello'))).bodies).toEqual(['hello']);
  for (const over of [zipped, 'hello'])
    expect((await sendSigned('/events', zipped, { ...signed(over), 'content-encoding': 'gzip' })).bodies).toEqual([
      'hello',
    ]);
  for (const wrong of [{}, signed('other'), { 'x-hub-signature-256': 'sha256=zz' }])
    expect(await sendSigned('/events', 'hello', wrong)).toMatchObject({ status: 401, items: [] });

  backend.answer = () => ({ status: 503 });
  expect((await sendLines('/events', 'x')).status).toBe(503);
});
