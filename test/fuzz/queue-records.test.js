import fc from 'fast-check';
import { expect, test } from 'vitest';
import { crc32c } from '../../dist/src/base/addon/crc32c.js';
import {
  decodeRecord,
  encodeMetadata,
  encodeRecord,
  newSegment,
  segmentHeader,
} from '../../dist/src/engine/queue/format.js';
import { readChunk } from '../../dist/src/engine/queue/segment-reader.js';
import { damage, fuzzing } from './support.js';

const SALT = 0x5eed;
const u32 = fc.integer({ min: 0, max: 2 ** 32 - 1 });
const bytes = fc.uint8Array({ maxLength: 300, size: 'max' }).map((array) => Buffer.from(array));
const entry = fc.record({
  signal: fc.constantFrom('logs', 'traces', 'metrics'),
  payload: fc.oneof(bytes, fc.record({ deflate: bytes, crc32: u32, plainBytes: u32 })),
  items: u32,
  metadata: fc.dictionary(fc.oneof(fc.string(), fc.constant('__proto__')), fc.string({ unit: 'binary' }), {
    maxKeys: 2,
  }),
  enqueuedAt: fc.maxSafeNat(),
  before: fc.record({ entries: fc.maxSafeNat(), items: fc.maxSafeNat(), bytes: fc.maxSafeNat() }),
});

const recordOf = (each, salt = SALT, metadata = encodeMetadata(each.metadata)) =>
  Buffer.concat(encodeRecord(each, metadata, salt, false));

/** The bytes of each record that is found in a segment file. */
async function recordsIn(file, chunkBytes) {
  const read = async (into, at) => {
    expect(into.length, 'a length was believed').toBeLessThanOrEqual(Math.max(16, file.length));
    return at < file.length ? file.copy(into, 0, at) : 0;
  };
  const fs = { open: () => ({ size: () => file.length, read, close() {} }) };
  const segment = { ...newSegment(0, 0, SALT), size: Number.POSITIVE_INFINITY };
  const found = [];
  for (let stretch; !stretch?.isAtEnd; ) {
    stretch = await readChunk(fs, '/', segment, stretch?.offset ?? 0, chunkBytes);
    found.push(...stretch.records.map((record) => recordOf(record.entry).toString('hex')));
  }
  return found;
}

test('a record reads back as it was written', () => {
  fc.assert(
    fc.property(entry, (each) => void expect(decodeRecord(recordOf(each))).toEqual(each)),
    fuzzing(2),
  );
});

test('a damaged segment gives exactly the records that are still whole, in chunks of any size', async () => {
  const entries = fc.array(entry, { minLength: 1, maxLength: 6 });
  const property = fc.asyncProperty(entries, damage(['SLQR']), fc.nat(2000), async (list, spoil, chunkBytes) => {
    const records = list.map((each, index) => recordOf({ ...each, enqueuedAt: index }));
    const body = spoil(Buffer.concat(records));
    const whole = records.filter((record) => body.includes(record)).map((record) => record.toString('hex'));
    expect(await recordsIn(Buffer.concat([segmentHeader(), body]), chunkBytes)).toEqual(whole);
  });
  await fc.assert(property, fuzzing(2));
});

test('neither a record hidden in a payload nor a false length with a good checksum is believed', async () => {
  const salt = u32.filter((guess) => guess !== SALT);
  const property = fc.asyncProperty(entry, salt, u32, fc.nat(2000), async (each, guess, length, chunkBytes) => {
    const carrier = recordOf({ ...each, payload: recordOf(each, guess) });
    fc.pre(length !== carrier.readUInt32LE(12));
    carrier.writeUInt32LE(length, 12);
    carrier.writeUInt32LE(crc32c(carrier.subarray(8, 64), SALT), 4);
    const file = Buffer.concat([segmentHeader(), carrier, recordOf(each)]);
    expect(await recordsIn(file, chunkBytes)).toEqual([recordOf(each).toString('hex')]);
  });
  await fc.assert(property, fuzzing(4));
});

test('metadata that is not a list of text pairs is damage, even under a good checksum', () => {
  const property = fc.property(entry, damage([[0xdd], [0xdf], Array(200).fill(0x91)]), (each, spoil) => {
    const read = decodeRecord(recordOf(each, SALT, spoil(encodeMetadata(each.metadata))));
    expect(Object.values(read?.metadata ?? {}).filter((value) => typeof value !== 'string')).toEqual([]);
  });
  fc.assert(property, fuzzing(2));
});
