import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { grpcBackend, httpBackend } from '../support/backends.js';
import { logs, numbered, plain } from '../support/data.js';
import { ANY_PORT, startGateway } from '../support/gateway.js';
import { encode } from '../support/proto.js';
import { post } from '../support/send.js';
import { until } from '../support/wait.js';
import { allArrived, logsConfig, onDisk, segmentsIn, sendAll, treeOf } from './support.js';

const bodiesOf = (request) => request.items.map((item) => plain(item.body));
const tenantOf = (body) => body.split(' ')[0];
const WITH_METADATA = { otlp: { protocols: { http: { endpoint: ANY_PORT, include_metadata: true } } } };
const BY_TENANT = { batch: { min_size: 100, flush_timeout: '100ms', partition: { metadata_keys: ['X-Tenant'] } } };

test('tenants stay apart across a kill, no credential is on disk, and the files are private', async () => {
  const backend = await httpBackend({ isUp: false });
  const gateway = await startGateway(
    logsConfig({ otlp_http: onDisk(backend, BY_TENANT) }, { receivers: WITH_METADATA }),
  );
  const bodies = numbered('red', 8).flatMap((body) => [body, body.replace('red', 'blue')]);
  for (const body of bodies)
    await sendAll(gateway, [body], { 'x-tenant': `team-${tenantOf(body)}`, authorization: 'Bearer hunter2' });
  await gateway.kill();

  const tree = treeOf(join(gateway.folder, 'data'));
  const stored = Buffer.concat(tree.flatMap(({ path, stat }) => (stat.isFile() ? readFileSync(path) : [])));
  expect([stored.includes('team-red'), stored.includes('hunter2')]).toEqual([true, false]);
  expect(tree.filter(({ stat }) => stat.mode & 0o077)).toEqual([]);

  await backend.start();
  await gateway.restart();
  await allArrived(backend, bodies);
  expect(backend.requests.length).toBeLessThan(bodies.length);
  for (const request of backend.requests) expect(new Set(bodiesOf(request).map(tenantOf)).size).toBe(1);
});

test("a stuck tenant is parked, the others flow and give their space back, and the tenant's data follows", async () => {
  const backend = await httpBackend();
  backend.answer = (request) => (tenantOf(bodiesOf(request)[0]) === 'stuck' ? { status: 503 } : undefined);
  const config = logsConfig({ otlp_http: onDisk(backend, BY_TENANT) }, { receivers: WITH_METADATA });
  const gateway = await startGateway(config);
  for (const tenant of ['stuck', 'well']) await sendAll(gateway, numbered(tenant, 10), { 'x-tenant': tenant });
  await allArrived(backend, numbered('well', 10));
  await until(async () => (await gateway.metric('sluice_parked_items')) === 10);
  await until(() => {
    const segments = segmentsIn(join(gateway.folder, 'data'));
    return segments.length > 0 && segments.every(({ path }) => path.includes('/parked-'));
  });

  await gateway.kill();
  backend.answer = () => undefined;
  await gateway.restart();
  await allArrived(backend, numbered('stuck', 10));
});

test('retries that one full exporter refuses do not reach the healthy one', async () => {
  const [healthy, down] = [await httpBackend(), await httpBackend({ isUp: false })];
  const exporters = { 'otlp_http/healthy': onDisk(healthy), 'otlp_http/full': onDisk(down, { queue_size: 3 }) };
  const gateway = await startGateway(logsConfig(exporters));
  await sendAll(gateway, numbered('line', 3));
  for (let tries = 0; tries < 10; tries++) expect((await post(gateway, 'logs', logs(['line 3']))).status).toBe(503);
  await down.start();
  await until(async () => (await post(gateway, 'logs', logs(['line 3']))).status === 200);
  for (const backend of [healthy, down]) {
    await allArrived(backend, numbered('line', 4));
    expect(backend.bodies).toHaveLength(4);
  }
});

test('size limits, a bad record, partial success and a changed credential each cost what they must', async () => {
  const [picky, locked, partial] = [await httpBackend(), await httpBackend(), await httpBackend()];
  const small = await grpcBackend({ options: { 'grpc.max_receive_message_length': 1000 } });
  picky.answer = (request) =>
    request.items.length > 8 ? { status: 413 } : bodiesOf(request).includes('bad') ? { status: 400 } : undefined;
  locked.answer = () => ({ status: 401 });
  partial.answer = () => ({
    headers: { 'content-type': 'application/x-protobuf' },
    body: encode('Response', { partialSuccess: { rejected: 1, errorMessage: 'too old' } }),
  });
  const batched = { batch: { min_size: 1000, flush_timeout: '300ms' } };
  const gateway = await startGateway(
    logsConfig({
      'otlp_http/picky': onDisk(picky, batched),
      'otlp_http/locked': onDisk(locked),
      'otlp_http/partial': onDisk(partial),
      otlp_grpc: onDisk(small, batched, { endpoint: small.address, tls: { insecure: true }, compression: 'none' }),
    }),
  );
  const requests = numbered('sender', 8).map((sender) => numbered(sender.padEnd(100), 12));
  requests[3][5] = 'bad';
  for (const bodies of requests) expect((await post(gateway, 'logs', logs(bodies))).status).toBe(200);
  const all = requests.flat();
  const metric = (name, id) => gateway.metric(name, { exporter: `otlp_http/${id}` });

  await allArrived(small, all);
  await until(async () => (await metric('sluice_dead_letters_items', 'picky')) === 1);
  await until(() => picky.bodies.length >= all.length - 1);
  expect(picky.bodies.sort()).toEqual(all.filter((body) => body !== 'bad').sort());

  await until(async () => (await metric('otelcol_exporter_sent_log_records', 'partial')) === all.length - 8);
  expect([partial.attempts.length, await metric('otelcol_exporter_send_failed_log_records', 'partial')]).toEqual([
    8, 8,
  ]);

  await gateway.logged(/rejects everything/);
  locked.answer = () => undefined;
  await allArrived(locked, all);
  expect(await metric('sluice_dead_letters_items', 'locked')).toBe(0);
});

test('block_on_overflow holds a request until there is room, and timeout ends an attempt that hangs', async () => {
  const backend = await httpBackend();
  backend.answer = () => new Promise(() => {});
  const exporter = onDisk(backend, { sizer: 'items', queue_size: 2, block_on_overflow: true }, { timeout: '200ms' });
  const gateway = await startGateway(logsConfig({ otlp_http: exporter }));
  await sendAll(gateway, ['a', 'b']);
  let status;
  const held = post(gateway, 'logs', logs(['c'])).then((answer) => {
    status = answer.status;
  });
  await gateway.logged(/timeout of 200 ms/);
  await until(() => backend.attempts.length >= 6);
  expect(status).toBeUndefined();
  backend.answer = () => undefined;
  await held;
  expect(status).toBe(200);
  await allArrived(backend, ['a', 'b', 'c']);
});
