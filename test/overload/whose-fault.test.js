import { createHash } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { grpcBackend, httpBackend } from '../support/backends.js';
import { logs, numbered, spans } from '../support/data.js';
import { ANY_PORT, QUICK_RETRY, STORAGE, simpleConfig, sluice, startGateway } from '../support/gateway.js';
import { post } from '../support/send.js';
import { until } from '../support/wait.js';
import {
  BY_TENANT,
  ledgerBackend,
  metricReaches,
  ON_DISK,
  ONE_SHARD,
  sendEach,
  senderTo,
  startWith,
} from './delivery-support.js';

const PAGES = { health_check: { endpoint: ANY_PORT }, live_page: { endpoint: ANY_PORT } };
const digest = (value) => `sha256:${createHash('sha256').update(value).digest('hex').slice(0, 8)}`;

async function pageOf(gateway, id, path) {
  const { address, url } = gateway.logs.find((line) => line.id === id && (line.address || line.url));
  return (await fetch(new URL(path, url ?? `http://${address}`))).json();
}
const statusOf = async (gateway, id = 'otlp_http') =>
  (await pageOf(gateway, 'health_check', '/status')).components[`exporter ${id}`];
const queue = async (gateway, ...args) =>
  (await sluice(['queue', ...args, '--config', 'config.yaml'], { cwd: gateway.folder })).stdout;

test('the log, the status, the live page and sluice queue name a failing tenant, and never its credential', async () => {
  const backend = await ledgerBackend((names, tenant, { authorization }) => {
    const body = `no quota for ${authorization}\x1b[2J`;
    if (tenant === 'acme') return { status: 429, body };
    return names[0] === 'bad' ? { status: 400, body } : undefined;
  });
  // Only the config tells that x-caller is a credential.
  const forwards = { 'x-tenant': 'x-tenant', 'x-caller': 'authorization' };
  const batch = { min_size: 1, partition: { metadata_keys: Object.keys(forwards) } };
  const gateway = await startWith(backend, { ...ON_DISK, batch }, { forwards, extensions: PAGES });
  const send = senderTo(gateway);
  await send(numbered('acme', 3), { tenant: 'acme', headers: { 'x-caller': 'hunter2-acme' } });
  await send(['bad'], { tenant: 'other', headers: { 'x-caller': 'hunter2-other' } });
  await metricReaches(gateway, 'sluice_dead_letters_items', 1);

  const tenant = `x-caller=${digest('hunter2-acme')}, x-tenant=acme`;
  const status = await statusOf(gateway);
  expect(status.stuck).toContainEqual(expect.objectContaining({ tenant, reason: expect.stringContaining('429') }));
  expect(await gateway.logged(/Sending failed.*acme/)).toMatchObject({ tenant });
  const live = await until(async () => {
    const state = await pageOf(gateway, 'live_page', '/api/state');
    return state.deadLetters.length > 0 && state;
  });
  const shown = {
    log: gateway.run.stderr,
    status: JSON.stringify(status),
    live: JSON.stringify(live),
    ls: await queue(gateway, 'ls'),
    stat: await queue(gateway, 'stat'),
    dump: await queue(gateway, 'dump', '--details'),
  };
  expect(shown.ls).toMatch(new RegExp(`3 items, .* tenant ${tenant}`));
  const where = (matches) => Object.keys(shown).filter((name) => matches(shown[name]));
  expect(where((text) => !text.includes(digest('hunter2-acme')))).toEqual([]);
  expect(where((text) => text.includes('hunter2') || text.includes('\x1b'))).toEqual([]);

  backend.answer = () => undefined;
  await until(async () => {
    const { state, stuck } = await statusOf(gateway);
    return state === 'ok' && !stuck;
  });
});

test("an exporter's own credentials stay out of the log and the status, even if the backend quotes them", async () => {
  const [backend, closed] = [await httpBackend(), await httpBackend({ isUp: false })];
  backend.answer = ({ headers }) => ({
    status: 503,
    body: `${headers.url} ${headers['x-api-key']} ${headers.authorization}`,
  });
  const withSecrets = ({ address }) => `http://ann:hunter2-password@${address}/v1/logs?token=hunter2-query`;
  const exporters = {
    otlp_http: { logs_endpoint: withSecrets(backend), headers: { 'x-api-key': 'hunter2-header' } },
    'otlp_http/closed': { logs_endpoint: withSecrets(closed) },
    splunk_hec: { endpoint: withSecrets(closed), token: 'hunter2-token' },
    elasticsearch: { endpoint: `http://ann:hunter2-password@${closed.address}`, flush: { interval: '10ms' } },
  };
  const gateway = await startGateway(simpleConfig({ signals: ['logs'], exporters, extensions: PAGES }));
  await post(gateway, 'logs', logs(['a']));
  for (const id of Object.keys(exporters)) await until(async () => (await statusOf(gateway, id)).last_error);

  const pages = [await pageOf(gateway, 'health_check', '/status'), await pageOf(gateway, 'live_page', '/api/state')];
  const shown = JSON.stringify(pages) + gateway.run.stderr;
  expect(shown).toContain(digest('hunter2-header'));
  expect(shown).not.toMatch(/hunter2|YW5uOmh1/);
});

test('a tenant that is only slow is named until it has caught up', async () => {
  const backend = await ledgerBackend((_, tenant) => (tenant === 'slow' ? sleep(1000) : undefined));
  const gateway = await startWith(backend, ON_DISK, { ...BY_TENANT, extensions: PAGES, service: ONE_SHARD });
  const send = senderTo(gateway);
  await sendEach(send, numbered('slow', 400), () => ({ tenant: 'slow', bytes: 48 * 1024 }), 8);
  const status = await until(async () => {
    await send(['well'], { tenant: 'well' });
    const now = await statusOf(gateway);
    return now.stuck && now;
  });
  expect(status).toMatchObject({ state: 'ok', stuck: [{ tenant: 'x-tenant=slow', parked: true }] });
  expect(await gateway.logged(/is parked/)).toMatchObject({ tenant: 'x-tenant=slow' });
  await until(async () => /parked:\n.*tenant x-tenant=slow/.test(await queue(gateway, 'ls')));

  backend.answer = () => undefined;
  await until(async () => !(await statusOf(gateway)).stuck);
});

test("a load balancer's dead backend is named in the status and beside its parked data", async () => {
  const [well, dead] = [await grpcBackend(), await grpcBackend({ isUp: false })];
  const load_balancing = {
    on_backend_failure: 'hold',
    protocol: { otlp: { tls: { insecure: true }, retry_on_failure: QUICK_RETRY } },
    resolver: { static: { hostnames: [well.address, dead.address] } },
    sending_queue: ON_DISK,
  };
  const extensions = { ...STORAGE, ...PAGES };
  const gateway = await startGateway(simpleConfig({ signals: ['traces'], exporters: { load_balancing }, extensions }));
  await until(async () => {
    await post(gateway, 'traces', spans([...Array(32).keys()]));
    return (await gateway.metric('sluice_parked_items')) > 0;
  });

  expect((await statusOf(gateway, 'load_balancing')).stuck).toMatchObject([{ backend: dead.address }]);
  await until(async () => (await queue(gateway, 'stat', '--store', 'parked')).includes(`backend ${dead.address}`));
  const [line] = (await queue(gateway, 'dump', '--details', '--store', 'parked')).split('\n');
  const { backend, metadata } = JSON.parse(line);
  expect([backend, metadata]).toEqual([dead.address, {}]);
});
