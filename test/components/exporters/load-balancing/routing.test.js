import { describe, expect, test } from 'vitest';
import { loadBalancingExporter } from '../../../../dist/src/components/exporters/load-balancing/definition.js';
import { BackendHealth } from '../../../../dist/src/components/exporters/load-balancing/health.js';
import { KeyRouter } from '../../../../dist/src/components/exporters/load-balancing/router.js';
import { RoutingTable } from '../../../../dist/src/components/exporters/load-balancing/table.js';
import { hashBytes } from '../../../../dist/src/otlp/keys.js';
import { attributes, attributesOf, itemsOf, logs, numbered, spans } from '../../../support/data.js';
import { decode, encode } from '../../../support/proto.js';

const hosts = (count) => Array.from({ length: count }, (_, i) => `10.0.${i >> 8}.${i & 255}:4317`);
const range = (count) => Array.from({ length: count }, (_, i) => i);

describe('the table', () => {
  // Counting IDs are the hardest case for a hash.
  const id = Buffer.alloc(16);
  const hashes = Uint32Array.from({ length: 1_000_000 }, (_, i) => hashBytes(id, 0, id.writeUInt32BE(i + 1, 12)));

  test.each([3, 10, 50, 300])('gives none of %i backends more than 1.15 times the mean', (count) => {
    const table = new RoutingTable(hosts(count));
    const loads = new Array(count).fill(0);
    for (const hash of hashes) loads[table.ownerOf(hash)]++;
    expect(Math.max(...loads) / (hashes.length / count)).toBeLessThan(1.15);
  });

  test("moves only a removed backend's keys, whatever the order of the list", () => {
    const [before, after] = [new RoutingTable(hosts(9)), new RoutingTable(hosts(9).slice(1).reverse())];
    const owner = (table, hash) => table.backends[table.ownerOf(hash)];
    const moved = hashes.slice(0, 20_000).filter((hash) => owner(before, hash) !== owner(after, hash));
    expect(new Set(Array.from(moved, (hash) => owner(before, hash)))).toEqual(new Set([hosts(1)[0]]));
    expect(moved.length / 20_000).toBeCloseTo(1 / 9, 1);
  });
});

function routerFor(config, ejected) {
  const router = new KeyRouter({ routing_attributes: [], on_backend_failure: 'reroute', ...config });
  router.use(hosts(4), ejected);
  return (signal, data) =>
    router
      .route({ signal, bytes: Buffer.from(encode(signal, data)), items: itemsOf(data).length })
      .flatMap(({ destination, bytes }) => itemsOf(decode(signal, bytes)).map((item) => ({ ...item, destination })));
}

describe('routing keys', () => {
  const either = (i, map) => attributes(i % 2 ? map : Object.fromEntries(Object.entries(map).reverse()));
  const resources = (make) =>
    range(96).map((i) => ({
      resource: { attributes: either(Math.floor(i / 48), { 'service.name': `s${i % 16}`, host: `h${i % 3}` }) },
      ...make(i),
    }));
  const own = (i, j) => either(i, { user: `u${j}`, zone: 'a' });
  const record = (i, j) => ({
    traceId: spans([j]).resourceSpans[0].scopeSpans[0].spans[0].traceId,
    attributes: own(i, j),
  });
  const KINDS = ['gauge', 'sum', 'histogram', 'exponentialHistogram', 'summary'];
  const DATA = {
    logs: {
      resourceLogs: resources((i) => ({
        scopeLogs: [{ logRecords: range(16).map((j) => ({ ...record(i, j), severityText: `level ${j}` })) }],
      })),
    },
    traces: {
      resourceSpans: resources((i) => ({
        scopeSpans: [
          {
            scope: { attributes: attributes({ team: `t${i % 24}` }) },
            spans: range(16).map((j) => ({ ...record(i, j), spanId: '01'.repeat(8), name: `n${j}`, kind: j % 5 })),
          },
        ],
      })),
    },
    metrics: {
      resourceMetrics: resources((i) => ({
        scopeMetrics: [
          {
            metrics: range(15).map((m) => ({
              name: `m${m}`,
              [KINDS[m % 5]]: {
                dataPoints: range(3).map((j) => ({ timeUnixNano: String(i + 1), attributes: own(i >= 48, j + m) })),
              },
            })),
          },
        ],
      })),
    },
  };
  const service = (item) => attributesOf(item.resource)['service.name'];
  const resource = (item) => `${service(item)} ${attributesOf(item.resource).host}`;
  const user = (item) => attributesOf(item).user;

  test.each([
    ['traces', undefined, [], (item) => item.traceId],
    ['logs', 'traceID', [], (item) => item.traceId],
    ['metrics', undefined, [], service],
    ...['logs', 'traces', 'metrics'].flatMap((signal) => [
      [signal, 'service', [], service],
      [signal, 'resource', [], resource],
      [signal, 'attributes', ['user'], user],
      [signal, 'attributes', ['service.name', 'user', 'absent'], (item) => service(item) + user(item)],
    ]),
    ['metrics', 'metric', [], (item) => item.metric.name],
    ['metrics', 'streamID', [], (item) => resource(item) + item.metric.name + user(item)],
    ['traces', 'attributes', ['team'], (item) => attributesOf(item.scope).team],
    ['traces', 'attributes', ['span.name', 'span.kind'], (item) => item.name],
    ['logs', 'attributes', ['log.severity'], (item) => item.severityText],
  ])('%s by %s %j: equal keys meet, and others spread', (signal, routing_key, routing_attributes, keyOf) => {
    const items = routerFor({ routing_key, routing_attributes })(signal, DATA[signal]);
    expect(items).toHaveLength(itemsOf(DATA[signal]).length);
    const pairs = new Set(items.map((item) => `${keyOf(item)} ${item.destination}`));
    expect(pairs.size).toBe(new Set(items.map(keyOf)).size);
    expect(new Set(items.map((item) => item.destination)).size).toBeGreaterThan(2);
  });

  test("streamID spreads one metric's points of every kind", () => {
    for (const kind of KINDS) {
      const metrics = [{ name: 'm', [kind]: { dataPoints: range(64).map((j) => ({ attributes: own(0, j) })) } }];
      const items = routerFor({ routing_key: 'streamID' })('metrics', {
        resourceMetrics: [{ scopeMetrics: [{ metrics }] }],
      });
      expect(new Set(items.map((item) => item.destination)).size).toBe(4);
    }
  });

  test('data with no key takes turns over the backends that are in, even with hold', () => {
    const route = routerFor({ on_backend_failure: 'hold' }, new Set(hosts(1)));
    const turns = range(6).map(() => {
      route('traces', spans([1]));
      return route('logs', logs(numbered('line', 3)))[0].destination;
    });
    expect(turns).toEqual([...hosts(4).slice(1), ...hosts(4).slice(1)]);
  });

  test('with every backend ejected, all are used', () => {
    const items = routerFor({}, new Set(hosts(4)))('traces', spans(range(64)));
    expect(new Set(items.map((item) => item.destination)).size).toBe(4);
  });
});

