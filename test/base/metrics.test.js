import { expect, test } from 'vitest';
import { shownAt } from '../../dist/src/base/telemetry/catalogue.js';
import { Metrics, mergeSamples } from '../../dist/src/base/telemetry/metrics.js';
import { toPrometheusText } from '../../dist/src/base/telemetry/prometheus.js';
import { grpcBackend, httpBackend } from '../support/backends.js';
import { attributesOf, logs, numbered } from '../support/data.js';
import { OTLP, QUICK_RETRY, STORAGE, simpleConfig, startGateway, sumOf } from '../support/gateway.js';
import { encode } from '../support/proto.js';
import { post } from '../support/send.js';
import { until } from '../support/wait.js';

const BARE = { without_type_suffix: true, without_units: true };
const outcome = (id, name) => ({ otelcol_component_id: id, otelcol_component_outcome: name });

test('threads add up, except where the largest counts, and histograms come out cumulative', () => {
  const threads = [0.2, 3].map((seconds) => {
    const metrics = new Metrics();
    metrics.counter('a.b', { 'c.d': 'say "hi"\\\n' }).value = 2;
    metrics.gauge('age', {}, () => seconds, 'max');
    metrics.histogram('took', {}, [1, 2]).observe(seconds);
    return metrics.snapshot();
  });
  expect(toPrometheusText(mergeSamples(threads.flat()), {}, BARE).split('\n')).toEqual(
    expect.arrayContaining([
      'a_b{c_d="say \\"hi\\"\\\\\\n"} 4',
      'age 3',
      'took_bucket{le="1"} 1',
      'took_bucket{le="2"} 1',
      'took_bucket{le="+Inf"} 2',
      'took_sum 3.2',
      'took_count 2',
    ]),
  );
});

test('suffixes and resource labels are added when the reader asks', () => {
  const samples = [{ name: 'otelcol_process_uptime', type: 'counter', labels: {}, value: 5 }];
  const options = { with_resource_constant_labels: { included: ['service.*'], excluded: ['*.id'] } };
  expect(toPrometheusText(samples, { 'service.name': 'a', 'service.id': 'b', zone: 'c' }, options)).toContain(
    'otelcol_process_uptime_seconds_total{service_name="a"} 5\n',
  );
});

test("level basic leaves out histograms and the edges' counts", () => {
  const metrics = new Metrics();
  metrics.counter('otelcol_exporter_sent_spans', {});
  metrics.counter('otelcol.exporter.consumed.items', {});
  metrics.histogram('sluice_ack_duration_seconds', {});
  expect(shownAt('basic', metrics.snapshot())).toMatchObject([{ name: 'otelcol_exporter_sent_spans' }]);
  expect(shownAt('normal', metrics.snapshot())).toHaveLength(3);
});

test('a series outlives the instance of a component that a reload discards', () => {
  const metrics = new Metrics();
  metrics.gauge('g', {}, () => 1);
  metrics.gauge('g', {}, () => 2)();
  metrics.counter('c', {}).value = 7;
  metrics.forget(metrics.counter('c', {}));
  expect(metrics.snapshot().map(({ value }) => value)).toEqual([7, 1]);
});

