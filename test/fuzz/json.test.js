import fc from 'fast-check';
import { expect, test } from 'vitest';
import { fromJson } from '../../dist/src/otlp/json/read.js';
import { JsonError } from '../../dist/src/otlp/json/scanner.js';
import { toJson } from '../../dist/src/otlp/json/write.js';
import { validate } from '../../dist/src/otlp/validate.js';
import { requestOf } from '../support/arbitrary.js';
import { decode } from '../support/proto.js';
import { damage, fuzzing } from './support.js';

const WORDS = [...'{}[]",:\\-.e', 'null', 'true', '"NaN"', '1e999', '\\ud800', '\\u0000', '9'.repeat(30), '"a":{"b":['];
const SAMPLES = ['logs', 'traces', 'metrics'].flatMap((signal) =>
  fc.sample(requestOf(signal), { seed: 1, numRuns: 30 }).map((request) => ({ signal, request })),
);
const sample = fc.nat(SAMPLES.length - 1);

/** Either a JsonError, or a request that the oracle reads and that can be written as JSON again. */
function isTaken(signal, json) {
  let read;
  try {
    read = fromJson(signal, json);
  } catch (error) {
    if (error instanceof JsonError) return false;
    throw error;
  }
  const { bytes, items } = validate(signal, read.bytes);
  decode(signal, bytes);
  const written = toJson(signal, bytes);
  JSON.parse(written);
  expect(validate(signal, fromJson(signal, written).bytes).items).toBe(items);
  return true;
}

test('damaged OTLP JSON is refused with a reason, or is JSON and becomes a valid request', () => {
  const verdicts = new Set();
  const property = fc.property(sample, damage(WORDS), (index, spoil) => {
    const json = spoil(Buffer.from(JSON.stringify(SAMPLES[index].request)));
    const verdict = isTaken(SAMPLES[index].signal, json);
    verdicts.add(verdict);
    if (verdict) JSON.parse(json.toString().replace(/^\ufeff/, ''));
  });
  fc.assert(property, fuzzing());
  expect(verdicts.size).toBe(2);
});

test('any JSON value in the place of any field is refused with a reason, or becomes a valid request', () => {
  const property = fc.property(sample, fc.nat(), fc.jsonValue({ maxDepth: 3 }), (index, place, stranger) => {
    const { signal, request } = SAMPLES[index];
    let count = 0;
    JSON.stringify(request, (_, value) => ++count && value);
    let left = place % count;
    isTaken(signal, Buffer.from(JSON.stringify(request, (_, value) => (left-- === 0 ? stranger : value))));
  });
  fc.assert(property, fuzzing());
});
