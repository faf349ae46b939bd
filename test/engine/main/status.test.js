import { expect, test } from 'vitest';
import { StatusBoard } from '../../../dist/src/engine/main/status-board.js';
import { httpBackend } from '../../support/backends.js';
import { logs } from '../../support/data.js';
import { OTLP, QUICK_RETRY, simpleConfig } from '../../support/gateway.js';
import { freePort } from '../../support/ports.js';
import { encode } from '../../support/proto.js';
import { post } from '../../support/send.js';
import { until } from '../../support/wait.js';
import { startService } from '../support.js';

test("watchers hear only of changes to the worst of the shards' states", () => {
  const board = new StatusBoard();
  const heard = [];
  const unwatch = board.watch((_, { state }) => heard.push(state));
  const report = (thread, state, error) => board.report(thread, 'exporter a', { state, error, time: 0 });
  report(0, 'ok');
  report(1, 'ok');
  report(0, 'recoverable_error', 'down');
  report(1, 'recoverable_error', 'down');
  report(0, 'ok');
  expect(heard).toEqual(['ok', 'recoverable_error']);
  report(1, 'ok');
  unwatch();
  report(1, 'stopping');
  expect(heard).toEqual(['ok', 'recoverable_error', 'ok']);
  expect(board.lastError('exporter a').error).toBe('down');
});

test('health_check shows a failing exporter and a dead shard; the faulty processor is blamed; a fatal error stops cleanly', async () => {
  const [backend, port] = [await httpBackend({ isUp: false }), await freePort()];
  const configOf = (level) =>
    simpleConfig({
      service: { telemetry: { metrics: { level } } },
      signals: ['logs'],
      extensions: { health_check: { endpoint: `127.0.0.1:${port}` } },
      receivers: { otlp: OTLP, scripted: {} },
      processors: { scripted: {} },
      exporters: { otlp_http: { endpoint: backend.url, retry_on_failure: QUICK_RETRY } },
    });
  const gateway = await startService(() => configOf('normal'));
  // A source starts last, and has been heard from by the time the gateway is ready.
  expect(gateway.service.board.all.get('receiver scripted').state).toBe('ok');
  const get = (path) => fetch(`http://127.0.0.1:${port}${path}`);
  const exporter = async () => (await (await get('/status')).json()).components['exporter otlp_http'];
  const send = async (body) => (await post(gateway, 'logs', logs([body]))).status;

  await send('first');
  await until(async () => (await exporter()).state === 'recoverable_error');
  expect((await get('/')).status).toBe(200);
  await backend.start();
  await until(async () => (await exporter()).state === 'ok');
  expect((await exporter()).last_error.error).toMatch(/ECONNREFUSED/);

  expect(await send('throw')).toBe(500);
  const counted = (name, outcome) => gateway.metric(name, { 'otelcol.component.outcome': outcome });
  expect(await counted('otelcol.processor.consumed.items', 'failure')).toBe(1);
  expect(await counted('otelcol.receiver.produced.items', 'refused')).toBe(1);
  expect(gateway.log()).toMatch(/A component failed.*"id":"scripted"/);

  expect(await counted('otelcol.processor.consumed.size', 'failure')).toBe(0);
  await gateway.reload(configOf('detailed'));
  await send('throw');
  expect(await counted('otelcol.processor.consumed.size', 'failure')).toBe(encode('logs', logs(['throw'])).length);

  expect(await send('exit')).toBe(503);
  await until(async () => /worker \d stopped/.test((await exporter()).last_error.error));
  await until(() => gateway.log().includes('running again'));
  await until(async () => (await exporter()).state === 'ok');

  const fatal = new Promise((resolve) => {
    gateway.service.onFatal = resolve;
  });
  await send('hold, fatal');
  expect(await fatal).toBe('processor scripted in logs: it was told to');
  expect((await get('/livez')).status).toBe(503);
  await gateway.stop();
  expect(backend.bodies).toEqual(['first', 'hold, fatal']);
});
