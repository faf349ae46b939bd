// Large and exploding requests through processors and connectors.
import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { expect, onTestFinished, test } from 'vitest';
import { registry } from '../../dist/src/registry.js';
import { httpBackend } from '../support/backends.js';
import { logs, numbered } from '../support/data.js';
import { ANY_PORT, QUICK_RETRY, STORAGE, scratchFolder, simpleConfig, startGateway } from '../support/gateway.js';
import { databaseOf } from '../support/maxmind.js';
import { openTcp, post } from '../support/send.js';
import { until } from '../support/wait.js';
import { field, gaugeOf, logRecord, pair, repeated, logsRequest as request, times } from '../support/wire.js';

const MAX_MIB = 300;
const SIGNALS = ['logs', 'traces', 'metrics'];
const GZIP = { 'content-encoding': 'gzip' };
const MILLIONS = 5_000_000;
/** At full size the table takes many minutes, so it has smaller shapes unless this is set to 1. */
const IS_FULL = process.env.SLUICE_FULL_OVERLOAD === '1';
/** How many records or groups a shape has, and how many parts one record has. */
const [MANY, PARTS] = IS_FULL ? [MILLIONS, MILLIONS] : [30_000, 800_000];

/** A backend that takes everything, and reads none of it. */
async function sink() {
  const server = createServer((incoming, response) => incoming.resume().on('end', () => response.end()));
  onTestFinished(() => server.close().closeAllConnections());
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return `http://127.0.0.1:${server.address().port}`;
}

/** `stage` has `processors` or one of `connectors`, and perhaps `signals`, `files`, `plugins`, `sharding` and `env`. */
async function gatewayWith({ processors = {}, connectors = {}, signals = SIGNALS, files = {}, plugins, ...rest }) {
  const folder = scratchFolder();
  for (const [name, content] of Object.entries(files)) writeFileSync(join(folder, name), content);
  const [connector] = Object.keys(connectors);
  const pipelines = {};
  for (const signal of signals) {
    pipelines[signal] = {
      receivers: ['otlp'],
      processors: Object.keys(processors),
      exporters: [connector ?? 'otlp_http'],
    };
    if (connector)
      pipelines[`${connector === 'count' ? 'metrics' : signal}/out`] = {
        receivers: [connector],
        exporters: ['otlp_http'],
      };
  }
  const exporter = { endpoint: await sink(), retry_on_failure: QUICK_RETRY };
  const config = {
    extensions: STORAGE,
    receivers: { otlp: { protocols: { http: { endpoint: ANY_PORT, include_metadata: true } } } },
    processors,
    connectors,
    exporters: { otlp_http: { ...exporter, sending_queue: { storage: 'file_storage' } } },
    service: { extensions: ['file_storage'], plugins, pipelines, sharding: { ...rest.sharding } },
  };
  return startGateway(config, { folder, env: rest.env });
}

/** Sends again for as long as the gateway asks for that. */
const send = (gateway, signal, body, headers) =>
  until(
    async () => {
      const answer = await post(gateway, signal, body, headers).catch(() => ({ status: 503 }));
      return ![429, 503].includes(answer.status) && answer;
    },
    undefined,
    120_000,
  );

async function expectTakenOrRefusedByName(gateway, signal, gzipped, name) {
  const { status, body } = await send(gateway, signal, gzipped, GZIP);
  if (status !== 200) expect(`${status} ${body}`, name).toMatch(/^413 .*service::sharding::/s);
  return status;
}

/** A size that the config asks for comes on top of the limit. */
async function expectUnharmed(gateway, configuredMib = 0) {
  expect(gateway.logs.filter(({ level }) => level === 'error')).toEqual([]);
  expect(await gateway.metric('sluice_worker_restarts')).toBe(0);
  expect(gateway.peakMib).toBeLessThan(MAX_MIB + configuredMib);
}

const empty = (number, count) => repeated(field(number), count);
const bigList = field(5, empty(1, PARTS));
const bigResource = pair(1, 'k', 'r'.repeat(100_000));
const inMetric = (number, point) => request(field(2, field(1, 'm'), field(number, field(1, point))));

