import { expect, test } from 'vitest';
import { grpcBackend } from '../../support/backends.js';
import { attributesOf, logs, plain } from '../../support/data.js';
import { simpleConfig, startGateway } from '../../support/gateway.js';
import { post } from '../../support/send.js';
import { logsWith, start } from './support.js';

function flushed(rig) {
  rig.context.clock.advance(10_000);
  return rig.batches.splice(0).flatMap(({ records }) => records);
}

const counts = (records) => records.map((record) => attributesOf(record).log_count);

test('equal records become one with a count and times, for each resource and interval', async () => {
  const rig = await start('log_dedup', { timezone: 'Asia/Kolkata' });
  const warning = { body: { stringValue: 'a' }, severityNumber: 13 };
  expect(await rig.send(logs(['a', 'b', 'a', warning]))).toEqual([]);
  rig.context.clock.advance(2000);
  await rig.send(logs(['a']));
  await rig.send(logs(['a'], 'other'));
  const records = flushed(rig);
  expect(counts(records)).toEqual([3, 1, 1, 1]);
  expect(records[0].timeUnixNano).toBe(`${rig.context.clock.now()}000000`);
  expect(attributesOf(records[0])).toMatchObject({
    first_observed_timestamp: '2026-01-02T08:34:05+05:30',
    last_observed_timestamp: '2026-01-02T08:34:07+05:30',
  });
  expect(attributesOf(records[3].resource)).toEqual({ 'service.name': 'other' });
  expect(flushed(rig)).toEqual([]);
});

test("the order of attributes does not matter, and a value's type does", async () => {
  const rig = await start('log_dedup', {});
  await rig.send(logsWith({ a: 1, b: 2 }, { b: 2, a: 1 }, { a: '1', b: 2 }));
  expect(counts(flushed(rig))).toEqual([2, 1]);
});

test('exclude_fields are removed, include_fields alone are compared, and other conditions pass at once', async () => {
  const excluding = await start('log_dedup', { exclude_fields: ['attributes.host\\.name'] });
  await excluding.send(logsWith({ 'host.name': 'x', a: 1 }, { 'host.name': 'y', a: 1 }));
  const [record] = flushed(excluding).map(attributesOf);
  expect([record.log_count, record['host.name']]).toEqual([2, undefined]);

  const config = { include_fields: ['attributes.id'], conditions: ['log.attributes["pass"] == nil'] };
  const rig = await start('log_dedup', config);
  expect(await rig.through({ id: 1, n: 1 }, { id: 1, n: 2 }, { pass: 1 }, { n: 3 }, { n: 4 })).toEqual([{ pass: 1 }]);
  expect(counts(flushed(rig).slice(1))).toEqual([2, 1, 1]);
});

test('metadata_keys keep tenants apart, and one too many ends the interval instead of losing data', async () => {
  const rig = await start('log_dedup', { metadata_keys: ['X-Tenant'], metadata_cardinality_limit: 2 });
  for (const tenant of ['a', 'b', 'a', 'c']) await rig.send(logs(['x']), { 'x-tenant': tenant, other: 'y' });
  expect(rig.batches.map(({ metadata, records }) => [{ ...metadata }, counts(records)])).toEqual([
    [{ 'x-tenant': 'a' }, [2]],
    [{ 'x-tenant': 'b' }, [1]],
  ]);
});

test('at max_size it sends early, and senders wait while its output is not stored', async () => {
  const rig = await start('log_dedup', { max_size: '2KiB' });
  rig.holdsOutput = true;
  let isAnswered = false;
  const sending = rig.send(logs(['x'.repeat(3000)])).then(() => {
    isAnswered = true;
  });
  await new Promise(setImmediate);
  expect([rig.batches.length, isAnswered]).toEqual([1, false]);
  rig.batches[0].ack.release();
  await sending;
});

test('a gateway counts across its shards, and sends the counts when it stops', async () => {
  const backend = await grpcBackend();
  const gateway = await startGateway(
    simpleConfig({
      processors: {
        logdedup: { interval: '1h' },
        resourcedetection: { detectors: ['env'] },
        attributes: { actions: [{ key: 'seen', action: 'insert', value: true }] },
      },
      exporters: { otlp: { endpoint: backend.address, tls: { insecure: true } } },
      signals: ['logs'],
    }),
    { env: { OTEL_RESOURCE_ATTRIBUTES: 'region=eu' } },
  );
  await Promise.all(Array.from({ length: 20 }, () => post(gateway, 'logs', logs(['same', 'same']))));
  expect(await gateway.stop()).toBe(0);
  expect(
    backend.items.map((item) => [plain(item.body), attributesOf(item), attributesOf(item.resource)]),
  ).toMatchObject([['same', { log_count: 40, seen: true }, { region: 'eu' }]]);
});
