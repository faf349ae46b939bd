import fc from 'fast-check';
import { expect, test } from 'vitest';
import { splunkHecExporter } from '../../../dist/src/components/exporters/splunk-hec/definition.js';
import { requestOf } from '../../support/arbitrary.js';
import { logs, numbered, spans, traceId } from '../../support/data.js';
import { QUICK_RETRY, STORAGE, simpleConfig, startGateway } from '../../support/gateway.js';
import { fakeContext } from '../../support/in-process.js';
import { anyValue, exporterOf, jsonLines, logsOf, pairs, serviceBackend } from '../../support/log-services.js';
import { post } from '../../support/send.js';
import { until } from '../../support/wait.js';

const SUCCESS = { body: { text: 'Success', code: 0 } };
const TOKEN = 'com.splunk.hec.access_token';

async function open(config, answer = SUCCESS, context = undefined) {
  const backend = await serviceBackend(() => answer);
  const send = await exporterOf(splunkHecExporter, { endpoint: backend.url, token: 'own', ...config }, context);
  return { backend, send, events: () => jsonLines(backend.requests.at(-1).text) };
}

test('a log record is an event with flat fields', async () => {
  const { backend, send, events } = await open({
    index: 'main',
    source: 'otel',
    otel_attrs_to_hec_metadata: { host: 'node' },
  });
  const attributes = pairs({ 'com.splunk.index': 'audit', user: { id: 7 }, tags: ['a', 1], rows: [[1]], zone: 'own' });
  const record = { timeUnixNano: '1426279439012000000', traceId: traceId(0), severityText: 'INFO', severityNumber: 9 };
  const records = [
    { ...record, attributes, body: anyValue({ a: 'b' }) },
    { eventName: 'click' },
    { body: anyValue(' ') },
  ];
  expect(await send('logs', logsOf(records, { node: 'web', zone: 'eu' }))).toEqual({ kind: 'delivered' });
  const origin = { host: 'web', source: 'otel', index: 'main' };
  const fields = { 'user.id': 7, tags: ['a', 1], rows: '[[1]]', zone: 'own', trace_id: traceId(0) };
  expect(events()).toEqual([
    {
      ...origin,
      time: 1426279439.012,
      index: 'audit',
      event: { a: 'b' },
      fields: { ...fields, 'otel.log.severity.text': 'INFO', 'otel.log.severity.number': 9 },
    },
    { ...origin, event: 'click', fields: { zone: 'eu', 'otel.log.name': 'click' } },
    { ...origin, event: '-', fields: { zone: 'eu' } },
  ]);
  const [{ url, headers }] = backend.requests;
  expect([url.pathname, headers]).toMatchObject([
    '/services/collector',
    { authorization: 'Splunk own', 'content-encoding': 'gzip' },
  ]);
});

test('spans are events, and distributions are spread into single numbers', async () => {
  const { send, events } = await open({});
  await send('traces', spans([0]));
  expect(events()).toMatchObject([
    {
      event: {
        trace_id: traceId(0),
        name: 'span 0',
        kind: 'SPAN_KIND_UNSPECIFIED',
        status: { code: 'STATUS_CODE_UNSET' },
      },
      fields: { 'service.name': 'shop' },
    },
  ]);
  const exponential = {
    count: '4',
    zeroCount: '1',
    negative: { bucketCounts: ['1'] },
    positive: { offset: 1, bucketCounts: ['2'] },
  };
  const metrics = [
    { name: 'g', gauge: { dataPoints: [{ asInt: '3', attributes: pairs({ a: 'b' }) }, { asDouble: 'Infinity' }, {}] } },
    { name: 'h', histogram: { dataPoints: [{ count: '3', sum: 2.5, explicitBounds: [1], bucketCounts: ['1', '2'] }] } },
    { name: 'e', exponentialHistogram: { dataPoints: [exponential] } },
    { name: 's', summary: { dataPoints: [{ count: '2', sum: 4, quantileValues: [{ quantile: 0.5, value: 1 }] }] } },
  ];
  expect(await send('metrics', { resourceMetrics: [{ scopeMetrics: [{ metrics }] }] })).toEqual({ kind: 'delivered' });
  expect(events()[0]).toEqual({
    host: 'unknown',
    event: 'metric',
    fields: { a: 'b', metric_type: 'Gauge', 'metric_name:g': 3 },
  });
  const shown = ({ fields }) => {
    const [name, value] = Object.entries(fields).find(([key]) => key.startsWith('metric_name:'));
    return `${name.slice(12)}${fields.le ? `<=${fields.le}` : ''} ${value}`;
  };
  expect(events().map(shown).join(', ')).toBe(
    'g 3, g +Inf, h_sum 2.5, h_count 3, h_bucket<=1 1, h_bucket<=+Inf 3, ' +
      'e_count 4, e_bucket<=-1 1, e_bucket<=0 2, e_bucket<=4 4, e_bucket<=+Inf 4, s_sum 4, s_count 2, s_0.5 1',
  );
});

