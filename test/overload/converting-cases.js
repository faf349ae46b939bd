// Requests that are within their receiver's limits, and that stand for far more than their size.
// A case has the answer's status, and the number of items that are stored. With no `items`, none is.
import { compressSync } from 'snappy';

const MB = 1_000_000;
const AS_JSON = { 'content-type': 'application/json' };
const AS_PROTOBUF = { 'content-type': 'application/x-protobuf' };

const join = (...parts) => Buffer.concat(parts.map((part) => Buffer.from(part)));
export const repeated = (piece, count) => Buffer.alloc(Buffer.from(piece).length * count, Buffer.from(piece));
export const numbered = (count, pieceOf) => Array.from({ length: count }, (_, i) => pieceOf(i.toString(36))).join('');
const notUtf8 = (count) => Buffer.alloc(count, 0xff);

/** A length-delimited protobuf field. */
function field(number, ...parts) {
  const contents = join(...parts);
  const head = [(number << 3) | 2];
  let rest = contents.length;
  for (; rest >= 0x80; rest >>>= 7) head.push((rest & 0x7f) | 0x80);
  return join([...head, rest], contents);
}

const raw = { path: '/services/collector/raw' };
const events = { path: '/services/collector' };
const hec = {
  'raw lines of one letter': { ...raw, body: () => repeated('a\n', 2 * MB), status: 200, items: 2 * MB },
  '5 million raw lines': { ...raw, body: () => repeated('a\n', 5 * MB), status: 200, items: 5 * MB },
  '20 million empty raw lines': { ...raw, body: () => repeated('\n', 20 * MB), status: 200 },
  'ordinary raw lines': { ...raw, body: () => repeated(`${'a'.repeat(199)}\n`, 100_000), status: 200, items: 100_000 },
  'one raw line of 20 MB': { ...raw, body: () => repeated('a', 20 * MB), status: 200, items: 1 },
  'one raw line that is not UTF-8': { ...raw, body: () => notUtf8(20 * MB), status: 413 },
  'tiny events': { ...events, body: () => repeated('{"event":1}', MB), status: 200, items: MB },
  'events that each have their own host': {
    ...events,
    body: () => numbered(200_000, (n) => `{"event":1,"host":"${n}"}`),
    status: 200,
    items: 200_000,
  },
  'a long query that is copied to every host': {
    ...events,
    path: `${events.path}?source=${'s'.repeat(3000)}`,
    body: () => numbered(300_000, (n) => `{"event":1,"host":"${n}"}`),
    status: 413,
  },
  'millions of bad events and a good one': {
    ...events,
    body: () => join(repeated('{}', 3 * MB), '{"event":1}'),
    status: 400,
    items: 1,
  },
  'an event with millions of values': {
    ...events,
    body: () => join('{"event":[', repeated('1e0,', 5 * MB), '0]}'),
    status: 413,
  },
  'an event that nests without end': { ...events, body: () => join('{"event":', repeated('[', 20 * MB)), status: 400 },
  'a host of 20 MB': { ...events, body: () => join('{"event":1,"host":"', notUtf8(20 * MB), '"}'), status: 413 },
  'a key of 20 MB': {
    ...events,
    body: () => join('{"event":1,"\\n', notUtf8(20 * MB), '":1}'),
    status: 200,
    items: 1,
  },
  'a metric event with millions of fields': {
    ...events,
    body: () => join('{"fields":{"metric_name:a":1,"b":[', repeated('{},', 6 * MB), '0]}}'),
    status: 413,
  },
  'metric events with many fields each': {
    ...events,
    body: () => repeated(`{"fields":{"metric_name:a":1,"b":[${repeated('{},', 60_000)}0]}}`, 10),
    status: 200,
    items: 10,
  },
  'dimensions that are copied to every metric': {
    ...events,
    body: () => `{"fields":{${numbered(5000, (n) => `"metric_name:${n}":1,`)}"d":"${'d'.repeat(100_000)}"}}`,
    status: 413,
  },
  'a query of millions of acknowledgements': {
    ...events,
    path: `${events.path}/ack?channel=${'0'.repeat(32)}`,
    body: () => join('{"acks":[', repeated('{},', 6.6 * MB), '0]}'),
    status: 400,
  },
};

