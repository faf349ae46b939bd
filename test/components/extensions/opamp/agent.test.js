import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { expect, onTestFinished, test } from 'vitest';
import { readConfig } from '../../../../dist/src/cli/read-config.js';
import { HttpStatusError, ReconnectDelays } from '../../../../dist/src/clients/opamp/backoff.js';
import { opampExtension } from '../../../../dist/src/components/extensions/opamp/definition.js';
import { asGivenConfig } from '../../../../dist/src/components/extensions/opamp/remote-config.js';
import { httpTransport } from '../../../../dist/src/components/extensions/opamp/transports.js';
import { formatUid, parseUid } from '../../../../dist/src/components/extensions/opamp/uid.js';
import { simpleConfig, startGateway } from '../../../support/gateway.js';
import { jsonServer } from '../../../support/servers.js';
import { until } from '../../../support/wait.js';
import { scriptedServer, toAgent, uid } from './support.js';

const configWith = (extensions) =>
  simpleConfig({ extensions, exporters: { nop: {} }, signals: ['logs'], service: { sharding: { workers: 1 } } });
const offerOf = (files) => ({
  config: {
    configMap: Object.fromEntries(
      files.map(([name, body, contentType]) => [name, { body: Buffer.from(body), contentType }]),
    ),
  },
});

test('with no storage and no leave to take a config, it keeps its UID and its config', async () => {
  const server = await scriptedServer();
  const issuer = await jsonServer(() => ({ access_token: 'fresh' }));
  const parent = spawn('cat');
  onTestFinished(() => parent.kill());
  const oauth2client = { client_id: 'id', client_secret: 'hush', token_url: issuer.url };
  const opamp = {
    server: { ws: { endpoint: `${server.endpoint}/?api_key=hush`, auth: 'oauth2client' } },
    ppid: parent.pid,
    ppid_poll_interval: '50ms',
  };
  const gateway = await startGateway(configWith({ oauth2client, opamp }));
  const { instanceUid, socket, frame } = await until(() => server.heard[0]);
  expect(socket.headers.authorization).toBe('Bearer fresh');
  expect(String(frame)).not.toContain('hush');

  socket.send(toAgent({ instanceUid, remoteConfig: offerOf([['', 'exporters: {debug: {}}']]) }));
  await gateway.logged(/A remote config is ignored/);
  socket.send(Buffer.of(0xff));
  await gateway.logged(/not an OpAMP message/);
  const again = await until(() => server.heard.find((message) => message.socket !== socket));
  expect(again.effectiveConfig).toEqual(server.heard[0].effectiveConfig);
  const retryInfo = { retryAfterNanoseconds: 600e9 };
  again.socket.send(toAgent({ instanceUid, errorResponse: { type: 2, errorMessage: 'busy', retryInfo } }));
  expect(await gateway.logged(/unavailable: busy/)).toMatchObject({ after: '600000ms' });
  await gateway.kill();

  const restarted = await gateway.restart();
  await until(() => server.heard.at(-1).socket === server.sockets[2]);
  expect(server.heard.at(-1).instanceUid).toEqual(instanceUid);
  parent.kill();
  expect(await restarted.run.exited).toBe(1);
  expect(restarted.run.stderr).toContain('(ppid) has ended');
});

const LOCAL = configWith({ opamp: { server: { ws: { endpoint: 'ws://127.0.0.1:1' } } } });
const planWith = async (...files) =>
  (await readConfig({ config: [`yaml:${JSON.stringify(LOCAL)}`], given: asGivenConfig(offerOf(files)) })).plan;

test('remote files merge in the order of their names, and cannot switch the extension off', async () => {
  const delay = (ms) => `service: {shutdown_delay: ${ms}ms}`;
  expect((await planWith(['b', delay(2)], ['a', delay(1)])).shutdownDelay).toBe(2);
  expect((await planWith(['', Buffer.from(`\ufeff${delay(3)}`, 'utf16le')], ['b', delay(2)])).shutdownDelay).toBe(3);
  expect((await planWith()).shutdownDelay).toBe(0);
  const { extensions } = await planWith([
    '',
    '{extensions: {health_check: {}}, service: {extensions: [health_check]}}',
  ]);
  expect(extensions.map(({ id }) => id)).toEqual(['health_check', 'opamp']);
});

test.each([
  [['a', 'extensions: {opamp: {server: {ws: {headers: {key: "[REDACTED]"}}}}}'], /a:1: .*headers::key: is masked/],
  [['a', 'exporters: {otlp_http: {endpoint: "http://h/?key=[REDACTED]"}}'], /endpoint: is masked/],
  [['a', 'service:'], /service: must be a map/],
  [['a', 'x = 1', 'application/toml'], /remote config a: its content type is application\/toml/],
  [['a', Buffer.of(0x61, 0xe9)], /remote config a: line 1 is not UTF-8/],
  [['', 'extensions: {opamp: {instance_uid: nope}}'], /instance_uid: must be a UUID/],
  [['', 'extensions: {opamp: {server: {http: {endpoint: "http://127.0.0.1:1"}}}}'], /needs either ws or http/],
])('a remote config that cannot work says why: %#', async (file, reason) => {
  await expect(planWith(file)).rejects.toThrow(reason);
});

test('over HTTP, each request names the agent in a header', async () => {
  const server = createServer((_, response) => response.end()).listen(0, '127.0.0.1');
  onTestFinished(() => server.close());
  await once(server, 'listening');
  const endpoint = `http://127.0.0.1:${server.address().port}`;
  const { http } = opampExtension.schema.parse({ server: { http: { endpoint } } }).server;
  const transport = httpTransport(http, { signal: new AbortController().signal, authorize() {}, receive() {} });
  onTestFinished(transport.close);
  const [[request]] = await Promise.all([once(server, 'request'), transport.send(Buffer.alloc(0), uid(1))]);
  expect(request.headers['opamp-instance-uid']).toBe('01010101-0101-0101-0101-010101010101');
});

test('a ULID is read as its 16 bytes', () => {
  expect(formatUid(parseUid('01ARZ3NDEKTSV4RRFFQ69G5FAV'))).toBe('01563e3a-b5d3-d676-4c61-efb99302bd5b');
});

test("waits double up to a limit, and honour the server's wish", () => {
  const backoff = new ReconnectDelays(() => 0.5);
  expect(Array.from({ length: 8 }, () => backoff.after())).toEqual([
    500, 1000, 2000, 4000, 8000, 16_000, 30_000, 30_000,
  ]);
  backoff.reset();
  expect(backoff.after(new HttpStatusError(503, { 'retry-after': '90' }))).toBe(90_000);
  expect(backoff.after(new HttpStatusError(503, { 'retry-after': 'soon' }))).toBe(1000);
});
