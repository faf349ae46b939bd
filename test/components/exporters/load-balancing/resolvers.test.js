import { join } from 'node:path';
import { expect, test } from 'vitest';
import { fromKubeconfig, inCluster } from '../../../../dist/src/clients/kubernetes/connection.js';
import { grpcBackend } from '../../../support/backends.js';
import { writeFiles } from '../../../support/certificates.js';
import { spans } from '../../../support/data.js';
import { scratchFolder, startGateway } from '../../../support/gateway.js';
import { kubeconfig, kubernetesApi } from '../../../support/kubernetes.js';
import { post } from '../../../support/send.js';
import { dnsServer, jsonServer } from '../../../support/servers.js';
import { until } from '../../../support/wait.js';
import { balancer, balancingOver, range, tracesAt } from './support.js';

const oneShard = (config) => ({ ...config, service: { ...config.service, sharding: { workers: 1 } } });

test('dns starts with no answer, keeps the last good one, and loses nothing when a backend is removed', async () => {
  const [dns, live] = [await dnsServer(), await grpcBackend()];
  const resolver = { dns: { hostname: 'pool.test', port: String(live.port), server: dns.address, interval: '50ms' } };
  const gateway = await startGateway(oneShard(balancer(resolver, { on_backend_failure: 'hold' })));
  expect((await post(gateway, 'traces', spans(range(0, 40)))).status).toBe(200);

  const failing = await grpcBackend({ host: '127.0.0.2', port: live.port });
  failing.answer = () => ({ code: 14, details: 'down' });
  const endpoint = `[::ffff:127.0.0.2]:${live.port}`;
  const a = { name: 'pool.test', type: 'A', data: '127.0.0.1' };
  dns.records = [a, { name: 'pool.test', type: 'AAAA', data: '::ffff:7f00:2' }];
  await balancingOver(gateway, [live.address, endpoint]);
  expect((await live.received(1)).length).toBeLessThan(40);
  dns.records = [a];
  await live.received(40);
  expect(tracesAt(live).sort((x, y) => x - y)).toEqual(range(0, 40));
  expect(await gateway.metric('otelcol_loadbalancer_backend_outcome', { endpoint })).toBe(0);

  const failures = () => gateway.metric('otelcol_loadbalancer_num_resolutions', { success: 'false' });
  const before = await failures();
  dns.isFailing = true;
  await until(async () => (await failures()) > before);
  await post(gateway, 'traces', spans([40]));
  await live.received(41);
});

test('dns takes the SRV targets of the best priority', async () => {
  const [dns, ...backends] = await Promise.all([dnsServer(), grpcBackend(), grpcBackend()]);
  const name = '_otlp._tcp.pool.test';
  const srv = (port, priority) => ({ name, type: 'SRV', data: { target: 'node.test', port, priority } });
  dns.records = [
    ...backends.map(({ port }) => srv(port, 1)),
    srv(9, 2),
    { name: 'node.test', type: 'A', data: '127.0.0.1' },
  ];
  const gateway = await startGateway(
    oneShard(balancer({ dns: { hostname: name, record_type: 'SRV', server: dns.address } })),
  );
  await balancingOver(
    gateway,
    backends.map(({ port }) => `node.test:${port}`),
  );
  await post(gateway, 'traces', spans(range(0, 40)));
  await until(() => backends.flatMap(tracesAt).length === 40);
  expect(backends.every((backend) => backend.items.length > 0)).toBe(true);
});