/** For each signal, the requests by name. Each is made once, when it is first needed. */
const SHAPES = Object.entries({
  'logs: empty records': () => request(empty(2, MANY)),
  'logs: records with an address': () => request(repeated(field(2, pair(6, 'k', '192.0.2.1')), MANY / 10)),
  'logs: empty resources': () => Buffer.concat([empty(1, MANY), request(logRecord('a'))]),
  'logs: empty scopes': () => field(1, empty(2, MANY), field(2, logRecord('a'))),
  'logs: a resource for each record': () => times(MANY / 20, (i) => request(logRecord('a'), pair(1, 'k', `${i}`))),
  'logs: attributes in one record': () => request(field(2, empty(6, PARTS))),
  'logs: attributes in many records': () => request(repeated(field(2, empty(6, 500)), MANY / 500)),
  'logs: attributes in the resource': () => request(logRecord('a'), empty(1, PARTS)),
  'logs: parts of the resource': () => field(1, empty(1, PARTS), field(2, logRecord('a'))),
  'logs: elements in the body': () => request(field(2, field(5, bigList))),
  'logs: elements in an attribute': () => request(field(2, pair(6, 'k', bigList))),
  'logs: control characters in the body': () => request(logRecord('\x01'.repeat(3 * PARTS))),
  'logs: a large resource': () => request(repeated(logRecord('a'), 10_000), bigResource),
  'traces: empty spans': () => request(empty(2, MANY)),
  'traces: events in one span': () => request(field(2, empty(11, PARTS))),
  'traces: links in one span': () => request(field(2, empty(13, PARTS))),
  'metrics: empty points': () => request(gaugeOf(empty(1, MANY))),
  'metrics: empty metrics': () => request(Buffer.concat([empty(2, MANY), gaugeOf(field(1))])),
  'metrics: parts of one metric': () => request(field(2, empty(5, PARTS), field(5, field(1)))),
  'traces: members of a trace state': () =>
    request(field(2, field(1, 'i'.repeat(16)), field(3, `ot=${'a:b;'.repeat(PARTS / 2)},${'a,'.repeat(PARTS)}`))),
  'metrics: exemplars in one point': () => inMetric(5, empty(5, PARTS)),
  'metrics: buckets in one point': () => inMetric(10, field(8, field(2, Buffer.alloc(2 * PARTS, 1)))),
}).map(([name, make]) => {
  let gzipped;
  return { name, signal: name.split(':')[0], gzipped: () => (gzipped ??= gzipSync(make(), { level: 1 })) };
});

const SET = [{ key: 'seen', action: 'upsert', value: 'yes' }];
const transform = (statement, more) => ({ transform: { log_statements: [statement], ...more } });
const routes = (signal, condition) => ({
  signals: [signal],
  connectors: {
    routing: { default_pipelines: [`${signal}/out`], table: [{ condition, pipelines: [`${signal}/out`] }] },
  },
});
const PLUGIN = `
import { defineProcessor } from '${new URL('../../dist/src/api.js', import.meta.url)}';
export default defineProcessor({ type: 'own', create: () => ({ process: (item) => item.attributes.set('was', item.attributes.get('k') ?? 'none') }) });`;