test('a backend that passes probes but fails data stays out longer each time', async () => {
  const timers = [];
  const clock = { after: (ms, action) => timers.push({ ms, action }) && { cancel() {} } };
  const config = { consecutive_failures: 1, probe_interval: 1000, max_ejection_time: 5000 };
  const health = new BackendHealth(
    config,
    clock,
    async () => true,
    () => {},
  );
  for (let round = 0; round < 5; round++) {
    if (round === 4) health.succeeded();
    health.failed();
    expect(health.isEjected).toBe(true);
    await timers.at(-1).action();
    expect(health.isEjected).toBe(false);
  }
  expect(timers.map(({ ms }) => ms)).toEqual([1000, 2000, 4000, 5000, 1000]);
});

describe('the config', () => {
  const resolver = { static: { hostnames: ['a'] } };
  const { schema, delivery, checkSignal } = loadBalancingExporter;

  test('the outer queue and retry win when enabled, and the shorter timeout applies', () => {
    const protocol = { otlp: { timeout: '1s', sending_queue: { queue_size: 7 }, retry_on_failure: { multiplier: 3 } } };
    expect(delivery(schema.parse({ resolver, protocol }))).toMatchObject({
      queue: { size: 7 },
      retry: { multiplier: 3 },
    });
    const outer = { timeout: '10s', sending_queue: { queue_size: 9 }, retry_on_failure: { multiplier: 2 } };
    expect(delivery(schema.parse({ resolver, protocol, ...outer }))).toMatchObject({
      queue: { size: 9 },
      retry: { multiplier: 2 },
      timeout: 1000,
    });
  });

  test.each([
    [{ resolver: { ...resolver, dns: { hostname: 'a' } } }, /exactly one of/],
    [{ resolver, routing_key: 'attributes' }, /exactly when routing_key is attributes/],
    [{ resolver: { dns: { hostname: 'a', record_type: 'SRV', port: '1' } } }, /no use with SRV/],
  ])('refuses %j', (config, message) => expect(() => schema.parse(config)).toThrow(message));

  test('refuses a key that the signal does not have', () => {
    expect(checkSignal({ routing_key: 'streamID' }, 'logs')).toMatch(/logs have no streamID/);
    expect(checkSignal({ routing_key: 'traceID' }, 'metrics')).toMatch(/metrics have no traceID/);
  });
});

test('a watcher hears of changed routes until its watch is ended', () => {
  const router = new KeyRouter({ routing_attributes: [], on_backend_failure: 'reroute' });
  let changes = 0;
  const unwatch = router.watch(() => changes++);
  router.use(hosts(2));
  unwatch();
  router.use(hosts(3));
  expect(changes).toBe(1);
});
