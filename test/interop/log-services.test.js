// Real backends show what was sent to them.
import { compressSync } from 'snappy';
import { expect, test } from 'vitest';
import { numbered } from '../support/data.js';
import {
  ANY_PORT,
  launch,
  OTLP,
  QUICK_RETRY,
  STORAGE,
  scratchFolder,
  simpleConfig,
  startGateway,
} from '../support/gateway.js';
import { anyValue, jsonLines, logsOf, lokiProtobuf, pairs } from '../support/log-services.js';
import { peer } from '../support/peers.js';
import { freePort } from '../support/ports.js';
import { grpcSender, post } from '../support/send.js';
import { until } from '../support/wait.js';

const local = async () => `127.0.0.1:${await freePort()}`;
const DURABLE = { sending_queue: { storage: 'file_storage' }, retry_on_failure: QUICK_RETRY };
const textAt = (url) =>
  fetch(url).then(
    (response) => (response.ok ? response.text() : ''),
    () => '',
  );
const nanos = (ms) => `${ms}000000`;

test('Jaeger shows a trace that was queued while it was down, by gRPC and by HTTP', async () => {
  const [grpc, http, query] = [await local(), await local(), await local()];
  const config = simpleConfig({
    exporters: {
      otlp_grpc: { endpoint: grpc, tls: { insecure: true }, ...DURABLE },
      otlp_http: { endpoint: `http://${http}`, ...DURABLE },
    },
    receivers: {
      otlp: { protocols: { grpc: OTLP.protocols.grpc } },
      'otlp/http': { protocols: { http: OTLP.protocols.http } },
    },
    processors: { batch: {} },
    extensions: STORAGE,
  });
  config.service.pipelines = {
    traces: { receivers: ['otlp'], processors: ['batch'], exporters: ['otlp_grpc'] },
    'traces/http': { receivers: ['otlp/http'], exporters: ['otlp_http'] },
  };
  const gateway = await startGateway(config);
  const traceId = '0af7651916cd43dd8448eb211c80319c';
  const start = Date.now();
  const request = (service, span) => ({
    resourceSpans: [
      {
        resource: { attributes: pairs({ 'service.name': service }) },
        scopeSpans: [
          { spans: [{ traceId, startTimeUnixNano: nanos(start), endTimeUnixNano: nanos(start + 25), ...span }] },
        ],
      },
    ],
  });
  const root = { spanId: 'b7ad6b7169203331', name: 'GET /cart', attributes: pairs({ 'http.route': '/cart' }) };
  expect((await grpcSender(gateway)('traces', request('shop', root))).code).toBe(0);
  const child = { spanId: '00f067aa0ba902b7', parentSpanId: root.spanId, name: 'SELECT' };
  expect((await post(gateway, 'traces', request('stock', child))).status).toBe(200);

  const ports = { 'collector.otlp.grpc': grpc, 'collector.otlp.http': http, 'query.http-server': query };
  for (const other of ['collector.grpc-server', 'collector.http-server', 'query.grpc-server', 'admin.http'])
    ports[other] = await local();
  const flags = Object.entries(ports).map(([name, address]) => `--${name}.host-port=${address}`);
  // It would otherwise send spans of its own to a default address.
  const run = launch(peer('jaeger'), flags, {
    cwd: scratchFolder(),
    env: { OTEL_TRACES_SAMPLER: 'always_off', OTEL_EXPORTER_OTLP_ENDPOINT: `http://${grpc}` },
  });
  const trace = await until(
    async () => {
      const [found] = JSON.parse((await textAt(`http://${query}/api/traces?service=shop`)) || '{}').data ?? [];
      return found?.spans.length === 2 && found;
    },
    () => `the trace:\n${run.stderr}`,
  );
  const spanOf = (service) => trace.spans.find(({ processID }) => trace.processes[processID].serviceName === service);
  expect(spanOf('shop')).toMatchObject({ traceID: traceId, operationName: 'GET /cart', duration: 25_000 });
  expect(spanOf('shop').tags).toContainEqual({ key: 'http.route', type: 'string', value: '/cart' });
  expect(spanOf('stock').references).toMatchObject([{ refType: 'CHILD_OF', spanID: root.spanId }]);
});

