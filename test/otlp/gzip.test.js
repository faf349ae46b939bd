import { constants, gunzipSync, gzipSync, inflateRawSync } from 'node:zlib';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { fragmentOf, inflateGzip, joinFragments, plainOf } from '../../dist/src/otlp/gzip.js';

const LIMIT = 2 ** 24;
const noise = Buffer.from(fc.sample(fc.nat(255), { seed: 1, numRuns: 70_000 }));
const contents = fc.oneof(
  fc.integer({ min: 1, max: noise.length }).map((length) => noise.subarray(0, length)),
  fc
    .tuple(fc.string({ minLength: 1 }), fc.integer({ min: 1, max: 9000 }))
    .map(([text, n]) => Buffer.from(text.repeat(n))),
);
// Between them these give stored, fixed and dynamic blocks, few and many, ending at every bit of a byte.
const settings = fc.record({
  level: fc.nat(9),
  memLevel: fc.integer({ min: 1, max: 9 }),
  strategy: fc.constantFrom(constants.Z_DEFAULT_STRATEGY, constants.Z_FIXED, constants.Z_HUFFMAN_ONLY),
});

test('gzip from any encoder settings splices into one member with the right checksum', () => {
  fc.assert(
    fc.property(fc.array(fc.tuple(contents, settings), { minLength: 1, maxLength: 4 }), (inputs) => {
      const fragments = inputs.map(([plain, options]) => {
        const { bytes, fragment } = inflateGzip(gzipSync(plain, options), LIMIT);
        expect(bytes.equals(plain) && plainOf(fragment).equals(plain)).toBe(true);
        return fragment;
      });
      const ours = Buffer.from('compressed here');
      const whole = Buffer.concat([...inputs.map(([plain]) => plain), ours]);
      const spliced = Buffer.concat(joinFragments([...fragments, fragmentOf(ours)]));
      expect(gunzipSync(spliced).equals(whole)).toBe(true);
      // One deflate stream holds it all, so a receiver that reads only the first member misses nothing.
      expect(inflateRawSync(spliced.subarray(10, -8)).equals(whole)).toBe(true);
    }),
    { seed: 2026, numRuns: 120 },
  );
});

test('a large payload is compressed into one member, in memory of its own size', () => {
  const plain = Buffer.concat([Buffer.alloc(3_000_001, noise), Buffer.alloc(2_000_000, 'text')]);
  const fragment = fragmentOf(plain, 1);
  expect(gunzipSync(Buffer.concat(joinFragments([fragment]))).equals(plain)).toBe(true);
  expect(fragment.deflate.buffer.byteLength).toBe(fragment.deflate.length);
  const { deflate } = fragmentOf(Buffer.alloc(5_000_000), 1);
  expect(deflate.buffer.byteLength).toBe(deflate.length);
});

test('several members are all read, and not spliced', () => {
  const { bytes, fragment } = inflateGzip(Buffer.concat([gzipSync('one '), gzipSync('two ')]), LIMIT);
  expect([bytes.toString(), fragment]).toEqual(['one two ', undefined]);
});

test('a header with a file name is read', () => {
  const gzip = gzipSync('named');
  const named = Buffer.concat([gzip.subarray(0, 10), Buffer.from('a.bin\0'), gzip.subarray(10)]);
  named[3] = 8;
  const { bytes, fragment } = inflateGzip(named, LIMIT);
  expect(bytes.toString()).toBe('named');
  expect(gunzipSync(Buffer.concat(joinFragments([fragment ?? fragmentOf(bytes)]))).toString()).toBe('named');
});

test.each([
  ['checksum', -8],
  ['length', -4],
])('a wrong %s is refused', (_name, offset) => {
  const gzip = gzipSync('some text');
  gzip[gzip.length + offset] ^= 1;
  expect(() => inflateGzip(gzip, LIMIT)).toThrow(/incorrect/);
});
