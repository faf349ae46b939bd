// A large request is read in steps, and must come out as a small one would.
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { withAck } from '../../dist/src/engine/delivery/ack.js';
import { fromJson } from '../../dist/src/otlp/json/read.js';
import { JsonError, JsonScanner } from '../../dist/src/otlp/json/scanner.js';
import { readRequest } from '../../dist/src/otlp/read-request.js';
import { validate } from '../../dist/src/otlp/validate.js';
import { Writer } from '../../dist/src/otlp/writer.js';
import { decode, encode } from '../support/proto.js';

const MIB = 1024 * 1024;
const many = (count, make) => Array.from({ length: count }, (_, i) => make(i));

function read(signal, body, isJson, maxRequestBytes = 56 * MIB) {
  const ack = withAck({ maxRequestBytes, admit() {} }, { settled() {} }, () => {});
  const steps = readRequest(signal, body, isJson, ack);
  for (let pauses = 0; ; pauses++) {
    const { done, value } = steps.next();
    if (done) return { ...value, pauses, charged: maxRequestBytes - ack.roomBytes };
  }
}

const attributes = [{ key: 'k', value: { stringValue: 'v'.repeat(1000) } }];
const points = many(3000, (i) => ({ attributes, asDouble: i, exemplars: i % 1000 ? [] : [{ spanId: 'ab' }] }));
const metrics = [{ gauge: { dataPoints: points }, name: 'g', sum: null }, { name: 'none' }];
const json = Buffer.from(
  JSON.stringify({ resourceMetrics: [{ scopeMetrics: [{ metrics }], other: 1, resource: {} }] }),
);

test('large JSON is converted and repaired with pauses, to the same bytes, which are charged once', () => {
  const converted = fromJson('metrics', json).bytes;
  const { bytes, ...expected } = validate('metrics', converted);
  const { bytes: got, pauses, charged, ...result } = read('metrics', json, true);
  expect(result).toEqual({ ...expected, items: 2997, rejectedItems: 3, unknownNames: new Set(['other']) });
  expect(got.equals(bytes)).toBe(true);
  expect(pauses).toBeGreaterThanOrEqual(4);
  expect(charged).toBe(converted.length + bytes.length);
});

test('a request whose conversion outgrows its room is refused', () => {
  expect(() => read('metrics', json, true, 2 * MIB)).toThrow(/max_request_memory_mib/);
});

test('a long string is repaired as a short one is, wherever its pieces end', () => {
  const text = Buffer.concat(many(40_000, (i) => Buffer.from(['é😀€', [0xf0, 0x9f], 'a', [0xff]][i % 4])));
  const logRecords = [{ body: { stringValue: 'x'.repeat(text.length) } }];
  const request = Buffer.from(encode('logs', { resourceLogs: [{ scopeLogs: [{ logRecords }] }] }));
  text.copy(request, request.indexOf('xxxx'));
  const [repaired] = decode('logs', validate('logs', request).bytes).resourceLogs[0].scopeLogs[0].logRecords;
  expect(repaired.body.stringValue === text.toString()).toBe(true);
});

test('stepping over a value of any depth accepts what JSON.parse accepts', () => {
  const nested = fc
    .array(fc.boolean(), { maxLength: 100, size: 'max' })
    .map((levels) =>
      levels.reduce((inner, isObject) => (isObject ? `{"a":[],"b":${inner},"c":1}` : `[${inner},{}]`), '0'),
    );
  const property = fc.property(
    nested,
    fc.nat(),
    fc.constantFrom(...'}]{[,: '),
    fc.boolean(),
    (whole, at, mark, isCut) => {
      const cut = at % whole.length;
      const text = isCut ? whole.slice(0, cut) + mark + whole.slice(cut + 1) : whole;
      const scanner = new JsonScanner(Buffer.from(text));
      const skip = () => [scanner.skipAnyValue(), scanner.expectEnd()];
      try {
        JSON.parse(text);
      } catch {
        return void expect(skip).toThrow(JsonError);
      }
      expect(skip).not.toThrow();
    },
  );
  fc.assert(property, { seed: 5, numRuns: 300 });
});

test('a long string is copied right, wherever its escapes and its end fall', () => {
  const out = new Writer();
  for (let length = 28; length < 45; length++) {
    for (const mark of ['"', '\\', '\n', 'é', '\x7f', ' ']) {
      const text = 'é'.repeat(4) + 'a'.repeat(length) + mark + 'b'.repeat(length);
      new JsonScanner(Buffer.from(`${JSON.stringify(text)},"more"`)).stringInto(out);
      expect(out.take().toString()).toBe(text);
    }
    expect(() => new JsonScanner(Buffer.from(`"${'a'.repeat(length)}\x1faaaaaaaa"`)).stringInto(out)).toThrow(
      JsonError,
    );
    out.reset();
  }
});