test('the books balance under faults: accepted = sent + filtered + failed + queued', async () => {
  const [backend, beside] = [await httpBackend(), await httpBackend()];
  let turn = 0;
  backend.answer = ({ items }) => {
    if (items.some(({ body }) => body.stringValue.startsWith('poison'))) return { status: 400 };
    if (++turn % 3 === 0) return { status: 503 };
    if (!items.some(({ body }) => body.stringValue.startsWith('stale'))) return undefined;
    return { headers: { 'content-type': 'application/json' }, body: '{"partialSuccess":{"rejectedLogRecords":2}}' };
  };
  const sending_queue = { storage: 'file_storage', sizer: 'items', queue_size: 200 };
  const gateway = await startGateway({
    extensions: STORAGE,
    receivers: { otlp: OTLP },
    processors: {
      transform: { log_statements: ['set(log.attributes["seen"], true)'] },
      filter: { logs: { log_record: ['IsMatch(body, "^noise")'] } },
    },
    connectors: { forward: {} },
    exporters: {
      otlp_http: { endpoint: backend.url, retry_on_failure: QUICK_RETRY, sending_queue },
      'otlp_http/beside': { endpoint: beside.url },
    },
    service: {
      extensions: ['file_storage'],
      pipelines: {
        logs: { receivers: ['otlp'], processors: ['transform', 'filter'], exporters: ['forward'] },
        'logs/out': { receivers: ['forward'], exporters: ['otlp_http', 'otlp_http/beside'] },
      },
    },
  });
  const told = { 200: 0, 503: 0 };
  const send = async (bodies) => {
    told[(await post(gateway, 'logs', logs(bodies))).status] += bodies.length;
  };
  for (let round = 0; round < 8; round++) await send([...numbered('good', 8), ...numbered('noise', 2)]);
  await send(numbered('stale', 5));
  await send(['poison', ...numbered('good', 3)]);
  await until(async () => (await gateway.metric('sluice_queue_items')) === 0);
  backend.stop();
  while (told[503] < 100) await send(numbered('late', 50));

  const exporter = { exporter: 'otlp_http' };
  const text = await until(async () => {
    const scraped = await gateway.scrape();
    return sumOf(scraped, 'sluice_queue_items') === 200 && sumOf(scraped, 'sluice_queue_oldest_age_seconds') && scraped;
  });
  const read = (name, labels) => sumOf(text, name, labels);
  const success = { otelcol_component_outcome: 'success' };
  const books = {
    accepted: read('otelcol_receiver_accepted_log_records'),
    sent: read('otelcol_exporter_sent_log_records', exporter),
    filtered: read('otelcol_processor_consumed_items', success) - read('otelcol_processor_produced_items', success),
    failed: read('otelcol_exporter_send_failed_log_records', exporter),
    queued: read('sluice_queue_items', exporter) + read('sluice_parked_items', exporter),
  };
  expect(books).toEqual({ accepted: told[200], sent: backend.items.length - 2, filtered: 16, failed: 3, queued: 200 });
  expect(books.sent + books.filtered + books.failed + books.queued).toBe(books.accepted);

  // The full exporter failed; those before it and beside it were refused.
  expect(read('otelcol_receiver_refused_log_records')).toBe(100);
  expect(read('otelcol_receiver_produced_items', outcome('otlp', 'refused'))).toBe(100);
  expect(read('otelcol_connector_consumed_items', outcome('forward', 'refused'))).toBe(100);
  expect(read('otelcol_connector_produced_items', { otelcol_pipeline_id: 'logs/out' })).toBe(
    read('otelcol_exporter_consumed_items', { otelcol_component_id: 'otlp_http' }),
  );
  expect(read('otelcol_exporter_consumed_items', outcome('otlp_http', 'failure'))).toBe(100);
  expect(read('otelcol_exporter_consumed_items', outcome('otlp_http/beside', 'refused'))).toBe(100);
  expect(read('otelcol_processor_consumed_items', outcome('filter', 'refused'))).toBe(100);
  expect(read('otelcol_processor_incoming_items') - read('otelcol_processor_outgoing_items')).toBe(16);
  expect(read('otelcol_receiver_produced_size', outcome('otlp', 'refused'))).toBe(
    2 * encode('logs', logs(numbered('late', 50))).length,
  );

  expect(read('sluice_dead_letters_items')).toBe(1);
  expect(read('sluice_ack_duration_seconds_count')).toBe(16);
  expect(read('sluice_queue_sync_duration_seconds_count')).toBeGreaterThanOrEqual(14);
  expect(read('sluice_export_duration_seconds_count', exporter)).toBe(read('sluice_export_attempts', exporter));
  expect(read('sluice_event_loop_busy_seconds', { thread: 'shard 1' })).toBeGreaterThan(0);
  expect(await gateway.logged(/raise sending_queue::queue_size/)).toMatchObject({ kind: 'exporter', id: 'otlp_http' });
  await gateway.logged(/ECONNREFUSED.*check endpoint/);
});

test('metrics are pushed by OTLP, cumulative or as deltas, and once more at shutdown', async () => {
  const [overGrpc, overHttp, overJson] = [await grpcBackend(), await httpBackend(), await httpBackend()];
  const reader = (otlp, interval) => ({ periodic: { interval, exporter: { otlp } } });
  const readers = [
    reader({ protocol: 'grpc', endpoint: overGrpc.address, insecure: true, headers: [{ name: 'a', value: 'b' }] }),
    reader({ protocol: 'http/protobuf', endpoint: overHttp.url, temporality_preference: 'delta' }, 200),
    reader({ protocol: 'http/json', endpoint: overJson.url, compression: 'gzip', headers_list: 'key=a%20b' }),
  ];
  const telemetry = { resource: { zone: 'west', 'service.version': null }, metrics: { readers } };
  const gateway = await startGateway(
    simpleConfig({ processors: { batch: {} }, exporters: { nop: {} }, signals: ['logs'], service: { telemetry } }),
  );
  const points = (backend, name) => backend.items.filter(({ metric }) => metric.name === name);
  const total = (backend, name) => points(backend, name).reduce((sum, point) => sum + point.asDouble, 0);
  const accepted = 'otelcol_receiver_accepted_log_records';
  await post(gateway, 'logs', logs(numbered('a', 3)));
  await until(() => total(overHttp, accepted) === 3);
  await post(gateway, 'logs', logs(numbered('b', 4)));
  expect(await gateway.stop()).toBe(0);

  for (const backend of [overGrpc, overHttp, overJson]) expect(total(backend, accepted)).toBe(7);
  expect(total(overGrpc, 'otelcol.exporter.consumed.items')).toBe(7);
  expect(points(overGrpc, 'otelcol_processor_batch_batch_send_size')[0].sum).toBe(7);
  expect(attributesOf(overGrpc.items[0].resource)).toEqual({
    'service.name': 'sluice',
    'service.instance.id': expect.any(String),
    zone: 'west',
  });
  expect(overGrpc.requests[0].headers.a).toBe('b');
  expect(overJson.requests[0].headers).toMatchObject({ key: 'a b', url: '/v1/metrics', 'content-encoding': 'gzip' });
});
