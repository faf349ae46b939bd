// Validating, merging and splitting, held against protobufjs. Each property holds the addon and its fallback alike.
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { addon } from '../../dist/src/base/addon/addon.js';
import { crc32cFallback } from '../../dist/src/base/addon/crc32c.js';
import { checkFallback } from '../../dist/src/otlp/check.js';
import { hashTraceIds } from '../../dist/src/otlp/keys.js';
import { RULES } from '../../dist/src/otlp/rules.js';
import { REQUEST_TYPE } from '../../dist/src/otlp/schema.js';
import { DROP, split, splitFallback } from '../../dist/src/otlp/split.js';
import { validate } from '../../dist/src/otlp/validate.js';
import { WireError } from '../../dist/src/otlp/wire.js';
import { requestOf } from '../support/arbitrary.js';
import { itemsOf, logs, spans } from '../support/data.js';
import { decode, encode } from '../support/proto.js';

const RUNS = { seed: 2026, numRuns: 50 };

const field = (number, ...parts) => {
  const body = Buffer.concat(parts.map((part) => Buffer.from(part)));
  const length = body.length < 128 ? [body.length] : [body.length | 0x80, body.length >> 7];
  return Buffer.concat([
    Buffer.from(number < 16 ? [(number << 3) | 2] : [(number << 3) | 0x82, number >> 4]),
    Buffer.from(length),
    body,
  ]);
};
const logsOf = (...records) => field(1, field(2, ...records.map((record) => field(2, record))));
const body = (text) => field(5, field(1, text));

test('the addon is built, so that it is what these tests hold', () => expect(addon).toBeDefined());

describe.each(['logs', 'traces', 'metrics'])('%s', (signal) => {
  const root = REQUEST_TYPE[signal].index;
  const requests = requestOf(signal).map((request) => encode(signal, request));
  const itemsIn = (bytes) => itemsOf(decode(signal, bytes));

  test('a valid request passes untouched, with the count of its items', () => {
    fc.assert(
      fc.property(requests, (bytes) => {
        const { length } = itemsIn(bytes);
        expect([addon.validate(RULES, root, bytes), checkFallback(root, bytes)]).toEqual([length, length]);
        expect(validate(signal, bytes).bytes).toBe(bytes);
      }),
      RUNS,
    );
  });

  test('merging keeps every item under its own resource and scope', () => {
    fc.assert(
      fc.property(requests, requests, (first, second) => {
        const merged = validate(signal, Buffer.concat([first, second]));
        expect(itemsIn(merged.bytes)).toEqual([...itemsIn(first), ...itemsIn(second)]);
        expect(merged.items).toBe(itemsIn(merged.bytes).length);
      }),
      { ...RUNS, numRuns: 15 },
    );
  });

  test('splitting gives each part exactly its items', () => {
    fc.assert(
      fc.property(requests, fc.infiniteStream(fc.constantFrom(0, 1, 2, DROP)), (bytes, choices) => {
        const items = itemsIn(bytes);
        const partOfItem = Uint16Array.from(choices.take(items.length));
        const args = [bytes, signal === 'metrics' ? 1 : 0, partOfItem, 3];
        expect(addon.split(...args)).toEqual(splitFallback(...args));
        for (const [index, part] of split(signal, bytes, partOfItem, 3).entries()) {
          const expected = items.filter((_, item) => partOfItem[item] === index);
          expect(part ? itemsIn(part.bytes) : []).toEqual(expected);
          expect(part?.items ?? 0).toBe(expected.length);
        }
      }),
      RUNS,
    );
  });

  test('whatever is kept of a damaged request can be read by protobufjs, even merged with another', () => {
    const damage = fc.array(fc.tuple(fc.nat(), fc.nat(255)), { minLength: 1, maxLength: 3 });
    const good = encode(signal, fc.sample(requestOf(signal), { seed: 5, numRuns: 9 }).at(-1));
    let kept = 0;
    fc.assert(
      fc.property(requests, fc.array(damage, { minLength: 8, maxLength: 8 }), (original, damages) => {
        for (const changes of damages) {
          const bytes = Buffer.from(original);
          for (const [at, value] of changes) bytes[at % bytes.length] = value;
          expect(addon.validate(RULES, root, bytes)).toBe(checkFallback(root, bytes));
          let valid;
          try {
            valid = validate(signal, bytes);
          } catch (error) {
            expect(error).toBeInstanceOf(WireError);
            continue;
          }
          kept++;
          expect(checkFallback(root, valid.bytes)).toBe(valid.items);
          const [alone, merged] = [itemsIn(valid.bytes), itemsIn(Buffer.concat([valid.bytes, good]))];
          expect(merged).toEqual([...alone, ...itemsIn(good)]);
        }
      }),
      { ...RUNS, numRuns: 15 },
    );
    expect(kept).toBeGreaterThan(30);
  });
});

