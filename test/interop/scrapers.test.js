// The scrapers, discovery and the shipped templates, against real nginx, Redis and HAProxy.
import { once } from 'node:events';
import { connect } from 'node:net';
import { join } from 'node:path';
import { createClient } from '@redis/client';
import { expect, test } from 'vitest';
import { METRICS } from '../../dist/src/components/receivers/redis/metrics.js';
import { pointsOf, QUICK, sendingTo } from '../components/receivers/discovery/support.js';
import { httpBackend } from '../support/backends.js';
import { authority, writeFiles } from '../support/certificates.js';
import { attributesOf } from '../support/data.js';
import { ANY_PORT, launch, scratchFolder, startGateway } from '../support/gateway.js';
import { hints, kubernetesApi, pod } from '../support/kubernetes.js';
import { peer } from '../support/peers.js';
import { freePort } from '../support/ports.js';
import { until } from '../support/wait.js';

async function serve(program, args, folder, port) {
  const run = launch(peer(program), args, { cwd: folder });
  const isOpen = () => {
    const socket = connect(port, '127.0.0.1');
    return once(socket, 'connect').then(
      () => socket.destroy(),
      () => false,
    );
  };
  await until(isOpen, () => `${program} to listen:\n${run.stdout}${run.stderr}`);
  return run;
}

async function startNginx(folder) {
  const port = await freePort();
  const temporary = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi']
    .map((name) => `${name}_temp_path tmp;`)
    .join(' ');
  writeFiles(folder, {
    'nginx.conf': `daemon off; master_process off; pid nginx.pid; error_log error.log; events {}
      http { ${temporary} access_log access.log;
        server { listen 127.0.0.1:${port}; server_name shop; root .; location /status { stub_status; access_log off; } } }`,
  });
  await serve('nginx', ['-p', folder, '-c', 'nginx.conf', '-e', 'error.log'], folder, port);
  return port;
}

const startRedis = (folder, port, ...args) =>
  serve('redis-server', ['--bind', '127.0.0.1', '--port', port, '--save', '', ...args].map(String), folder, port);
const first = (backend, name, wanted) =>
  until(
    () => pointsOf(backend.items, name, wanted)[0],
    () => `${name} ${JSON.stringify(wanted)}`,
  );

