import { gzipSync } from 'node:zlib';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { fromJson } from '../../dist/src/otlp/json/read.js';
import { JsonError } from '../../dist/src/otlp/json/scanner.js';
import { toJson } from '../../dist/src/otlp/json/write.js';
import { requestOf } from '../support/arbitrary.js';
import { itemsOf } from '../support/data.js';
import { decode, encode, normalise } from '../support/proto.js';

const RUNS = { seed: 2026, numRuns: 40 };
const read = (signal, text) => decode(signal, fromJson(signal, Buffer.from(text)).bytes);
const escapeAll = (text) =>
  text.replace(/[^ -~\n]/g, (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`);

describe.each(['logs', 'traces', 'metrics'])('%s', (signal) => {
  test('JSON reads as protobufjs reads it, however it is spaced and escaped', () => {
    fc.assert(
      fc.property(requestOf(signal), (request) => {
        const expected = normalise(signal, request);
        expect(read(signal, JSON.stringify(request))).toEqual(expected);
        expect(read(signal, escapeAll(JSON.stringify(request, null, 1)))).toEqual(expected);
      }),
      RUNS,
    );
  });

  test('protobuf is written as JSON with the same meaning', () => {
    fc.assert(
      fc.property(requestOf(signal), (request) => {
        const written = JSON.parse(toJson(signal, encode(signal, request)));
        expect(normalise(signal, written)).toEqual(normalise(signal, request));
      }),
      RUNS,
    );
  });
});

const withValue = (json) => `{"resourceLogs":[{"scopeLogs":[{"logRecords":[{"body":${json}}]}]}]}`;

test.each([
  ['{"intValue":9223372036854775807}', { intValue: '9223372036854775807' }],
  ['{"intValue":"1.5e3"}', { intValue: '1500' }],
  ['{"intValue":0}', { intValue: '0' }],
  ['{"doubleValue":"NaN"}', { doubleValue: 'NaN' }],
  ['{"doubleValue":"-Infinity"}', { doubleValue: '-Infinity' }],
  ['{"doubleValue":"2.5"}', { doubleValue: 2.5 }],
  ['{"bytesValue":"-_8"}', { bytesValue: '+/8=' }],
  ['{"stringValue":""}', { stringValue: '' }],
  ['{"stringValue":"\\ud83d"}', { stringValue: '\ufffd' }],
  ['{"stringValue":null,"boolValue":false}', { boolValue: false }],
  ['{"later":{"a":[1,null,"]"]},"string\\u0056alue":"x"}', { stringValue: 'x' }],
])('the value %s is read', (json, expected) => {
  expect(itemsOf(read('logs', withValue(json)))[0].body).toEqual(expected);
});

test.each([
  ['{"intValue":9223372036854775808}', /fits int64 for intValue/],
  ['{"intValue":1.5}', /whole number/],
  ['{"intValue":01}', /expected a value/],
  ['{"doubleValue":1e999}', /range of a double/],
  ['{"boolValue":"true"}', /true or false/],
  ['{"bytesValue":"a b"}', /base64/],
  ['{"stringValue":"a\nb"}', /control character/],
  ['{"stringValue":"a",}', /expected a key in quotes \(at byte \d+\)/],
])('the value %s is refused with its cause', (json, cause) => {
  expect(() => read('logs', withValue(json))).toThrow(JsonError);
  expect(() => read('logs', withValue(json))).toThrow(cause);
});

test.each([
  ['UTF-16', Buffer.from('\ufeff{}', 'utf16le'), /it is UTF-16/],
  ['gzip that does not say so', gzipSync('{}'), /Content-Encoding: gzip/],
  ["another enum's name", withValue('{},"severityNumber":"SPAN_KIND_CLIENT"'), /severityNumber, not "SPAN_KIND/],
])('%s is refused with its cause', (_name, body, cause) => {
  expect(() => read('logs', body)).toThrow(cause);
});

test('64-bit integers are written as strings, enums as numbers, and IDs as hex', () => {
  const span = { traceId: 'ab'.repeat(16), kind: 2, startTimeUnixNano: '18446744073709551615' };
  const request = { resourceSpans: [{ scopeSpans: [{ spans: [span] }] }] };
  expect(JSON.parse(toJson('traces', encode('traces', request)))).toEqual(request);
});
