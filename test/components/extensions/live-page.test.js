import { once } from 'node:events';
import { get, request } from 'node:http';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { expect, onTestFinished, test } from 'vitest';
import { layOut } from '../../../dist/src/components/extensions/live-page/browser/layout.js';
import { recordsOf } from '../../../dist/src/components/extensions/live-page/records.js';
import { Taps } from '../../../dist/src/engine/shard/taps.js';
import { startService } from '../../engine/support.js';
import { httpBackend } from '../../support/backends.js';
import { gauge, itemsOf, logs, numbered, spans } from '../../support/data.js';
import { ANY_PORT, OTLP, simpleConfig, sluice } from '../../support/gateway.js';
import { encode } from '../../support/proto.js';
import { post } from '../../support/send.js';
import { until } from '../../support/wait.js';

test('a point samples only while it is open, a few records at a time, and never a huge one', () => {
  const heard = [];
  const taps = new Taps((tapped) => heard.push(recordsOf(tapped).map((record) => record.text)));
  const offer = (name, signal, data) => {
    const point = taps.at(name);
    if (point.isDue) point.sample(signal, () => ({ bytes: encode(signal, data), items: itemsOf(data).length }));
  };
  offer('a', 'logs', logs(['closed']));
  taps.open({ a: 3, b: 5, c: 5, d: 5 });
  offer('a', 'logs', logs(numbered('record', 300)));
  offer('b', 'logs', logs(['x'.repeat(100_000)]));
  offer('c', 'metrics', gauge('depth', [1, 2]));
  offer('d', 'traces', spans([0]));
  taps.open({});
  expect(taps.at('a').isDue).toBe(false);
  expect(heard).toEqual([
    [/^record \d\d?$/, /^record 1\d\d$/, /^record 2\d\d$/].map((pattern) => expect.stringMatching(pattern)),
    [expect.stringMatching(/1000\d\d bytes, too large/)],
    ['depth = 1', 'depth = 2'],
    [expect.stringMatching(/^span 0 \(trace 0+1\)$/)],
  ]);
});

test('the layout keeps boxes apart, and leads a long edge round them', () => {
  const kinds = {
    in: 'receiver',
    a: 'pipeline',
    b: 'pipeline',
    p: 'processor',
    q: 'processor',
    x: 'exporter',
    y: 'exporter',
  };
  const nodes = Object.entries(kinds).map(([key, kind]) => ({ key, kind }));
  const edges = ['in a', 'in b', 'a p', 'p q', 'q x', 'b x', 'b y'].map((pair) => ({
    from: pair.split(' ')[0],
    to: pair.split(' ')[1],
  }));
  const { routes, boxes } = layOut(nodes, edges, () => [100, 48], 1000);
  const all = [...new Set(routes.flat())];
  for (const one of all)
    for (const other of all)
      if (one !== other && one.x === other.x)
        expect(Math.abs(one.y - other.y)).toBeGreaterThan((one.height + other.height) / 2);
  expect(routes.at(-1).map(({ column }) => column)).toEqual([1, 2, 3, 4]);
  expect(boxes.get('x').x).toBe(boxes.get('y').x);
});