test.each(['logs', 'traces', 'metrics'])('any %s make events that Splunk would take', async (signal) => {
  const { backend, send } = await open({});
  for (const request of fc.sample(requestOf(signal), { seed: 4, numRuns: 25 }))
    expect(await send(signal, request)).toEqual({ kind: 'delivered' });
  const events = backend.requests.flatMap(({ text }) => jsonLines(text));
  expect(events.length).toBeGreaterThan(10);
  for (const { event, fields = {} } of events) {
    expect(['', null, undefined]).not.toContain(event);
    expect(
      Object.values(fields)
        .flat()
        .filter((value) => typeof value === 'object' && value !== null),
    ).toEqual([]);
  }
});

test('raw export sends bodies, and a kind of record that is switched off is not sent', async () => {
  const { backend, send } = await open({
    export_raw: true,
    index: 'a b',
    profiling_data_enabled: false,
    disable_compression: true,
  });
  await send('logs', logs(['one', 'two']));
  expect(await send('logs', logsOf([{ body: anyValue('stack') }], {}, { name: 'otel.profiling' }))).toEqual({
    kind: 'delivered',
  });
  expect(
    backend.requests.map(({ url, text, headers }) => [url.pathname + url.search, text, headers['content-encoding']]),
  ).toEqual([['/services/collector/raw?index=a+b', 'one\ntwo\n', undefined]]);
});

test.each([
  [503, { code: 9 }, { kind: 'retry' }],
  [500, { code: 8 }, { kind: 'retry' }],
  [413, {}, { kind: 'too_large' }],
  [403, { text: 'Invalid token', code: 4 }, { blame: 'request', reason: 'HTTP 403 Forbidden: Invalid token' }],
  [400, { code: 10 }, { kind: 'rejected', blame: 'request' }],
  [400, { code: 6, 'invalid-event-number': 0 }, { kind: 'rejected', blame: 'data' }],
  [400, { code: 6, 'invalid-event-number': 9 }, { kind: 'rejected', blame: 'data' }],
  [
    400,
    { code: 6, 'invalid-event-number': 1 },
    { items: [{ kind: 'unsent' }, { kind: 'rejected' }, { kind: 'unsent' }] },
  ],
])('the answer %i %j', async (status, body, outcome) => {
  const { send } = await open({}, { status, body });
  expect(await send('logs', logs(['a', 'b', 'c']))).toMatchObject(outcome);
});

test('a failed health check or heartbeat is a warning', async () => {
  const context = fakeContext();
  const config = { health_check_enabled: true, heartbeat: { interval: '30s', startup: true } };
  const { backend } = await open(config, { status: 503 }, context);
  await until(() => context.lines.length === 2);
  context.clock.advance(30_000);
  await until(() => context.lines.length === 3);
  expect(backend.requests.map(({ url, text }) => (text ? JSON.parse(text).sourcetype : url.pathname)).sort()).toEqual([
    '/services/collector/health',
    'heartbeat',
    'heartbeat',
  ]);
});

test('a bad event, index or token costs only its own records, and others are repeated at most once', async () => {
  const stored = [];
  // As Splunk does, it keeps what comes before the first bad event.
  const backend = await serviceBackend(({ text, headers }) => {
    if (headers.authorization === 'Splunk revoked') return { status: 403, body: { text: 'Invalid token', code: 4 } };
    for (const [place, { event, index }] of jsonLines(text).entries()) {
      const fault = event === 'bad' ? [6, place] : index === 'missing' ? [7, place + 1] : undefined;
      if (fault) return { status: 400, body: { text: 'No', code: fault[0], 'invalid-event-number': fault[1] } };
      stored.push(`${event} ${headers.authorization}`);
    }
    return SUCCESS;
  });
  const splunk_hec = {
    endpoint: backend.url,
    token: 'own',
    max_content_length_logs: 2000,
    max_event_size: 3000,
    sending_queue: { storage: 'file_storage' },
    retry_on_failure: QUICK_RETRY,
  };
  const gateway = await startGateway(
    simpleConfig({ exporters: { splunk_hec }, extensions: STORAGE, signals: ['logs'] }),
  );
  const good = numbered('fine', 100);
  const attributed = (body, more) => ({ body: anyValue(body), attributes: pairs(more) });
  const lost = attributed('lost', { 'com.splunk.index': 'missing' });
  const records = good.toSpliced(80, 0, lost, 'x'.repeat(3000), 'between', lost).toSpliced(10, 0, 'bad');
  const tenants = ['revoked', 'tenant', 'line\nbreak'].map((token) => attributed('theirs', { [TOKEN]: token }));
  await post(gateway, 'logs', logs([...tenants, ...records]));

  await until(async () => (await gateway.metric('otelcol_exporter_sent_log_records')) === 102);
  await until(async () => (await gateway.metric('sluice_dead_letters_written_items')) >= 5);
  const expected = [...[...good, 'between'].map((body) => `${body} Splunk own`), 'theirs Splunk tenant'];
  expect([...new Set(stored)].sort()).toEqual(expected.sort());
  for (const each of expected) expect(stored.filter((line) => line === each).length).toBeLessThanOrEqual(2);
  for (const { text } of backend.requests) expect([text.length <= 2000, text.includes(TOKEN)]).toEqual([true, false]);
  await gateway.logged(/No \\"missing\\"/);
});