const push = { path: '/loki/api/v1/push' };
const lokiProtobuf = (body) => ({ ...push, headers: AS_PROTOBUF, body: () => compressSync(body()) });
const lokiJson = (streams) => ({ ...push, headers: AS_JSON, body: () => join('{"streams":[', streams(), ']}') });
const loki = {
  'empty entries': { ...lokiProtobuf(() => field(1, repeated(field(2), MB))), status: 204, items: MB },
  '10 million empty entries': { ...lokiProtobuf(() => field(1, repeated(field(2), 10 * MB))), status: 413 },
  'empty streams': { ...lokiProtobuf(() => repeated(field(1), 10 * MB)), status: 204 },
  'a stream with millions of labels': {
    ...lokiProtobuf(() => field(1, field(1, `{${numbered(1.5 * MB, (n) => `a${n}="",`)}}`), field(2))),
    status: 413,
  },
  'an entry with millions of metadata': {
    ...lokiProtobuf(() =>
      field(
        1,
        field(
          2,
          numbered(2 * MB, (n) => `\x1a\x07\x0a\x05${n.padEnd(5)}`),
        ),
      ),
    ),
    status: 413,
  },
  'tiny JSON entries': {
    ...lokiJson(() => join('{"values":[', repeated('["1",""],', MB), '["1",""]]}')),
    status: 204,
    items: MB + 1,
  },
  'JSON streams that each have their own labels': {
    ...lokiJson(() => `${numbered(200_000, (n) => `{"stream":{"${n}":""},"values":[["1",""]]},`)}{"values":[]}`),
    status: 204,
    items: 200_000,
  },
  'millions of bad JSON streams': { ...lokiJson(() => join(repeated('{},', 6.6 * MB), '0')), status: 400 },
  'a JSON entry that nests deeply, and a good one': {
    ...lokiJson(() => join('{"values":[', repeated('[', 10 * MB), repeated(']', 10 * MB), ',["1",""]]}')),
    status: 400,
    items: 1,
  },
  'a JSON stream with millions of labels': {
    ...lokiJson(() => `{"stream":{${numbered(1.5 * MB, (n) => `"${n}":0,`)}"":0},"values":[["1",""]]}`),
    status: 413,
  },
};

const hook = { path: '/events' };
const webhook = {
  'tiny JSON values': { ...hook, body: () => repeated('{}', 100_000), status: 200, items: 100_000 },
  'a header that is copied to every record': {
    ...hook,
    headers: { big: 'x'.repeat(3000) },
    body: () => repeated('{}', 10 * MB),
    status: 413,
  },
};

const otlpJson = (signal, ...parts) => ({
  path: `/v1/${signal}`,
  headers: AS_JSON,
  body: () => join(...parts.map((part) => (typeof part === 'function' ? part() : part))),
});
const jsonLogs = (...parts) => otlpJson('logs', '{"resourceLogs":[{"scopeLogs":[{"logRecords":[', ...parts, ']}]}]}');
const otlpLogs = (records) => ({
  path: '/v1/logs',
  headers: AS_PROTOBUF,
  body: () => field(1, field(2, records())),
});
const logOf = (body) => field(2, field(5, field(1, body)));
const otlp = {
  'empty JSON records': { ...jsonLogs(() => repeated('{},', 6 * MB), '{}'), status: 200, items: 6 * MB + 1 },
  'a JSON histogram with millions of buckets': {
    ...otlpJson(
      'metrics',
      '{"resourceMetrics":[{"scopeMetrics":[{"metrics":[{"histogram":{"dataPoints":[{"bucketCounts":[',
      () => repeated('0,', 10 * MB),
      '0]}]}}]}]}]}',
    ),
    status: 413,
  },
  'JSON bytes of 20 MB': {
    ...jsonLogs('{"body":{"bytesValue":"\\/', () => repeated('AAAA', 5 * MB), 'AAA"}}'),
    status: 200,
    items: 1,
  },
  'a JSON key of 20 MB': { ...jsonLogs('{"\\n', () => notUtf8(20 * MB), '":1}'), status: 200, items: 1 },
  'a JSON number of 20 MB': { ...jsonLogs('{"flags":"', () => repeated('7', 20 * MB), '"}'), status: 400 },
  'millions of records, of which one needs repair': {
    ...otlpLogs(() => join(repeated(field(2), 8 * MB), logOf(notUtf8(1)))),
    status: 200,
    items: 8 * MB + 1,
  },
  'a million strings to repair': { ...otlpLogs(() => repeated(logOf(notUtf8(1)), MB)), status: 200, items: MB },
  'a string of 20 MB to repair': { ...otlpLogs(() => logOf(notUtf8(20 * MB))), status: 413 },
  'millions of bad records': { ...otlpLogs(() => repeated(field(2, [0]), 6 * MB)), status: 400 },
};

export const REQUESTS = { splunk_hec: hec, loki, webhook_event: webhook, otlp };