/** By the type of the component, with a word more where there are several. */
const STAGES = {
  attributes: {
    processors: { attributes: { actions: [{ key: 'copy', action: 'upsert', from_attribute: 'k' }, ...SET] } },
  },
  resource: { processors: { resource: { attributes: SET } } },
  resource_detection: {
    processors: { resource_detection: { detectors: ['env'] } },
    env: { OTEL_RESOURCE_ATTRIBUTES: 'a=b' },
  },
  filter: {
    processors: {
      filter: {
        log_conditions: ['log.body == "x" or log.attributes["k"] == "x"'],
        trace_conditions: ['spanevent.name == "x"', 'Len(span.links) == 1'],
        metric_conditions: ['datapoint.attributes["k"] == "x"'],
      },
    },
  },
  transform: {
    processors: transform('set(log.attributes["all"], Concat([log.body, resource.attributes], ""))', {
      trace_statements: ['set(spanevent.attributes["links"], Len(span.links))'],
      metric_statements: [
        { statements: ['set(exemplar.filtered_attributes["a"], 1)'] },
        { statements: ['aggregate_on_attributes("sum", [])', 'extract_percentile_metric(50.0)'] },
      ],
    }),
  },
  'transform flattening': {
    signals: ['logs'],
    processors: transform('set(resource.attributes["body"], log.body)', { flatten: { log: true } }),
  },
  flatten: { signals: ['logs'], processors: { flatten: { keys: 'nested', parse_json: true } } },
  redaction: { processors: { redaction: { allow_all_keys: true, blocked_values: ['\\x01|a'], summary: 'debug' } } },
  probabilistic_sampler: {
    signals: ['logs', 'traces'],
    processors: { probabilistic_sampler: { sampling_percentage: 50, fail_closed: false } },
  },
  log_dedup: { signals: ['logs'], processors: { log_dedup: { interval: '100ms', max_size: '4MiB' } } },
  lookup: {
    files: { 'table.yaml': 'a: found' },
    processors: {
      lookup: {
        source: { type: 'yaml', path: 'table.yaml' },
        lookups: [
          { key: 'attributes["k"]', attributes: [{ destination: 'found', default: 'no' }] },
          { key: '"a"', attributes: [{ destination: 'a' }] },
        ],
      },
    },
  },
  geoip: {
    files: { 'city.mmdb': databaseOf([192, 0, 2], { city: { names: { en: 'Tromsø' } }, country: { iso_code: 'NO' } }) },
    processors: {
      geoip: { providers: { maxmind: { database_path: 'city.mmdb' } }, context: 'record', attributes: ['k'] },
    },
  },
  rate_limiter: { processors: { rate_limiter: { tenant: { resource_attribute: 'k' }, records_per_second: 1e9 } } },
  memory_limiter: { processors: { memory_limiter: { check_interval: '1s', limit_mib: 1000 }, batch: {} } },
  'plugin processor': { files: { 'own.mjs': PLUGIN }, plugins: ['./own.mjs'], processors: { own: {} } },
  count: { connectors: { count: { logs: { n: { attributes: [{ key: 'k', default_value: 'none' }] } } } } },
  'routing logs': routes('logs', 'log.attributes["k"] == nil'),
  'routing traces': routes('traces', 'Len(span.events) > 0'),
  'routing metrics': routes('metrics', 'datapoint.attributes["k"] == nil'),
  forward: { connectors: { forward: {} }, processors: { resource: { attributes: SET } } },
  failover: {
    signals: ['logs'],
    connectors: { failover: { priority_levels: [['logs/out']] } },
    processors: { attributes: { actions: SET } },
  },
  'the key splitter': { sharding: { key: 'resource' } },
};
for (const name of ['transform', 'the key splitter'])
  STAGES[`${name} without the addon`] = { ...STAGES[name], env: { SLUICE_NATIVE: '0' } };

test('the table has every processor and connector that reads data', () => {
  const types = registry.definitions
    .filter(({ kind }) => kind === 'processor' || kind === 'connector')
    .map(({ type }) => type);
  const covered = Object.keys(STAGES).map((name) => name.split(' ')[0]);
  // `batch` is only a setting of the exporters, and `integration` is made of `transform`.
  expect(types.filter((type) => !covered.includes(type))).toEqual(['batch', 'integration']);
});

test.for(Object.keys(STAGES))(
  '%s takes each hostile shape, or refuses it and names a setting',
  { timeout: 600_000 },
  async (name) => {
    const { signals = SIGNALS } = STAGES[name];
    const gateway = await gatewayWith(STAGES[name]);
    for (const shape of SHAPES.filter(({ signal }) => signals.includes(signal)))
      await expectTakenOrRefusedByName(gateway, shape.signal, shape.gzipped(), shape.name);
    await expectUnharmed(gateway);
  },
);

