// Sluice between two real Collectors, and beside one.
import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { requestOf } from '../support/arbitrary.js';
import { grpcBackend, httpBackend } from '../support/backends.js';
import { itemsOf, logs, numbered } from '../support/data.js';
import { ANY_PORT, STORAGE, simpleConfig, startGateway } from '../support/gateway.js';
import { peer, startCollector } from '../support/peers.js';
import { freePort } from '../support/ports.js';
import { encode } from '../support/proto.js';
import { openTcp, post } from '../support/send.js';
import { until } from '../support/wait.js';

const SIGNALS = ['logs', 'traces', 'metrics'];
const REQUESTS = SIGNALS.flatMap((signal) =>
  fc.sample(requestOf(signal), { seed: 11, numRuns: 30 }).map((request) => [signal, request]),
);
const ITEMS = itemsOf(...REQUESTS.map(([, request]) => request)).length;

const HTTP_COMPRESSIONS = ['none', 'gzip', 'zlib', 'deflate', 'zstd', 'snappy', 'x-snappy-framed'];
const WAYS = [
  ...['none', 'gzip', 'zstd', 'snappy'].map((compression) => ({ protocol: 'grpc', compression })),
  ...['proto', 'json'].flatMap((encoding) =>
    HTTP_COMPRESSIONS.map((compression) => ({ protocol: 'http', encoding, compression })),
  ),
].map((way) => ({ ...way, name: Object.values(way).join('_') }));

const local = async () => `127.0.0.1:${await freePort()}`;
const at = (address) => ({ address: () => address });

function exporterFor({ name, protocol, encoding, compression }, address, more) {
  return protocol === 'grpc'
    ? [`otlp_grpc/${name}`, { endpoint: address, compression, tls: { insecure: true }, ...more }]
    : [`otlp_http/${name}`, { endpoint: `http://${address}`, encoding, compression, ...more }];
}

/** Each way gets a receiver, an exporter and the three pipelines between them. */
async function pipelinesFor(ways, exporterOf) {
  const config = { receivers: {}, exporters: {}, service: { pipelines: {} } };
  const addresses = {};
  for (const way of ways) {
    const [id, exporter] = exporterOf(way);
    addresses[way.name] = await local();
    config.receivers[`otlp/${way.name}`] = { protocols: { [way.protocol]: { endpoint: addresses[way.name] } } };
    config.exporters[id] = exporter;
    for (const signal of SIGNALS)
      config.service.pipelines[`${signal}/${way.name}`] = { receivers: [`otlp/${way.name}`], exporters: [id] };
  }
  return { config, addresses };
}

function itemsInFile(path) {
  const requests = readFileSync(path, 'utf8')
    .split('\n')
    .slice(0, -1)
    .map((line) => JSON.parse(line));
  return itemsOf(...requests)
    .map((item) => JSON.stringify(item))
    .sort();
}

test('Collector to Sluice to Collector changes nothing, for each signal, protocol, encoding and compression', async () => {
  const direct = { name: 'direct', protocol: 'grpc', compression: 'none' };
  const last = await pipelinesFor([direct, ...WAYS], ({ name }) => [
    `file/${name}`,
    { path: `${name}.json`, flush_interval: '50ms' },
  ]);
  const { folder } = await startCollector(last.config);

  const sending_queue = { storage: 'file_storage', batch: { sizer: 'items', min_size: 50, flush_timeout: '300ms' } };
  const middle = await pipelinesFor(WAYS, (way) => exporterFor(way, last.addresses[way.name], { sending_queue }));
  await startGateway({
    ...middle.config,
    extensions: STORAGE,
    service: { ...middle.config.service, extensions: ['file_storage'] },
  });

  const entrance = await local();
  const exporters = Object.fromEntries([
    exporterFor(direct, last.addresses.direct),
    ...WAYS.map((way) => exporterFor(way, middle.addresses[way.name], { timeout: '60s' })),
  ]);
  await startCollector(
    simpleConfig({ receivers: { otlp: { protocols: { http: { endpoint: entrance } } } }, exporters }),
  );
  for (const [signal, request] of REQUESTS) expect((await post(at(entrance), signal, request)).status).toBe(200);

  const arrived = (name) => {
    const items = () => itemsInFile(join(folder, `${name}.json`));
    return until(
      () => items().length >= ITEMS && items(),
      () => `${ITEMS} items by ${name}; there are ${items().length}`,
    );
  };
  const expected = await arrived('direct');
  expect(expected.length).toBeGreaterThan(100);
  for (const { name } of WAYS) expect(await arrived(name), name).toEqual(expected);
});

