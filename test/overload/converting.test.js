// Receivers that convert a request, and log operators, stay within the memory bound whatever they are sent.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { ANY_PORT, scratchFolder, simpleConfig, startGateway, sumOf } from '../support/gateway.js';
import { openTcp } from '../support/send.js';
import { until } from '../support/wait.js';
import { numbered, REQUESTS, repeated } from './converting-cases.js';

const MAX_RSS_MIB = 300;
const RECEIVERS = {
  splunk_hec: { endpoint: ANY_PORT, ack: { extension: 'ack' } },
  loki: { protocols: { http: { endpoint: ANY_PORT } } },
  webhook_event: { endpoint: ANY_PORT, split_logs_at_json_boundary: true, convert_headers_to_attributes: true },
  otlp: { protocols: { http: { endpoint: ANY_PORT } } },
};

function start(type, settings, { service, ...options } = {}) {
  const signals = ['splunk_hec', 'otlp'].includes(type) ? ['logs', 'metrics'] : ['logs'];
  const config = { receivers: { [type]: settings }, exporters: { nop: {} }, extensions: { ack: {} }, signals, service };
  return startGateway(simpleConfig(config), options);
}

async function accepted(gateway) {
  const text = await gateway.scrape();
  return ['log_records', 'metric_points'].reduce((sum, of) => sum + sumOf(text, `otelcol_receiver_accepted_${of}`), 0);
}

async function send(gateway, { path, headers }, body) {
  const response = await fetch(`http://${gateway.address('http')}${path}`, { method: 'POST', headers, body });
  return { status: response.status, text: await response.text() };
}

function expectUnharmed(gateway) {
  expect(gateway.logs.filter(({ level }) => level === 'error')).toEqual([]);
  expect(gateway.peakMib).toBeLessThan(MAX_RSS_MIB);
}

const RUNS = [
  ...Object.keys(REQUESTS).map((type) => [type, 'with', {}]),
  ...Object.keys(REQUESTS)
    .filter((type) => type === 'splunk_hec' || type === 'otlp')
    .map((type) => [type, 'without', { SLUICE_NATIVE: '0' }]),
];

// One gateway takes all of a receiver's cases, so what one case leaves behind counts against the next.
test.each(RUNS)('%s stores or refuses each request, %s the addon', async (type, _, env) => {
  const gateway = await start(type, RECEIVERS[type], { env });
  for (const [name, request] of Object.entries(REQUESTS[type])) {
    const before = await accepted(gateway);
    const { status, text } = await send(gateway, request, request.body());
    expect.soft(status, `${name}: ${text}`).toBe(request.status);
    if (status === 413) expect(text, name).toContain('max_request_memory_mib');
    expect.soft((await accepted(gateway)) - before, name).toBe(request.items ?? 0);
  }
  expectUnharmed(gateway);
});

test.each([
  ['splunk_hec', 'raw lines of one letter'],
  ['splunk_hec', 'metric events with many fields each'],
  ['loki', '10 million empty entries'],
  ['otlp', 'a JSON histogram with millions of buckets'],
])('%s stays within the bound when many senders compress and send %s', async (type, name) => {
  const request = REQUESTS[type][name];
  const gateway = await start(type, RECEIVERS[type]);
  const zipped = { ...request, headers: { ...request.headers, 'content-encoding': 'gzip' } };
  const body = gzipSync(request.body(), { level: 1 });
  const answers = await Promise.all(Array.from({ length: 6 }, () => send(gateway, zipped, body)));
  const statuses = answers.map(({ status }) => status).filter((status) => status !== 503);
  expect(new Set(statuses)).toEqual(new Set([request.status]));
  expect(await accepted(gateway)).toBe(statuses.length * (request.items ?? 0));
  expectUnharmed(gateway);
});

const line = (...parts) => `${parts.join('')}\n`;
const wide = (count) =>
  line(
    '{',
    numbered(count, (n) => `"${n}":{},`),
    '"":0}',
  );