async function startVictoriaLogs() {
  const address = await local();
  const run = launch(peer('victoria-logs'), [`-httpListenAddr=${address}`, '-storageDataPath=data'], {
    cwd: scratchFolder(),
  });
  const url = `http://${address}`;
  await until(
    () => textAt(`${url}/health`),
    () => `VictoriaLogs to start:\n${run.stderr}`,
  );
  const find = (query, count) =>
    until(
      async () => {
        const rows = jsonLines(await textAt(`${url}/select/logsql/query?${new URLSearchParams({ query })}`));
        return rows.length >= count && rows;
      },
      () => `${count} rows for ${query}:\n${run.stderr}`,
    );
  return { url, find };
}

test('VictoriaLogs finds logs that were sent by OTLP, by the bulk API and as Splunk events', async () => {
  const { url, find } = await startVictoriaLogs();
  const via = (way, message) => ({ 'VL-Extra-Fields': `via=${way}`, ...(message && { 'VL-Msg-Field': message }) });
  const bulk = (mode, message) => ({
    endpoint: `${url}/insert/elasticsearch`,
    mapping: { mode },
    headers: { ...via(mode, message), 'VL-Time-Field': '@timestamp' },
    flush: { interval: '50ms', bytes: 50_000 },
  });
  const exporters = {
    otlp_http: { logs_endpoint: `${url}/insert/opentelemetry/v1/logs`, headers: via('otlp'), ...DURABLE },
    'elasticsearch/otel': bulk('otel', 'body.text'),
    'elasticsearch/ecs': bulk('ecs', 'message'),
    splunk_hec: {
      endpoint: `${url}/insert/splunk/services/collector/event`,
      token: 'any',
      headers: via('hec', 'event'),
    },
  };
  const gateway = await startGateway(simpleConfig({ exporters, extensions: STORAGE, signals: ['logs'] }));
  const time = Math.floor(Date.now() / 1000) * 1000 + 125;
  const bodies = [...numbered('line', 500), 'a "quoted" \\ line\nwith 😀'];
  const records = bodies.map((body) => ({
    timeUnixNano: nanos(time),
    body: anyValue(body),
    attributes: pairs({ 'user.id': 7 }),
  }));
  expect((await post(gateway, 'logs', logsOf(records, { 'service.name': 'shop' }))).status).toBe(200);

  for (const [way, service, user] of [
    ['otlp', 'service.name', 'user.id'],
    ['otel', 'resource.attributes.service.name', 'attributes.user.id'],
    ['ecs', 'service.name', 'user.id'],
    ['hec', 'fields.service.name', 'fields.user.id'],
  ]) {
    const rows = await find(`via:=${way}`, bodies.length);
    expect(rows.map((row) => row._msg).sort()).toEqual(bodies.toSorted());
    expect(rows[0]).toMatchObject({ [service]: 'shop', [user]: '7' });
    expect(Date.parse(rows[0]._time)).toBe(time);
  }
});

test('a Loki push reads the same through the gateway as when VictoriaLogs is given it', async () => {
  const { url, find } = await startVictoriaLogs();
  const gateway = await startGateway(
    simpleConfig({
      receivers: { loki: { protocols: { http: { endpoint: ANY_PORT } }, use_incoming_timestamp: true } },
      exporters: { otlp_http: { logs_endpoint: `${url}/insert/opentelemetry/v1/logs?extra_fields=via=gateway` } },
      signals: ['logs'],
    }),
  );
  const timestamp = { seconds: Math.floor(Date.now() / 1000), nanos: 123_456_789 };
  const entries = [{ timestamp, line: 'één', metadata: [{ name: 'user', value: 'ann' }] }];
  const body = compressSync(lokiProtobuf([{ labels: String.raw`{job="a\"b\u00e9", env="prod"}`, entries }]));
  for (const target of [
    `http://${gateway.address('http')}/loki/api/v1/push`,
    `${url}/insert/loki/api/v1/push?extra_fields=via=direct`,
  ])
    expect(
      (await fetch(target, { method: 'POST', headers: { 'content-type': 'application/x-protobuf' }, body })).status,
    ).toBe(204);
  const rowOf = async (way) => (await find(`via:=${way} | fields _time, _msg, job, env, user`, 1))[0];
  expect(await rowOf('gateway')).toEqual(await rowOf('direct'));
  expect(await rowOf('gateway')).toMatchObject({ _msg: 'één', job: 'a"bé', user: 'ann' });
});