test("nginx's counters are scraped, and its logs and HAProxy's are parsed by their templates", async () => {
  const [backend, folder] = [await httpBackend(), scratchFolder()];
  const port = await startNginx(folder);
  const receivers = {
    'integration/nginx': {
      name: 'nginx',
      parameters: { access_paths: 'access.log', error_paths: 'error.log', start_at: 'beginning' },
    },
    'integration/haproxy': {
      name: 'haproxy',
      pipelines: ['logs/udp'],
      parameters: { listen_address: ANY_PORT, location: 'Local' },
    },
  };
  const config = sendingTo(backend, { receivers, signals: ['logs'] });
  config.receivers = { ...receivers, nginx: { ...QUICK, endpoint: `http://127.0.0.1:${port}/status` } };
  config.service.pipelines.metrics = { receivers: ['nginx'], exporters: ['otlp_http'] };
  const gateway = await startGateway(config, { folder });

  const [web, raw] = [await freePort(), await freePort()];
  const section = (name, at, mode) =>
    `listen ${name}\n bind 127.0.0.1:${at}\n mode ${mode}\n option ${mode}log\n server one 127.0.0.1:${port}\n`;
  const defaults = `defaults\n log ${gateway.address('udp')} local0\n option dontlognull\n timeout connect 30s\n timeout client 30s\n timeout server 30s\n`;
  writeFiles(folder, { 'haproxy.cfg': defaults + section('raw', raw, 'tcp') + section('web', web, 'http') });
  await serve('haproxy', ['-db', '-f', 'haproxy.cfg'], folder, web);
  const startedAt = Date.now();
  await (await fetch(`http://127.0.0.1:${web}/missing?id=7`, { headers: { 'user-agent': 'a "quoted" agent' } })).text();
  await once(connect(raw, '127.0.0.1').end('GET /status HTTP/1.0\r\n\r\n').resume(), 'close');

  async function event(name) {
    const record = await until(
      () => backend.items.find(({ eventName }) => eventName === name),
      () => `${name} in ${backend.bodies.filter(Boolean)}`,
    );
    expect(Number(record.timeUnixNano) / 1e6).toBeGreaterThan(startedAt - 60_000);
    expect(Number(record.timeUnixNano) / 1e6).toBeLessThan(Date.now() + 60_000);
    return { ...attributesOf(record), severity: record.severityNumber };
  }
  const request = {
    'client.address': '127.0.0.1',
    'http.request.method': 'GET',
    'url.path': '/missing',
    'url.query': 'id=7',
    'http.response.status_code': 404,
  };
  expect(await event('nginx.access')).toMatchObject({
    ...request,
    severity: 13,
    'user_agent.original': 'a \\x22quoted\\x22 agent',
  });
  expect(await event('nginx.error')).toMatchObject({
    severity: 17,
    'server.address': 'shop',
    'nginx.request': 'GET /missing?id=7 HTTP/1.1',
  });
  expect(await event('haproxy.http')).toMatchObject({ ...request, 'haproxy.frontend': 'web', 'haproxy.server': 'one' });
  expect(await event('haproxy.tcp')).toMatchObject({ 'haproxy.backend': 'raw', 'haproxy.retries': 0 });

  await until(() => pointsOf(backend.items, 'nginx.requests').some(({ value }) => value >= 5));
  const { items } = backend.requests.findLast(({ signal }) => signal === 'metrics');
  expect(pointsOf(items, 'nginx.connections_current').map(({ state }) => state)).toEqual([
    'active',
    'reading',
    'writing',
    'waiting',
  ]);
  expect(pointsOf(items, 'nginx.connections_current', { state: 'writing' })[0].value).toBeGreaterThan(0);
  expect(pointsOf(items, 'nginx.connections_handled')).toEqual(pointsOf(items, 'nginx.connections_accepted'));
  expect(items[0].metric).toMatchObject({
    name: 'nginx.requests',
    sum: { isMonotonic: true, aggregationTemporality: 2 },
  });
});