test('five million empty records pass a processor, while another sender of that shard goes on', async () => {
  const actions = [{ key: 'a', action: 'delete' }];
  const gateway = await gatewayWith({ processors: { attributes: { actions } }, sharding: { workers: 1 } });
  let status;
  const large = send(gateway, 'logs', gzipSync(request(empty(2, MILLIONS))), GZIP).then(
    (answer) => ({ status } = answer),
  );
  const consumed = () => gateway.metric('otelcol_processor_incoming_items');
  await until(async () => (await consumed()) > 0);
  expect((await post(gateway, 'logs', logs(['small']))).status).toBe(200);
  expect(await consumed()).toBeLessThan(MILLIONS);
  await large;
  expect([status, await consumed()]).toEqual([200, MILLIONS + 1]);
  await expectUnharmed(gateway);
});

test('five million empty records that each grow are refused', async () => {
  const gateway = await gatewayWith({ processors: { attributes: { actions: SET } } });
  expect(await expectTakenOrRefusedByName(gateway, 'logs', gzipSync(request(empty(2, MILLIONS))))).toBe(413);
  await expectUnharmed(gateway);
});

test('an ordinary resource can be copied into each of many short records', async () => {
  const gateway = await gatewayWith({
    processors: transform('merge_maps(log.attributes, resource.attributes, "upsert")'),
  });
  const resource = times(40, (index) => pair(1, `k8s.label.${index}`, 'a value of some length'));
  expect((await send(gateway, 'logs', request(repeated(logRecord('a'), 8000), resource))).status).toBe(200);
});

const body = (text) => request(logRecord(text));
const LONG = 10_000_000;
/** Each statement runs on the request whose header `case` has its index. */
const MULTIPLYING = [
  ['set(log.attributes["r"], resource.attributes)', () => request(repeated(logRecord('a'), 10_000), bigResource)],
  [
    'merge_maps(log.attributes, resource.attributes, "upsert")',
    () => request(repeated(logRecord('a'), 10_000), bigResource),
  ],
  ['set(log.body, Concat(Split(log.body, ","), log.body))', () => body('a,'.repeat(100_000))],
  ['set(log.body, Split(log.body, ""))', () => body('a'.repeat(LONG))],
  ['set(log.body, Split(log.body, ","))', () => body(','.repeat(LONG))],
  ['replace_pattern(log.body, "a", "bb")', () => body('a'.repeat(LONG))],
  ['replace_pattern(log.body, "a", log.body)', () => body('a'.repeat(100_000))],
  ['set(log.body, ParseJSON(log.body))', () => body(`[${'{},'.repeat(LONG / 3)}0]`)],
  ['set(log.body, ParseJSON(log.body))', () => body(`[${'0,'.repeat(LONG / 2)}0]`)],
  ['set(log.body, ParseKeyValue(log.body))', () => body('a=b '.repeat(LONG / 4))],
  ['set(log.body, ParseCSV(log.body, log.body))', () => body(','.repeat(LONG))],
  ['set(log.body, Format(log.body, [log.body]))', () => body('%[1]s'.repeat(20_000))],
  ['set(log.body, Format(log.body, [1]))', () => body('%9999[1]d'.repeat(50_000))],
  ['set(log.body, Decode(log.body, "cp437"))', () => body('é'.repeat(LONG / 2))],
  ['set(log.body, ToSnakeCase(log.body))', () => body('aB'.repeat(LONG / 2))],
  ['set(log.body, String([log.body]))', () => body('<'.repeat(LONG))],
  ['set(log.body, URL(log.body))', () => body(`http://a/?${'a&'.repeat(LONG / 2)}`)],
  ['set(log.body, IsMatch("a", log.body))', () => body('(a|b)'.repeat(LONG / 5))],
  ['set(log.attributes["l"][Int(log.body)], 1)', () => request(repeated(logRecord('65000'), 8000))],
  ['flatten(log.attributes)', () => request(field(2, pair(6, 'k'.repeat(1_000_000), field(5, empty(1, 50_000)))))],
];

