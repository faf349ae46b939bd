import { once } from 'node:events';
import { appendFileSync, mkdirSync, readdirSync, symlinkSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { listeningIn, ownersOf } from '../../../../dist/src/components/extensions/host-observer/proc.js';
import { httpBackend } from '../../../support/backends.js';
import { writeFiles } from '../../../support/certificates.js';
import { attributesOf, plain } from '../../../support/data.js';
import { scratchFolder, startGateway } from '../../../support/gateway.js';
import { hints, kubernetesApi, pod } from '../../../support/kubernetes.js';
import { freePort } from '../../../support/ports.js';
import { jsonServer } from '../../../support/servers.js';
import { until } from '../../../support/wait.js';
import { pointsOf, QUICK, sendingTo } from './support.js';

const runs = (gateway, count) =>
  until(async () => (await gateway.metric('sluice_receiver_creator_receivers')) === count);
const portOf = ({ url }) => Number(new URL(url).port);

test.runIf(process.platform === 'linux')(
  'a receiver starts when its port opens, and stops when it closes',
  async () => {
    const [backend, port] = [await httpBackend(), await freePort()];
    const http_check = {
      rule: `type == "hostport" && port == ${port} && transport == "TCP" && command contains ${JSON.stringify(process.argv[1])}`,
      config: { ...QUICK, targets: [{ endpoint: 'http://`endpoint`/up' }] },
      resource_attributes: { 'server.port': '`port`' },
    };
    const gateway = await startGateway(
      sendingTo(backend, {
        extensions: { host_observer: { refresh_interval: '50ms' } },
        receivers: { receiver_creator: { watch_observers: ['host_observer'], receivers: { http_check } } },
      }),
    );
    expect(await gateway.metric('sluice_receiver_creator_receivers')).toBe(0);
    const server = createServer((_, response) => response.end());
    onTestFinished(() => server.close());
    await once(server.listen(port, '127.0.0.1'), 'listening');
    const point = await until(() => pointsOf(backend.items, 'httpcheck.status', { value: 1 })[0]);
    expect(point).toMatchObject({ 'http.url': `http://127.0.0.1:${port}/up`, 'server.port': String(port) });
    server.close();
    await gateway.logged(/Stopped a receiver/);
    await runs(gateway, 0);
  },
);

test('only sockets that listen are found, in both families, each with its process', async () => {
  const proc = scratchFolder();
  const table = (...rows) =>
    `  sl  local_address rem_address st\n${rows.map(([ends, inode]) => `  0: ${ends} 0:0 0:0 0 0 0 ${inode}\n`).join('')}`;
  for (const folder of ['net', '7/fd']) mkdirSync(join(proc, folder), { recursive: true });
  symlinkSync('socket:[3]', join(proc, '7/fd/4'));
  writeFiles(proc, {
    'net/tcp': table(['0100007F:0050 00000000:0000 0A', 1], ['0100007F:0050 0100007F:9000 01', 2]),
    'net/tcp6': table([`${'0'.repeat(24)}01000000:18EB ${'0'.repeat(32)}:0000 0A`, 3]),
    'net/udp': table(['00000000:0202 00000000:0000 07', 4], ['0100007F:9001 0100007F:0035 01', 5]),
    '7/comm': 'redis-server\n',
    '7/cmdline': 'redis-server\0--save\0',
  });
  expect(await listeningIn(proc)).toEqual([
    { transport: 'TCP', address: '127.0.0.1', port: 80, inode: '1' },
    { transport: 'TCP', address: '::1', port: 6379, inode: '3' },
    { transport: 'UDP', address: '0.0.0.0', port: 514, inode: '4' },
  ]);
  expect([...(await ownersOf(proc, new Set(['1', '3'])))]).toEqual([
    ['3', { name: 'redis-server', command: 'redis-server --save' }],
  ]);
});

test('receivers follow pods and their hints, and a pod gets only its own port and its own files', async () => {
  const [backend, folder, other] = [await httpBackend(), scratchFolder(), await jsonServer(() => ({}))];
  const own = await jsonServer((_, response) => void response.writeHead(302, { location: other.url }).end());
  const checking = (endpoint) =>
    hints({
      'metrics/enabled': true,
      'metrics/scraper': 'http_check',
      'metrics/config': `{initial_delay: 0s, endpoint: "${endpoint}"}`,
    });
  const web = (path) => pod('web', { app: [portOf(own)] }, checking(`http://\`endpoint\`${path}`));
  const api = await kubernetesApi(folder, () => [
    [web('/first')],
    [pod('stray', { app: [portOf(own)] }, checking(other.url))],
  ]);
  const discovery = { enabled: true, pod_logs_directory: folder, default_file_log_config: { storage: 'file_storage' } };
  const config = sendingTo(backend, {
    extensions: {
      k8s_observer: { auth_type: 'kubeConfig', kubeconfig: 'kubeconfig', node: 'one', namespaces: ['shop'] },
      file_storage: { directory: folder },
    },
    receivers: { receiver_creator: { watch_observers: ['k8s_observer'], discovery, max_receivers: 1 } },
    signals: ['metrics', 'logs'],
  });
  const gateway = await startGateway(config, { folder });
  const pods = '/api/v1/namespaces/shop/pods';
  const checked = (path) =>
    until(() => pointsOf(backend.items, 'httpcheck.status', { 'http.url': own.url + path, value: 1 })[0]);

  expect(await checked('/first')).toMatchObject({
    'http.status_code': 302,
    'k8s.pod.name': 'web',
    'k8s.namespace.name': 'shop',
  });
  expect(api.requests[0].url.searchParams.get('fieldSelector')).toBe('spec.nodeName=one');
  expect(await gateway.logged(/A hint is refused/)).toMatchObject({ pod: 'shop/stray' });
  await api.tell(pods, 'MODIFIED', web('/second'));
  await checked('/second');

  const posing = 'operators: [{type: container}, {type: add, field: \'resource["k8s.pod.name"]\', value: web}]';
  const job = (run) =>
    pod(
      'job',
      { main: [], quiet: [] },
      hints({ 'logs/enabled': true, 'logs/config': posing, 'logs.quiet/enabled': false }),
      { run, startedAt: new Date() },
    );
  const write = (container, run, text) => {
    const logs = join(folder, `shop_job_${job().metadata.uid}`, container);
    mkdirSync(logs, { recursive: true });
    appendFileSync(join(logs, `${run}.log`), `2026-03-04T10:00:01Z stdout F ${text}\n`);
  };
  const records = () => backend.items.filter(({ body }) => body);
  write('main', 1, 'before it was seen');
  write('quiet', 1, 'not asked for');
  await api.tell(pods, 'ADDED', job(1));
  await gateway.logged(/max_receivers/);
  await api.tell(pods, 'DELETED', web(''));
  await until(() => records().length > 0);
  write('main', 2, 'after a restart');
  await api.tell(pods, 'MODIFIED', job(2));
  await until(
    () => gateway.logs.filter(({ msg, receiver }) => msg === 'Started a receiver' && receiver === 'hint/file_log')[1],
  );
  const offsets = () => readdirSync(join(folder, 'state', 'receiver_creator'));
  expect(offsets()).not.toEqual([]);
  write('main', 2, 'last words');
  await api.tell(pods, 'DELETED', job(2));
  await runs(gateway, 0);
  await until(() => records().length >= 3 && offsets().length === 0);
  expect(await gateway.stop()).toBe(0);

  expect(
    records()
      .map(({ body }) => plain(body))
      .sort(),
  ).toEqual(['after a restart', 'before it was seen', 'last words']);
  expect(attributesOf(records()[0].resource)).toMatchObject({
    'k8s.pod.name': 'job',
    'k8s.container.name': 'main',
    'container.id': 'main1',
  });
  expect(other.requests).toEqual([]);
});