test('one config file gives the same output from both programs', async () => {
  const config = readFileSync(new URL('../fixtures/both.yaml', import.meta.url), 'utf8');
  const line = '<165>1 2026-06-15T12:00:00.5Z router shop 77 ID1 [meta seq="4"] low ink';
  const outputs = [];
  for (const start of [startCollector, startGateway]) {
    const backend = await grpcBackend();
    const env = { OTLP: await local(), SYSLOG: await local(), LINES: await local(), BACKEND: backend.address };
    await start(config, { env });
    for (const [signal, request] of REQUESTS) await post(at(env.OTLP), signal, request, { 'x-tenant': 'blue' });
    for (const address of [env.SYSLOG, env.LINES]) (await openTcp(Number(address.split(':')[1]))).end(`${line}\n`);
    await backend.received(ITEMS + 2);
    const comparable = backend.requests.flatMap(({ signal, data, headers }) =>
      itemsOf(data).map((item) => ({ ...withoutEmpties(item), signal, token: headers.authorization })),
    );
    for (const item of comparable.filter(({ body }) => body?.stringValue === line)) {
      item.attributes?.sort((a, b) => a.key.localeCompare(b.key));
      delete item.observedTimeUnixNano;
      // It names the program that read the line.
      delete item.scope;
    }
    outputs.push(comparable.map((item) => JSON.stringify(item)).sort());
  }
  expect(outputs[1]).toEqual(outputs[0]);
});

/** The Collector writes a message that was left out as an empty one, which means the same. */
function withoutEmpties(value) {
  if (Array.isArray(value)) return value.map(withoutEmpties);
  if (typeof value !== 'object' || value === null) return value;
  const entries = Object.entries(value).map(([key, inner]) => [key, withoutEmpties(inner)]);
  return Object.fromEntries(entries.filter(([, inner]) => inner !== undefined && JSON.stringify(inner) !== '{}'));
}

test('spliced gzip is read by the Collector, grpc-js and GNU gzip', async () => {
  const [overGrpc, overHttp, behindCollector, endpoint] = [
    await grpcBackend(),
    await httpBackend(),
    await httpBackend(),
    await local(),
  ];
  await startCollector(
    simpleConfig({
      receivers: { otlp: { protocols: { grpc: { endpoint } } } },
      exporters: { otlp_http: { endpoint: behindCollector.url } },
    }),
  );
  const tls = { insecure: true };
  const gateway = await startGateway(
    simpleConfig({
      receivers: { otlp: { protocols: { http: { endpoint: ANY_PORT } } } },
      processors: { batch: { send_batch_size: 1000, timeout: '1h' } },
      exporters: {
        otlp_grpc: { endpoint: overGrpc.address, tls },
        'otlp_grpc/collector': { endpoint, tls },
        otlp_http: { endpoint: overHttp.url },
      },
      service: { sharding: { workers: 1 } },
    }),
  );
  const sent = numbered('request', 10).map((name) => numbered(name, 100));
  const plains = sent.map((bodies) => encode('logs', logs(bodies)));
  for (const [level, plain] of plains.entries())
    await post(gateway, 'logs', gzipSync(plain, { level }), { 'content-encoding': 'gzip' });

  for (const backend of [overGrpc, behindCollector, overHttp]) {
    await backend.received(1000);
    expect(backend.requests).toHaveLength(1);
    expect(backend.bodies).toEqual(sent.flat());
  }
  const { raw } = overHttp.requests[0].headers;
  // The first request was stored, not compressed. That it still is shows that nothing was compressed again.
  expect(raw.includes(plains[0])).toBe(true);
  expect(execFileSync(peer('gzip'), ['-d'], { input: raw }).equals(Buffer.concat(plains))).toBe(true);
});