test('Redis gives every metric, over TLS and a socket, with a user, and after a restart', async () => {
  const [backend, folder, ca, port, tlsPort] = [
    await httpBackend(),
    scratchFolder(),
    await authority(),
    await freePort(),
    await freePort(),
  ];
  const { cert, key } = await ca.issue();
  writeFiles(folder, { cert, key });
  const args = [
    ...[
      '--requirepass',
      'pä ss',
      '--user',
      'reader',
      'on',
      '>word',
      '+info',
      '--unixsocket',
      'redis.sock',
      '--maxmemory',
      50_000_000,
    ],
    ...['--tls-port', tlsPort, '--tls-cert-file', 'cert', '--tls-key-file', 'key', '--tls-auth-clients', 'no'],
  ];
  const redis = await startRedis(folder, port, ...args);
  const client = await createClient({ socket: { host: '127.0.0.1', port }, password: 'pä ss', database: 3 }).connect();
  await Promise.all([
    client.set('a', '1'),
    client.setEx('b', 1000, '2'),
    client.get('a'),
    client.get('none'),
    client.get('nor'),
  ]);
  client.destroy();

  const resource_attributes = { 'server.address': { enabled: true }, 'server.port': { enabled: true } };
  const common = { ...QUICK, resource_attributes, username: 'reader', password: 'word' };
  const metrics = Object.fromEntries(Object.keys(METRICS).map((name) => [name, { enabled: true }]));
  const receivers = {
    redis: { ...QUICK, resource_attributes, endpoint: `127.0.0.1:${port}`, password: 'pä ss', metrics },
    'redis/tls': { ...common, endpoint: `127.0.0.1:${tlsPort}`, tls: { insecure: false, ca_pem: ca.cert } },
    'redis/unix': { ...common, transport: 'unix', endpoint: join(folder, 'redis.sock') },
    'redis/wrong': { ...QUICK, endpoint: `127.0.0.1:${port}`, password: 'guess' },
  };
  const gateway = await startGateway(sendingTo(backend, { receivers }));
  const plain = { 'server.port': String(port) };
  expect(await first(backend, 'redis.db.keys', plain)).toMatchObject({
    db: '3',
    value: 2,
    'redis.version': expect.stringMatching(/^\d+\./),
  });
  const values = {
    'redis.db.expires': 1,
    'redis.keyspace.hits': 1,
    'redis.keyspace.misses': 2,
    'redis.maxmemory': 50_000_000,
  };
  for (const [name, value] of Object.entries(values))
    expect(await first(backend, name, plain), name).toMatchObject({ value });
  expect(await first(backend, 'redis.cmd.calls', { cmd: 'get' })).toMatchObject({ value: 3 });
  expect(await first(backend, 'redis.role')).toMatchObject({ role: 'primary', value: 1 });
  const absent = Object.keys(METRICS).filter((name) => pointsOf(backend.items, name, plain).length === 0);
  expect(absent).toEqual(['redis.replication.replica_offset']);
  for (const each of [String(tlsPort), ''])
    await first(backend, 'redis.cpu.time', { 'server.port': each, state: 'user' });
  expect(pointsOf(backend.items, 'redis.maxmemory', { 'server.port': '' })).toEqual([]);
  await gateway.logged(/redis\/wrong.*WRONGPASS/);
  expect(await gateway.metric('otelcol_scraper_errored_metric_points')).toBe(0);

  const starts = () =>
    new Set(
      backend.items
        .filter((item) => attributesOf(item.resource)['server.port'] === String(port))
        .map((item) => item.startTimeUnixNano),
    );
  await until(() => pointsOf(backend.items, 'redis.uptime', plain).length > 2);
  expect(starts().size).toBe(1);
  await (redis.child.kill() && redis.exited);
  await startRedis(folder, port, ...args);
  await first(backend, 'redis.keyspace.misses', { ...plain, value: 0 });
  expect(starts().size).toBe(2);
});

test("one pod's hints start a scraper for each of its ports, and the host's rule finds Redis by its process", async () => {
  const [backend, folder, cache] = [await httpBackend(), scratchFolder(), await freePort()];
  const [web, redis] = [await startNginx(folder), await startRedis(folder, cache)];
  const annotations = hints({
    'metrics/enabled': true,
    'metrics/scraper': 'redis',
    'metrics/config': 'initial_delay: 0s',
    [`metrics.${web}/scraper`]: 'nginx',
    [`metrics.${web}/config`]: 'endpoint: "http://`endpoint`/status"\ninitial_delay: 0s',
  });
  const shop = pod('shop', { web: [web], cache: [cache] }, annotations);
  const api = await kubernetesApi(folder, () => [[shop]]);
  const rule = `type == "hostport" && port == ${cache} && process_name == "redis-server"`;
  const receiver_creator = {
    watch_observers: ['k8s_observer', 'host_observer'],
    discovery: { enabled: true },
    receivers: { redis: { rule, config: QUICK, resource_attributes: { found: '`process_name`' } } },
  };
  const extensions = { k8s_observer: { kubeconfig: 'kubeconfig' }, host_observer: { refresh_interval: '100ms' } };
  const gateway = await startGateway(sendingTo(backend, { extensions, receivers: { receiver_creator } }), { folder });
  const runs = (count) => until(async () => (await gateway.metric('sluice_receiver_creator_receivers')) === count);

  for (const name of ['nginx.requests', 'redis.uptime']) await first(backend, name, { 'k8s.pod.name': 'shop' });
  await first(backend, 'redis.uptime', { found: 'redis-server' });
  expect(await gateway.metric('sluice_receiver_creator_receivers')).toBe(3);
  await api.tell('/api/v1/pods', 'DELETED', shop);
  await runs(1);
  redis.child.kill();
  await runs(0);
});
