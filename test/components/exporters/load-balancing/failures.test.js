import { expect, test } from 'vitest';
import { grpcBackend } from '../../../support/backends.js';
import { spans } from '../../../support/data.js';
import { startGateway } from '../../../support/gateway.js';
import { post } from '../../../support/send.js';
import { until } from '../../../support/wait.js';
import { balancer, range, tracesAt } from './support.js';

const three = () => Promise.all([grpcBackend(), grpcBackend(), grpcBackend()]);
const listOf = (backends) => ({ static: { hostnames: backends.map(({ address }) => address) } });
const byNumber = (a, b) => a - b;

/** Sends 90 traces, waits until `arrivals` spans have come, and gives each backend's. */
async function round(gateway, backends, arrivals = 90) {
  for (const backend of backends) backend.requests = [];
  expect((await post(gateway, 'traces', spans(range(0, 90)))).status).toBe(200);
  await until(() => backends.flatMap(tracesAt).length >= arrivals);
  return backends.map((backend) => tracesAt(backend).sort(byNumber));
}

test('two gateways route alike; a dead backend is ejected, only its share moves, and it is readmitted', async () => {
  const backends = await three();
  const config = balancer(listOf(backends));
  config.service.sharding = { workers: 1 };
  // Ejection must not wait for the next retry.
  config.exporters.load_balancing.protocol.otlp.retry_on_failure = { initial_interval: '1h', max_interval: '1h' };
  const [gateway, twin] = await Promise.all([
    startGateway(config),
    startGateway(balancer(listOf(backends.toReversed()))),
  ]);
  const steady = await round(gateway, backends);
  expect(steady.every((traces) => traces.length > 0)).toBe(true);
  expect(await round(twin, backends)).toEqual(steady);

  const endpoint = backends[0].address;
  await until(async () => (await gateway.metric('otelcol_loadbalancer_backend_outcome', { success: 'true' })) === 3);
  expect(await gateway.metric('otelcol_loadbalancer_backend_latency_bucket', { endpoint, le: '+Inf' })).toBe(1);
  expect(await twin.metric('otelcol_loadbalancer_num_backends', { resolver: 'static' })).toBe(3);
  expect(await twin.metric('otelcol_loadbalancer_num_resolutions', { success: 'true' })).toBe(1);
  expect(await twin.metric('otelcol_loadbalancer_num_backend_updates')).toBe(1);

  backends[0].stop();
  const during = await round(gateway, backends);
  expect(during.flat().sort(byNumber)).toEqual(range(0, 90));
  for (const i of [1, 2]) expect(during[i]).toEqual(expect.arrayContaining(steady[i]));
  expect(await gateway.metric('sluice_loadbalancer_ejected_backends')).toBe(1);

  await backends[0].start();
  await gateway.logged(/readmitted/);
  expect(await round(gateway, backends)).toEqual(steady);
});

test('a backend that hangs is ejected', async () => {
  const backends = await three();
  backends[0].answer = () => new Promise(() => {});
  const ejection = { probe_interval: '50ms', probe_timeout: '200ms' };
  const gateway = await startGateway(balancer(listOf(backends), { ejection, otlp: { timeout: '1s' } }));
  await post(gateway, 'traces', spans(range(0, 90)));
  await until(() => new Set(backends.flatMap(tracesAt)).size === 90);
  await gateway.logged(new RegExp(`ejected.*${backends[0].address}`));
  expect(backends[0].items).toEqual([]);
});

test("hold keeps a dead backend's keys for it, across a crash, while the others flow", async () => {
  const backends = await three();
  const gateway = await startGateway(balancer(listOf(backends), { on_backend_failure: 'hold' }));
  const steady = await round(gateway, backends);
  backends[0].stop();
  for (let i = 0; i < 3; i++)
    expect(await round(gateway, backends, 90 - steady[0].length)).toEqual([[], steady[1], steady[2]]);
  await gateway.logged(/ejected/);
  await gateway.kill();
  await backends[0].start();
  await gateway.restart();
  await backends[0].received(3 * steady[0].length);
  expect(new Set(tracesAt(backends[0]))).toEqual(new Set(steady[0]));
  for (const i of [1, 2]) expect(new Set(tracesAt(backends[i]))).toEqual(new Set(steady[i]));
});

test('a backend that never answers does not stall the others, past the window in memory', async () => {
  const backends = [await grpcBackend(), await grpcBackend()];
  backends[0].answer = () => new Promise(() => {});
  const config = balancer(listOf(backends), {
    on_backend_failure: 'hold',
    otlp: { timeout: '0', compression: 'none' },
  });
  config.service.sharding = { workers: 1 };
  const gateway = await startGateway(config);
  const request = spans(range(0, 32));
  for (const span of request.resourceSpans[0].scopeSpans[0].spans) span.name = 'x'.repeat(32 * 1024);
  for (let i = 0; i < 40; i++) expect((await post(gateway, 'traces', request)).status).toBe(200);
  await until(() => backends[1].requests.length === 40);
  expect(backends[0].items).toEqual([]);
});