test('a statement whose output is many times its input is refused', async () => {
  const statements = MULTIPLYING.map(
    ([text], index) => `${text} where otelcol.client.metadata["case"][0] == "${index}"`,
  );
  const stage = { signals: ['logs'], processors: { transform: { log_statements: statements } } };
  const gateway = await gatewayWith(stage);
  for (const [index, [text, make]] of MULTIPLYING.entries()) {
    const answer = await send(gateway, 'logs', gzipSync(make(), { level: 1 }), { ...GZIP, case: `${index}` });
    expect.soft(`${answer.status} ${answer.body}`, text).toMatch(/^413 .*max_request_memory_mib/s);
  }
  await expectUnharmed(gateway);
});

test('work that would outlast the heartbeat is refused', async () => {
  const gateway = await gatewayWith({
    processors: transform('set(log.body, SHA512(resource.attributes["k"]))'),
    sharding: { heartbeat_timeout: '3s' },
  });
  const slow = request(repeated(logRecord('a'), 8000), pair(1, 'k', 'r'.repeat(5_000_000)));
  expect(`${(await post(gateway, 'logs', slow)).body}`).toContain('heartbeat_timeout');
  await expectUnharmed(gateway);
});

const ordinary = (index) =>
  logRecord(
    `request ${index} ${'x'.repeat(150)}`,
    times(6, (key) => pair(6, `attribute.${key}`, `value ${key}`)),
  );

test.for(['1', '0'])('eight senders of 18 MB all pass a processor, with SLUICE_NATIVE=%s', async (SLUICE_NATIVE) => {
  const gateway = await gatewayWith({ processors: { attributes: { actions: SET } }, env: { SLUICE_NATIVE } });
  const large = request(repeated(times(1000, ordinary), 55));
  const answers = await Promise.all(Array.from({ length: 8 }, () => send(gateway, 'logs', large)));
  expect(answers.map(({ status }) => status)).toEqual(Array(8).fill(200));
  await until(async () => (await gateway.metric('otelcol_exporter_sent_log_records')) === 8 * 55_000);
  await expectUnharmed(gateway);
});

test('18 MB as gzip can be changed before a connector and after it, or by three pipelines', async () => {
  const changing = (from, to) => ({ receivers: [from], processors: ['attributes'], exporters: [to] });
  const actions = [{ key: 'seen', action: 'upsert', value: 'twice' }];
  const large = gzipSync(request(repeated(logRecord('x'.repeat(10_000)), 1800)), { level: 1 });
  for (const pipelines of [
    { logs: changing('otlp', 'forward'), 'logs/2': { ...changing('forward', 'nop'), processors: ['attributes/2'] } },
    Object.fromEntries([1, 2, 3].map((index) => [`logs/${index}`, changing('otlp', 'nop')])),
  ]) {
    const gateway = await startGateway({
      receivers: { otlp: { protocols: { http: { endpoint: ANY_PORT } } } },
      processors: { attributes: { actions: SET }, 'attributes/2': { actions } },
      connectors: pipelines.logs ? { forward: {} } : {},
      exporters: { nop: null },
      service: { pipelines },
    });
    expect((await send(gateway, 'logs', large, GZIP)).status).toBe(200);
    await expectUnharmed(gateway);
  }
});

test('a metric of 60,000 points is aggregated as a whole', async () => {
  const backend = await httpBackend();
  const gateway = await startGateway(
    simpleConfig({
      processors: { transform: { metric_statements: ['aggregate_on_attributes("sum", ["zone"])'] } },
      exporters: { otlp_http: { endpoint: backend.url } },
      signals: ['metrics'],
    }),
  );
  const doubleOfOne = Buffer.from('21000000000000f03f', 'hex');
  const labels = times(5, (key) => pair(7, `label.${key}`, 'a value'));
  const points = times(3, (zone) => field(1, doubleOfOne, pair(7, 'zone', `${zone}`), labels));
  expect((await send(gateway, 'metrics', request(gaugeOf(repeated(points, 20_000))))).status).toBe(200);
  expect((await backend.received(3)).map(({ asDouble }) => asDouble)).toEqual([20_000, 20_000, 20_000]);
  await expectUnharmed(gateway);
});

