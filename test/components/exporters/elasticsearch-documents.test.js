import fc from 'fast-check';
import { expect, test } from 'vitest';
import { elasticsearchExporter } from '../../../dist/src/components/exporters/elasticsearch/definition.js';
import { requestOf } from '../../support/arbitrary.js';
import { itemsOf } from '../../support/data.js';
import { anyValue, exporterOf, jsonLines, logsOf, pairs, serviceBackend } from '../../support/log-services.js';

const TIME = { timeUnixNano: '1726821207000000123' };
const STAMP = '2024-09-20T08:33:27.000000123Z';
const IDS = { traceId: '0af7651916cd43dd8448eb211c80319c', spanId: 'b7ad6b7169203331' };

/** Returns `(data, metadata) => { outcome, text, actions, documents }`. */
async function open(config) {
  const backend = await serviceBackend(() => ({ body: { errors: false } }));
  const send = await exporterOf(elasticsearchExporter, { endpoint: backend.url, ...config });
  return async (data, metadata) => {
    const outcome = await send('logs', data, metadata);
    const { text = '' } = backend.requests.pop() ?? {};
    const lines = jsonLines(text);
    const actions = lines.filter((_, i) => i % 2 === 0).map((line) => line.create);
    return { outcome, text, actions, documents: lines.filter((_, i) => i % 2 === 1) };
  };
}

test("the otel mapping keeps OTLP's shape", async () => {
  const send = await open({});
  const attributes = [
    ...pairs({
      'http.status': 404,
      ratio: { doubleValue: 2 },
      'data_stream.dataset': 'Web-Access',
      big: 2n ** 62n + 1n,
    }),
    ...pairs({ 'http.status': 'again' }),
  ];
  const record = {
    ...TIME,
    ...IDS,
    observedTimeUnixNano: '1',
    severityText: 'WARN',
    severityNumber: 13,
    eventName: 'hit',
  };
  const bodies = [{ user: 'ann' }, [1, 2], 7].map((body) => ({ body: anyValue(body) }));
  const { actions, documents, text } = await send(
    logsOf(
      [{ ...record, attributes, body: anyValue('a "line"\n') }, ...bodies],
      { 'service.name': 'shop' },
      { name: 'lib' },
    ),
  );
  expect(actions.slice(0, 2)).toEqual([
    { _index: 'logs-web_access.otel-default' },
    { _index: 'logs-generic.otel-default' },
  ]);
  expect(documents[0]).toEqual({
    '@timestamp': STAMP,
    observed_timestamp: '1970-01-01T00:00:00.000000001Z',
    data_stream: { type: 'logs', dataset: 'web_access.otel', namespace: 'default' },
    severity_text: 'WARN',
    severity_number: 13,
    trace_id: IDS.traceId,
    span_id: IDS.spanId,
    event_name: 'hit',
    attributes: { 'http.status': 404, ratio: 2, big: 2 ** 62 },
    resource: { attributes: { 'service.name': 'shop' } },
    scope: { name: 'lib' },
    body: { text: 'a "line"\n' },
  });
  expect(text).toContain('"ratio":2.0,"big":4611686018427387905}');
  expect(documents.slice(1).map(({ body }) => body)).toEqual([
    { structured: { user: 'ann' } },
    { structured: { value: [1, 2] } },
    { text: '7' },
  ]);
  expect(documents[1]['@timestamp']).toBe('2026-01-02T03:04:05.000000000Z');
});