/** `records` come out, and `errors` are counted. A last, ordinary line is added to each input. */
const STREAMS = {
  'empty lines': { operators: [{ type: 'noop' }], text: () => repeated('\n', 1_000_000), records: 1_000_000 },
  'JSON lines of 300,000 values': {
    operators: [{ type: 'json_parser' }],
    text: () => repeated(line('{"a":[', repeated('{},', 300_000), '0]}'), 20),
    records: 20,
    errors: 21,
  },
  'JSON lines of 45,000 keys': {
    operators: [{ type: 'json_parser' }],
    text: () => repeated(wide(45_000), 10),
    records: 10,
    errors: 1,
  },
  'lines of 150,000 pairs': {
    operators: [{ type: 'key_value_parser' }],
    text: () => repeated(line(numbered(150_000, (n) => `${n}= `)), 20),
    records: 20,
    errors: 21,
  },
  'CSV lines of a million fields': {
    operators: [{ type: 'csv_parser', header: 'a,b' }],
    text: () => repeated(line(repeated(',', 1_000_000)), 20),
    records: 20,
    errors: 21,
  },
  'URIs of 150,000 parameters': {
    operators: [{ type: 'uri_parser' }],
    text: () =>
      repeated(
        line(
          '/?',
          numbered(150_000, (n) => `${n}&`),
        ),
        20,
      ),
    records: 20,
    errors: 21,
  },
  'syslog messages of 150,000 parameters': {
    syslog: { protocol: 'rfc5424' },
    text: () => repeated(line('<1>1 - - - - - ', `[a ${repeated('b="" ', 2000)}]`.repeat(75)), 10),
    records: 10,
  },
  'syslog messages whose structured data never ends': {
    syslog: { protocol: 'rfc5424' },
    text: () => repeated(line('<1>1 - - - - - [a b="', repeated('" x', 300_000)), 10),
    records: 10,
  },
  'short lines that each grow by 10 KB': {
    operators: [{ type: 'add', field: 'attributes.a', value: 'a'.repeat(10_000) }],
    text: () => repeated('a\n', 30_000),
    records: 30_000,
  },
  'a line that an expression squares': {
    operators: [{ type: 'add', field: 'attributes.a', value: 'EXPR(replace(body, "x", body))' }],
    text: () => line(repeated('x', 20_000)),
    records: 1,
    errors: 1,
  },
  'a line that an expression repeats in a list': {
    operators: [{ type: 'add', field: 'attributes.a', value: 'EXPR(map(split(body, ""), body))' }],
    text: () => line(repeated('x', 30_000)),
    records: 1,
    errors: 1,
  },
  'parsed lines that recombine holds for many sources': {
    operators: [
      { type: 'json_parser', on_error: 'send_quiet' },
      {
        type: 'recombine',
        combine_field: 'body',
        is_last_entry: 'body == "end"',
        source_identifier: 'attributes._s',
        force_flush_period: '500ms',
      },
    ],
    text: () => numbered(100, (n) => `{"_s":"${n}",${wide(10_000).slice(1)}`),
    records: 100,
    errors: 1,
  },
};

async function checkStream(gateway, { records, errors = 0 }, inputs) {
  const hasFailed = () => gateway.logs.some(({ level }) => level === 'error');
  await until(async () => hasFailed() || (await accepted(gateway)) >= inputs * (records + 1));
  expectUnharmed(gateway);
  expect(await accepted(gateway)).toBe(inputs * (records + 1));
  expect(await gateway.metric('sluice_operator_errors')).toBe(inputs * errors);
}

test.each(Object.entries(STREAMS))('operators behind two TCP connections take %s', async (_, stream) => {
  const { operators, syslog } = stream;
  const settings = { listen_address: ANY_PORT };
  const gateway = await (syslog
    ? start('syslog', { tcp: settings, ...syslog })
    : start('tcp_log', { ...settings, operators }));
  const text = stream.text();
  for (let i = 0; i < 2; i++) (await openTcp(gateway.port('tcp'))).end(`${text}end\n`);
  await checkStream(gateway, stream, 2);
});

test.each(Object.entries(STREAMS).filter(([name]) => /grow|recombine/.test(name)))(
  'operators behind file_log take %s',
  async (_, stream) => {
    const folder = scratchFolder();
    writeFileSync(join(folder, 'a.log'), `${stream.text()}end\n`);
    const settings = { include: ['a.log'], start_at: 'beginning', operators: stream.operators };
    await checkStream(await start('file_log', settings, { folder }), stream, 1);
  },
);