test('the page tells where records went, taps any point, and answers only those it should', async () => {
  const backend = await httpBackend();
  backend.answer = ({ items }) =>
    items.some(({ body }) => body.stringValue === 'poison') ? { status: 400, body: 'no' } : undefined;
  const configOf = (folder, page = {}) =>
    simpleConfig({
      signals: ['logs'],
      receivers: { otlp: OTLP },
      extensions: {
        file_storage: { directory: join(folder, 'data') },
        bearertokenauth: { token: 'sesame' },
        live_page: { endpoint: ANY_PORT, ...page },
      },
      processors: { scripted: {} },
      exporters: {
        otlp_http: { endpoint: backend.url, headers: { key: 'hunter2' }, sending_queue: { storage: 'file_storage' } },
      },
    });
  const gateway = await startService(configOf);
  const url = () => gateway.service.host.extension('live_page').url;
  const ask = async (path, headers, method) => {
    const [response] = await once(request(`${url()}${path}`, { headers, method }).end(), 'response');
    return { status: response.statusCode, headers: response.headers, body: await text(response) };
  };
  const sneaky = 'two\nlines \x1b[2J\x9b';
  let isOver = false;
  await post(gateway, 'logs', logs(['poison', 'fine']));
  const sending = until(async () => (await post(gateway, 'logs', logs([sneaky]))) && isOver);

  const state = await until(async () => {
    const latest = JSON.parse((await ask('api/state')).body);
    return latest.deadLetters.length > 0 && latest.edges.every(({ rate }) => rate > 0) && latest;
  });
  expect(state.nodes.map(({ key, health }) => [key, health])).toEqual([
    ['pipeline logs', undefined],
    ['receiver otlp', 'ok'],
    ['processor scripted in logs', 'ok'],
    ['exporter otlp_http', 'ok'],
    ['backend otlp_http', undefined],
  ]);
  expect(state.deadLetters).toMatchObject([
    { exporter: 'otlp_http', items: 1, reason: expect.stringContaining('400') },
  ]);
  expect(state.threads.map(({ name }) => name)).toEqual(['main', 'shard 0', 'shard 1']);
  expect(JSON.stringify(state)).not.toContain('hunter2');

  const tap = (...args) => sluice(['tap', '--endpoint', url(), ...args]);
  const [list, lines, json, unknown] = await Promise.all([
    tap(),
    tap('receiver:otlp', '--count', '2'),
    tap('processor:scripted:logs', 'exporter', '--count', '1', '--json'),
    tap('receiver:otpl'),
  ]);
  expect(list.stdout).toMatch(/^processor:scripted:logs +[\d.]+ +ok$/m);
  expect(lines.stdout).toMatch(/^([\d:.]+ {2}logs {2}shop {2}two\\u000alines \\u001b\[2J\\u009b\n){2}$/);
  expect(itemsOf(JSON.parse(json.stdout))).toMatchObject([{ body: { stringValue: sneaky } }]);
  expect(unknown).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/no point "receiver:otpl".*receiver:otlp:logs/),
  });
  const { taps } = gateway.service.workers;
  await until(() => Object.keys(taps.rates).length === 0);

  // Readers that read nothing hold nothing up, and there is a limit to them.
  const idle = Array.from({ length: 8 }, () => get(`${url()}api/tap?point=exporter&rate=100`).on('error', () => {}));
  onTestFinished(() => idle.map((each) => each.destroy()).length);
  await Promise.all(idle.map((each) => once(each, 'response')));
  expect((await ask('api/tap?point=exporter')).status).toBe(429);
  await backend.received(backend.items.length + 3);
  isOver = true;
  await sending;

  expect((await ask('')).headers['content-security-policy']).toContain("default-src 'none'");
  for (const [status, path, headers, method] of [
    [200, 'main.js', { host: 'localhost:1', origin: 'http://localhost:1' }],
    [200, '', { 'sec-fetch-site': 'cross-site', 'sec-fetch-mode': 'navigate', 'sec-fetch-dest': 'document' }],
    [403, 'api/state', { host: 'elsewhere.example' }],
    [403, 'api/state', { origin: 'http://elsewhere.example' }],
    [403, 'api/state', { origin: 'null' }],
    [403, 'api/state', { 'sec-fetch-site': 'same-site' }],
    [405, 'api/state', {}, 'POST'],
    [404, '..%2fextension.js'],
    [400, 'api/tap?point=exporter&rate=1000'],
  ])
    expect([path, headers, (await ask(path, headers, method)).status]).toEqual([path, headers, status]);

  expect((await gateway.reload(configOf(gateway.folder, { endpoint: '0.0.0.0:0' }))).reason).toMatch(
    /set auth::authenticator/,
  );
  const guarded = { auth: { authenticator: 'bearertokenauth' }, allowed_hosts: ['gateway.example'], tap: false };
  expect(await gateway.reload(configOf(gateway.folder, guarded))).toEqual({ isApplied: true });
  const known = { authorization: 'Bearer sesame', host: 'gateway.example' };
  const answers = [await ask('api/state'), await ask('api/state', known), await ask('api/tap?point=exporter', known)];
  expect(answers.map(({ status }) => status)).toEqual([401, 200, 403]);
  await until(() => Object.keys(taps.rates).length === 0);
});
