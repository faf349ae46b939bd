import { once } from 'node:events';
import { describe, expect, test } from 'vitest';
import { newBucketMemory, TokenBuckets } from '../../../dist/src/components/processors/rate-limiter/buckets.js';
import { SenderThrottle } from '../../../dist/src/net/request/throttle.js';
import { httpBackend } from '../../support/backends.js';
import { logs, numbered } from '../../support/data.js';
import { ANY_PORT, startGateway } from '../../support/gateway.js';
import { basic, otlpWith, receiverOf } from '../../support/security.js';
import { grpcSender, openTcp, post } from '../../support/send.js';

/** Allows `count` at once, and next to nothing more while a test runs. */
const only = (count, unit = 'records') => ({ [`${unit}_per_second`]: count / 10_000, burst: '10000s' });

test('each tenant has its own limit over all shards, and its refusals are retryable', async () => {
  const backend = await httpBackend();
  const processors = {
    header: { tenant: { header: 'X-Tenant' }, ...only(100), overrides: { gold: { records_per_second: 1000 } } },
    identity: { tenant: { identity: 'username' }, ...only(10_000, 'bytes') },
    resource: { tenant: { resource_attribute: 'service.name' }, ...only(10) },
    stream: { records_per_second: 2000, burst: '10ms' },
  };
  const receivers = {
    'otlp/header': otlpWith({ include_metadata: true }),
    'otlp/identity': otlpWith({ auth: { authenticator: 'basicauth' } }),
    'otlp/resource': otlpWith({}),
    'tcp_log/stream': { listen_address: ANY_PORT },
  };
  const pipelines = Object.keys(receivers).map((id) => {
    const name = id.split('/')[1];
    return [`logs/${name}`, { receivers: [id], processors: [`rate_limiter/${name}`], exporters: ['otlp_http'] }];
  });
  const gateway = await startGateway({
    receivers,
    processors: Object.fromEntries(Object.entries(processors).map(([name, keys]) => [`rate_limiter/${name}`, keys])),
    exporters: { otlp_http: { endpoint: backend.url, sending_queue: { num_consumers: 1 } } },
    extensions: { basicauth: { htpasswd: { inline: 'ann:a\nbob:b' } } },
    service: { extensions: ['basicauth'], pipelines: Object.fromEntries(pipelines) },
  });
  const send = (id, data, headers) => post(receiverOf(gateway, `otlp/${id}`), 'logs', data, headers);
  const statuses = async (count, one) =>
    (await Promise.all(Array.from({ length: count }, one))).map(({ status }) => status).sort();
  const as = (tenant) => () => send('header', logs(numbered(tenant, 10)), { 'x-tenant': tenant });

  const [flood, quiet, gold] = await Promise.all([
    statuses(60, as('flood')),
    statuses(5, as('quiet')),
    statuses(20, as('gold')),
  ]);
  expect(flood).toEqual([...Array(10).fill(200), ...Array(50).fill(429)]);
  expect([...quiet, ...gold]).toEqual(Array(25).fill(200));
  const refused = await as('flood')();
  expect(Number(refused.headers['retry-after'])).toBeGreaterThan(900);
  expect(String(refused.body)).toContain('tenant "flood" is over the limit of 0.01 records a second');
  const call = await grpcSender(receiverOf(gateway, 'otlp/header'))('logs', logs(['more']), { 'x-tenant': 'flood' });
  expect([call.code, call.metadata.get('grpc-status-details-bin').length]).toEqual([8, 1]);
  expect(await gateway.metric('sluice_rate_limiter_refused_items')).toBeGreaterThan(10);

  // A tenant that does not wait is refused on its headers, so its bodies take no room from the others.
  const headers = 'host: gateway\r\nx-tenant: flood\r\ncontent-type: application/x-protobuf\r\ncontent-length: 1000000';
  let answer;
  while (!answer) {
    const socket = await openTcp(gateway.port('http', 'otlp/header'));
    await as('flood')();
    socket.write(`POST /v1/logs HTTP/1.1\r\n${headers}\r\n\r\n`);
    answer = await once(socket, 'data', { signal: AbortSignal.timeout(2000) }).catch(() => undefined);
  }
  expect(String(answer)).toMatch(/^HTTP\/1.1 429/);

  const large = logs(['x'.repeat(4000)]);
  expect(await statuses(3, () => send('identity', large, basic('ann', 'a')))).toEqual([200, 200, 429]);
  expect(await statuses(1, () => send('identity', large, basic('bob', 'b')))).toEqual([200]);

  const both = (a, b) => ({
    resourceLogs: [logs(numbered('a', a), 'a'), logs(numbered('b', b), 'b')].flatMap((each) => each.resourceLogs),
  });
  expect((await send('resource', both(2, 8))).status).toBe(200);
  expect((await send('resource', both(8, 8))).status).toBe(429);
  expect((await send('resource', logs(numbered('a', 8), 'a'))).status).toBe(200);

  // A stream cannot be refused, so it is slowed, in order.
  const lines = numbered('line', 600);
  const socket = (await openTcp(gateway.port('tcp'))).setNoDelay();
  for (let at = 0; at < lines.length; at += 100) {
    socket.write(`${lines.slice(at, at + 100).join('\n')}\n`);
    await gateway.metric('sluice_rate_limiter_delayed_items');
  }
  await backend.received(350 + 3 + 18 + 600);
  expect(backend.bodies.filter((body) => body.startsWith('line'))).toEqual(lines);
});

test('a tenant that was refused gets only its share of the bytes in flight, and others are not touched', () => {
  const throttle = new SenderThrottle(1600);
  const refusal = { code: 8, message: 'over the limit', retryAfterMs: 0, senderKey: 'tenant' };
  const admit = (tenant, bytes) => throttle.admit('logs', { tenant }, bytes);
  throttle.recordAnswer('logs', { tenant: 'flood' }, refusal);
  const passes = [
    admit('flood', 60),
    admit('flood', 40),
    admit('flood', 1),
    admit('quiet', 1000),
    admit('quiet', 1000),
  ];
  expect(passes.map((pass) => pass.refusal)).toEqual([undefined, undefined, refusal, undefined, undefined]);
  for (const pass of passes) pass.release?.();
  expect([admit('flood', 5000).refusal, admit('flood', 1).refusal]).toEqual([undefined, refusal]);
});

describe('a bucket', () => {
  test('fills again with time, and says how long that takes', () => {
    const buckets = new TokenBuckets(newBucketMemory(10));
    const bucket = buckets.find(7n, 1000n);
    expect([60n, 40n, 30n].map((cost) => buckets.take(bucket, cost, 100n, 1000n))).toEqual([0n, 0n, 30n]);
    expect(buckets.take(bucket, 30n, 100n, 1030n)).toBe(0n);
  });

  test('that is full takes more than its burst, and is then in debt', () => {
    const buckets = new TokenBuckets(newBucketMemory(10));
    expect([500n, 1n].map((cost) => buckets.take(buckets.find(7n, 1n), cost, 100n, 1n))).toEqual([0n, 401n]);
  });

  test('is shared by the tenants beyond the table, and taken over once it is paid off', () => {
    const buckets = new TokenBuckets(newBucketMemory(1));
    const use = (key, now) => {
      const bucket = buckets.find(key, now);
      buckets.take(bucket, 10n, 100n, now);
      return bucket;
    };
    const [first, second, third, fourth] = [1n, 2n, 3n, 4n].map((key) => use(key, 1n));
    expect([new Set([first, second, third]).size, fourth]).toEqual([3, third]);
    expect([first, second]).toContain(use(4n, 50n));
  });
});