test('an output that a queue could not read back within the limit is refused', async () => {
  const gateway = await gatewayWith({ processors: transform('set(log.attributes["r"], resource.attributes["k"])') });
  const growing = request(repeated(logRecord('a'), 60_000), pair(1, 'k', 'r'.repeat(1000)));
  expect(`${(await send(gateway, 'logs', growing)).body}`).toMatch(/too large to be passed on.*max_request_memory_mib/);
});

test('log_dedup holds 700,000 distinct records in about its max_size, and loses none', async () => {
  const gateway = await gatewayWith({ signals: ['logs'], processors: { log_dedup: { interval: '1h' } } });
  for (let from = 0; from < 700_000; from += 10_000) {
    const records = times(10_000, (index) => logRecord(`distinct record ${from + index}`));
    expect((await send(gateway, 'logs', request(records))).status).toBe(200);
  }
  const sent = () => gateway.metric('otelcol_exporter_sent_log_records');
  await until(async () => (await sent()) > 300_000);
  // A reload sends the rest.
  const path = join(gateway.folder, 'config.yaml');
  writeFileSync(path, readFileSync(path, 'utf8').replace('1h', '2h'));
  gateway.run.child.kill('SIGHUP');
  await until(async () => (await sent()) === 700_000);
  await expectUnharmed(gateway, 64);
});

test('a TCP sender loses only the line that explodes, and its other lines keep their order', async () => {
  const backend = await httpBackend();
  const gateway = await startGateway(
    simpleConfig({
      receivers: { tcp_log: { listen_address: ANY_PORT } },
      processors: transform('set(log.attributes["all"], Concat(Split(log.body, ","), log.body))'),
      exporters: { otlp_http: { endpoint: `http://${backend.address}`, sending_queue: { num_consumers: 1 } } },
      signals: ['logs'],
    }),
  );
  const lines = numbered('line', 200);
  (await openTcp(gateway.port('tcp'))).end(`${lines.toSpliced(100, 0, 'a,'.repeat(10_000)).join('\n')}\n`);
  await backend.received(200);
  expect(backend.bodies).toEqual(lines);
  expect(await gateway.metric('sluice_oversized_items')).toBe(1);
});

test('a reload in the middle of a large request loses none of it, and a later rate limit sees it whole', async () => {
  const gateway = await gatewayWith({
    processors: { attributes: { actions: SET }, rate_limiter: { records_per_second: 10 } },
  });
  const large = post(gateway, 'logs', request(empty(2, 1_000_000)));
  await until(async () => (await gateway.metric('otelcol_processor_incoming_items')) > 0);
  const path = join(gateway.folder, 'config.yaml');
  writeFileSync(path, readFileSync(path, 'utf8').replace('seen', 'other'));
  gateway.run.child.kill('SIGHUP');
  expect((await large).status).toBe(200);
  await until(async () => (await gateway.metric('otelcol_exporter_sent_log_records')) === 1_000_000);
  await expectUnharmed(gateway);
});

test('thirty pipelines that each change a large request cannot multiply it past the limit', async () => {
  const pipeline = { receivers: ['otlp'], processors: ['attributes'], exporters: ['nop'] };
  const gateway = await startGateway({
    receivers: { otlp: { protocols: { http: { endpoint: ANY_PORT } } } },
    processors: { attributes: { actions: SET } },
    exporters: { nop: null },
    service: { pipelines: Object.fromEntries(numbered('', 30).map((_, index) => [`logs/${index}`, pipeline])) },
  });
  const large = gzipSync(request(repeated(logRecord('x'.repeat(10_000)), 1000)));
  expect(await expectTakenOrRefusedByName(gateway, 'logs', large)).toBe(413);
  await expectUnharmed(gateway);
});