test('k8s lists in pages, watches, resumes after a drop, and lists again after a 410', async () => {
  const [backend, folder] = [await grpcBackend(), scratchFolder()];
  const slice = (name, resourceVersion, endpoints, addressType = 'IPv4') => ({
    metadata: { name, resourceVersion },
    addressType,
    endpoints: Object.entries(endpoints).map(([ip, ready]) => ({ addresses: [ip], conditions: { ready } })),
  });
  let pages = [
    [slice('a', '1', { '127.0.0.2': true, '127.0.0.3': false })],
    [slice('six', '2', { '::1': true }, 'IPv6')],
  ];
  const api = await kubernetesApi(folder, () => pages);
  const { watches, tell } = api;
  const resolver = { k8s: { service: 'pool', ports: [backend.port], kubeconfig: 'kubeconfig' } };
  const gateway = await startGateway(oneShard(balancer(resolver)), { folder });
  const over = (...ips) =>
    balancingOver(
      gateway,
      ips.map((ip) => `${ip}:${backend.port}`),
    );

  await over('127.0.0.2');
  const { url, headers } = api.requests[0];
  expect(url.pathname).toBe('/apis/discovery.k8s.io/v1/namespaces/telemetry/endpointslices');
  expect(url.searchParams.get('labelSelector')).toBe('kubernetes.io/service-name=pool');
  expect(headers.authorization).toBe('Bearer first');
  await tell(0, 'ADDED', slice('b', '6', { '127.0.0.4': null }));
  await over('127.0.0.2', '127.0.0.4');

  writeFiles(folder, { token: 'second' });
  watches[0].response.destroy();
  await tell(1, 'DELETED', slice('a', '7', {}));
  await over('127.0.0.4');
  expect(watches.map(({ from }) => from)).toEqual(['5', '6']);
  expect(api.requests.at(-1).headers.authorization).toBe('Bearer second');

  pages = [[slice('c', '9', { '127.0.0.1': true })]];
  await tell(1, 'ERROR', { kind: 'Status', code: 410, message: 'too old resource version' });
  await over('127.0.0.1');
  await post(gateway, 'traces', spans([1]));
  expect(await backend.received(1)).toHaveLength(1);
});

test("k8s credentials come from a service account or a plugin, and a kubeconfig's errors quote nothing", async () => {
  const folder = scratchFolder();
  const exec = { command: process.execPath, args: ['-p', 'JSON.stringify({ status: { token: "made" } })'] };
  writeFiles(folder, {
    namespace: 'own\n',
    token: 'mounted',
    'ca.crt': 'pem',
    plugin: kubeconfig({ server: 'https://127.0.0.1:1' }, { exec }),
    broken: 'token: "hunter2\n  x: [',
  });
  const pod = inCluster({ KUBERNETES_SERVICE_HOST: '::1', KUBERNETES_SERVICE_PORT: '6443' }, folder);
  expect(pod).toMatchObject({ server: 'https://[::1]:6443', namespace: 'own' });
  expect(await pod.credentials()).toEqual({ token: 'mounted', tls: { ca: 'pem' } });
  expect((await fromKubeconfig(join(folder, 'plugin')).credentials()).token).toBe('made');
  expect(() => fromKubeconfig(join(folder, 'plugin'), 'other')).toThrow(/has no context "other"/);
  expect(() => fromKubeconfig(join(folder, 'broken'))).toThrow(/is not valid YAML$/);
});

test('aws_cloud_map follows DiscoverInstances', async () => {
  const backends = [await grpcBackend(), await grpcBackend()];
  let listed = backends;
  const api = await jsonServer(() => ({
    Instances: listed.map(({ port }) => ({
      Attributes: { AWS_INSTANCE_IPV4: '127.0.0.1', AWS_INSTANCE_PORT: String(port) },
    })),
  }));
  const aws_cloud_map = {
    namespace: 'prod',
    service_name: 'pool',
    interval: '100ms',
    endpoint: api.url,
    region: 'eu-west-1',
  };
  const env = {
    AWS_ACCESS_KEY_ID: 'test-key',
    AWS_SECRET_ACCESS_KEY: 'test-secret',
    AWS_EC2_METADATA_DISABLED: 'true',
    AWS_PROFILE: undefined,
    AWS_CONFIG_FILE: 'none',
    AWS_SHARED_CREDENTIALS_FILE: 'none',
  };
  const gateway = await startGateway(oneShard(balancer({ aws_cloud_map })), { env });
  await balancingOver(
    gateway,
    backends.map(({ address }) => address),
  );
  const [{ headers, body }] = api.requests;
  expect(headers['x-amz-target']).toBe('Route53AutoNaming_v20170314.DiscoverInstances');
  expect(headers.authorization).toMatch(/Credential=test-key\/\d+\/eu-west-1\/servicediscovery/);
  expect(JSON.parse(body)).toMatchObject({ NamespaceName: 'prod', ServiceName: 'pool', HealthStatus: 'HEALTHY' });
  listed = [backends[1]];
  await balancingOver(gateway, [backends[1].address]);
  await post(gateway, 'traces', spans(range(0, 10)));
  expect(await backends[1].received(10)).toHaveLength(10);
});