test('the ecs mapping renames, nests, and settles a name that is both a value and an object', async () => {
  const send = await open({ mapping: { mode: 'ecs' }, logs_dynamic_index: { enabled: true } });
  const attributes = pairs({
    'data_stream.dataset': 'access_log',
    'client.ip': '192.0.2.7',
    user: { name: 'frank' },
    'http.status': 'gone',
    'http.status.code': 404,
    'exception.message': 'boom',
    'host.name': 'own',
  });
  const resource = {
    'host.name': 'laptop',
    'k8s.pod.name': 'shop-1',
    'os.type': 'darwin',
    'telemetry.sdk.name': 'opentelemetry',
    'telemetry.sdk.language': 'go',
  };
  const first = { ...TIME, ...IDS, severityText: 'WARNINg', attributes, body: anyValue('hello') };
  const { actions, documents } = await send(logsOf([first, { body: anyValue({ a: 1 }) }], resource));
  expect(actions[0]).toEqual({ _index: 'logs-access_log-default' });
  expect(documents[0]).toEqual({
    '@timestamp': STAMP,
    agent: { name: 'opentelemetry/go' },
    client: { ip: '192.0.2.7' },
    data_stream: { type: 'logs', dataset: 'access_log', namespace: 'default' },
    error: { message: 'boom' },
    host: { hostname: 'laptop', name: 'own', os: { platform: 'darwin', type: 'macos' } },
    http: { status: { value: 'gone', code: 404 } },
    kubernetes: { pod: { name: 'shop-1' } },
    log: { level: 'WARNINg' },
    message: 'hello',
    service: { language: { name: 'go' } },
    span: { id: IDS.spanId },
    trace: { id: IDS.traceId },
    user: { name: 'frank' },
  });
  expect(documents[1]).toMatchObject({ message: '{"a":1}', host: { name: 'laptop' } });
});

test('a scope or a sender chooses among the allowed modes', async () => {
  const send = await open({ logs_index: 'all', mapping: { allowed_modes: ['otel', 'none', 'raw', 'bodymap'] } });
  const records = [
    { ...TIME, attributes: pairs({ a: 1 }), body: anyValue({ b: 2 }) },
    { ...TIME, body: anyValue('text') },
  ];
  const inMode = (mode) => logsOf(records, { r: 3 }, { attributes: pairs({ 'elastic.mapping.mode': mode }) });
  const common = { '@timestamp': STAMP, 'Body.b': 2, 'Resource.r': 3, SeverityNumber: 0 };
  expect((await send(inMode('none'))).documents[0]).toMatchObject({ ...common, 'Attributes.a': 1 });
  expect((await send(inMode('raw'), { 'x-elastic-mapping-mode': 'otel' })).documents[0]).toMatchObject({
    ...common,
    a: 1,
  });
  expect(await send(logsOf(records), { 'x-elastic-mapping-mode': 'bodymap' })).toMatchObject({
    documents: [{ b: 2 }],
    outcome: {
      items: [{ kind: 'delivered' }, { kind: 'rejected', reason: expect.stringMatching(/needs a body that is a map/) }],
    },
  });
  expect(await send(inMode('ecs'))).toMatchObject({
    documents: [],
    outcome: { reason: expect.stringMatching(/allowed_modes/) },
  });
});

test('attributes choose the index, the ID and the pipeline, and stay text', async () => {
  const on = { enabled: true };
  const send = await open({ logs_dynamic_id: on, logs_dynamic_pipeline: on, logstash_format: on });
  const odd = 'x"}}\n{"delete":{}}';
  const records = [
    { 'elasticsearch.index': odd, 'elasticsearch.document_id': odd, 'elasticsearch.ingest_pipeline': 'geo' },
    { 'data_stream.dataset': 'é'.repeat(80), 'data_stream.namespace': 'A/B c-d' },
    {},
  ].map((each) => ({ ...TIME, attributes: pairs(each) }));
  const scope = { name: 'example.com/receiver/filelogreceiver' };
  const { actions, documents } = await send(logsOf(records, { 'data_stream.namespace': 'prod' }, scope));
  expect(actions).toEqual([
    { _index: `${odd}-2024.09.20`, _id: odd, pipeline: 'geo' },
    { _index: `logs-${'é'.repeat(47)}.otel-a_b_c-d-2024.09.20` },
    { _index: 'logs-filelogreceiver.otel-prod-2024.09.20' },
  ]);
  expect(documents[0]).toEqual({ '@timestamp': STAMP, resource: {}, scope });
});

test.each(['otel', 'ecs', 'none'])('any record is one line of JSON in the mode %s', async (mode) => {
  const send = await open({ mapping: { mode } });
  const dots = logsOf([{ attributes: pairs({ ['.'.repeat(20_000)]: 1 }) }]);
  for (const request of [dots, ...fc.sample(requestOf('logs'), { seed: 9, numRuns: 25 })])
    expect((await send(request)).documents).toHaveLength(itemsOf(request).length);
});