test('a bad record costs one record', () => {
  const valid = validate('logs', logsOf(body('before'), field(9, 'short'), [0x2a, 0x7f], body('after')));
  expect(valid).toMatchObject({ items: 2, rejectedItems: 2, reason: expect.stringMatching(/traceId has 5 bytes/) });
  expect(valid.bytes).toEqual(logsOf(body('before'), body('after')));
});

test('invalid UTF-8 is found at any offset, repaired and counted', () => {
  const bad = [[0xff], [0xc0, 0xaf], [0xed, 0xa0, 0x80], [0xf4, 0x90, 0x80, 0x80], [0xe2, 0x82]];
  for (let offset = 0; offset < 70; offset++) {
    for (const bytes of bad) {
      const text = Buffer.concat([Buffer.alloc(offset, 'a'), Buffer.from(bytes), Buffer.alloc(offset % 20, 'z')]);
      const valid = validate('logs', logsOf(body(text)));
      expect(valid).toMatchObject({ items: 1, rejectedItems: 0, repairedStrings: 1 });
      expect(valid.bytes.equals(logsOf(body(text.toString())))).toBe(true);
    }
  }
});

test('a record nested too deep is rejected alone, and broken framing refuses the request', () => {
  let value = field(1, 'core');
  for (let level = 0; level < 60; level++) value = field(5, field(1, value));
  expect(validate('logs', logsOf(field(5, value), body('flat')))).toMatchObject({
    items: 1,
    rejectedItems: 1,
    reason: 'messages are nested more than 100 deep',
  });
  expect(() => validate('logs', encode('logs', logs(['cut'])).subarray(0, -1))).toThrow(WireError);
});

test('unknown fields survive a split, at every level', () => {
  const wrap = (...records) => field(1, field(20, 'resource'), field(2, ...records, field(21, 'scope')));
  const [first, second] = [field(2, body('a'), field(22, 'record')), field(2, body('b'))];
  const parts = split('logs', wrap(first, second), Uint16Array.of(0, 1), 2);
  expect(parts.map((part) => part.bytes)).toEqual([wrap(first), wrap(second)]);
});

test('trace IDs hash as they did in the first release, since replicas of two releases must agree', () => {
  expect([...hashTraceIds('traces', encode('traces', spans([0, 1, 0])), 3)]).toMatchInlineSnapshot(`
    [
      3927508065,
      1986283756,
      3927508065,
    ]
  `);
});

test('CRC32C gives the check value, and the addon and its fallback agree at any length, offset and seed', () => {
  expect(crc32cFallback(Buffer.from('123456789'), 0)).toBe(0xe3069283);
  const noise = Buffer.from(fc.sample(fc.nat(255), { seed: 1, numRuns: 40_000 }));
  fc.assert(
    fc.property(fc.nat(15), fc.nat(39_000), fc.nat(), (from, length, seed) => {
      const bytes = noise.subarray(from, from + length);
      expect(addon.crc32c(bytes, seed)).toBe(crc32cFallback(bytes, seed));
    }),
    RUNS,
  );
});
