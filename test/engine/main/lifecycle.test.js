import { expect, test } from 'vitest';
import { extensionRef, section } from '../../../dist/src/config/fields.js';
import { loadConfig } from '../../../dist/src/config/load.js';
import { Status } from '../../../dist/src/contract/status.js';
import { planConfig } from '../../../dist/src/engine/plan/planner.js';
import { registry } from '../../../dist/src/registry.js';
import { httpBackend } from '../../support/backends.js';
import { logs, numbered } from '../../support/data.js';
import { OTLP, QUICK_RETRY, STORAGE, simpleConfig, startGateway } from '../../support/gateway.js';
import { post } from '../../support/send.js';
import { until } from '../../support/wait.js';

async function extensionOrder(extensions) {
  const link = {
    kind: 'extension',
    type: 'link',
    provides: ['link'],
    threads: ['main'],
    module: new URL('file:///link.js'),
    schema: section({ after: extensionRef('link').optional() }),
  };
  const config = JSON.stringify(simpleConfig({ exporters: { nop: null }, extensions }));
  const document = await loadConfig({ locations: [`yaml:${config}`], sets: [], env: {} });
  const { plan } = planConfig(document, { ...registry, definitions: [...registry.definitions, link] });
  return plan.extensions.map(({ id }) => id);
}

test('extensions are ordered after those that they name, and a cycle is refused', async () => {
  const chain = { 'link/a': { after: 'link/c' }, 'link/b': {}, 'link/c': { after: 'link/d' }, 'link/d': {} };
  expect(await extensionOrder(chain)).toEqual(['link/d', 'link/c', 'link/a', 'link/b']);
  await expect(extensionOrder({ ...chain, 'link/d': { after: 'link/a' } })).rejects.toThrow(
    'link/a -> link/c -> link/d -> link/a',
  );
});

test('a status takes only the steps of the state machine', () => {
  const heard = [];
  const status = new Status(({ state }) => heard.push(state));
  const steps = [
    'ok',
    'starting',
    'ok',
    'ok',
    'recoverable_error',
    'ok',
    'permanent_error',
    'ok',
    'stopping',
    'stopped',
    'starting',
  ];
  for (const state of steps) status.report(state);
  expect(heard).toEqual(['starting', 'ok', 'recoverable_error', 'ok', 'permanent_error', 'stopping', 'stopped']);
});

test('every component goes from starting to stopped, and extensions stop in reverse', async () => {
  const storage = (directory) => ({ directory, create_directory: true });
  const extensions = { 'file_storage/a': storage('a'), 'file_storage/b': storage('b') };
  const service = { sharding: { workers: 1 }, telemetry: { logs: { level: 'debug', sampling: { enabled: false } } } };
  const gateway = await startGateway(
    simpleConfig({ exporters: { nop: null }, signals: ['logs'], extensions, service }),
  );
  expect(await gateway.stop()).toBe(0);
  const changes = gateway.logs.filter(({ msg }) => msg === 'Status changed');
  const reaching = (state) => [
    ...new Set(changes.filter((line) => line.state === state).map(({ component }) => component)),
  ];
  const isExtension = (component) => component.includes('file_storage');
  expect(reaching('ok')).toHaveLength(4);
  expect(reaching('stopped').sort()).toEqual(reaching('ok').sort());
  expect(reaching('stopped').filter(isExtension)).toEqual(reaching('starting').filter(isExtension).reverse());
});

test('SIGTERM sends a batch that was not due yet', async () => {
  const backend = await httpBackend();
  const gateway = await startGateway(
    simpleConfig({ processors: { batch: { timeout: '1h' } }, exporters: { otlp_http: { endpoint: backend.url } } }),
  );
  for (const body of ['a', 'b']) await post(gateway, 'logs', logs([body]));
  expect(await gateway.stop()).toBe(0);
  expect(backend.bodies.sort()).toEqual(['a', 'b']);
});

test('SIGTERM does not wait for a backend that hangs, and leaves the rest on disk', async () => {
  const backend = await httpBackend();
  backend.answer = () => new Promise(() => {});
  const otlp_http = {
    endpoint: backend.url,
    timeout: '1h',
    sending_queue: { storage: 'file_storage' },
    retry_on_failure: QUICK_RETRY,
  };
  const gateway = await startGateway(
    simpleConfig({
      receivers: { otlp: OTLP },
      exporters: { otlp_http },
      extensions: STORAGE,
      service: { shutdown_timeout: '300ms' },
    }),
  );
  const bodies = numbered('line', 5);
  for (const body of bodies) await post(gateway, 'logs', logs([body]));
  await until(() => backend.attempts.length > 0);
  expect(await gateway.stop()).toBe(0);

  backend.answer = () => undefined;
  await gateway.restart();
  await backend.received(5);
  expect(backend.bodies.sort()).toEqual(bodies);
});
