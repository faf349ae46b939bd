import { createHash } from 'node:crypto';
import { expect, test } from 'vitest';
import { inflateSnappy, snappyBlock, snappyFrames } from '../../dist/src/net/compression/snappy.js';

/** Runs, repeats and noise, so that the block has every kind of element that the library writes. */
const plain = Buffer.concat(
  Array.from({ length: 4000 }, (_, index) => [
    Buffer.alloc(index % 300, index),
    createHash('shake128', { outputLength: index % 900 })
      .update(String(index % 700))
      .digest(),
    Buffer.from(`record ${index}`),
  ]).flat(),
);
const block = snappyBlock(plain);

test('data too large for the library inflates the same, in either format, and only within the limit', () => {
  expect(plain.length).toBeGreaterThan(2 * 2 ** 20);
  for (const packed of [block, snappyFrames(plain)]) {
    expect(inflateSnappy(packed, plain.length).equals(plain)).toBe(true);
    expect(inflateSnappy(packed, plain.length - 1)).toBeUndefined();
  }
});

test('a large block that is cut off, too long, or copies from before its start is an error', () => {
  const length = block.subarray(0, 4);
  for (const bad of [[block.subarray(0, -1)], [length], [block, Buffer.of(0, 1)], [length, Buffer.of(2, 9, 0)]])
    expect(() => inflateSnappy(Buffer.concat(bad), plain.length)).toThrow(/a block is/);
});
