// Splices gzip instead of compressing again: deflate fragments are joined into one ordinary gzip member. Several
// members would be simpler, but some receivers read only the first.

import { constants, crc32, deflateRawSync, gunzipSync, inflateRawSync } from 'node:zlib';
import { addon } from '../base/addon/addon.ts';
import { discarded } from '../base/addon/garbage.ts';
import { allocate, paddedSize, withoutPadding } from '../base/addon/large-buffer.ts';
import { byteLengthOf } from '../base/chunks.ts';
import { freeBuffer, freeNow } from './lease.ts';
import type { GzipFragment } from './payload.ts';
import { isPlain, type Payload } from './payload.ts';

const HEADER = Buffer.from([0x1f, 0x8b, 8, 0, 0, 0, 0, 0, 0, 0xff]);
/** The highest compression ratio that deflate can reach. */
const MAX_RATIO = 1032;
/** A trailer may lie, or be that of a short last member. Chunks of that size would be far too many. */
const MIN_EXPECTED_BYTES = 1024;
const PIECE_BYTES = 1024 * 1024;
const LARGE_BYTES = 4 * PIECE_BYTES;
const SYNC = { finishFlush: constants.Z_SYNC_FLUSH } as const;

export interface Inflated {
  readonly bytes: Buffer;
  readonly fragment?: GzipFragment;
}

/** The inflated size that the trailer gives, or 0 if that cannot be right or is past `maxBytes`. */
export function claimedSize(gzip: Uint8Array, maxBytes: number): number {
  const end = gzip.length;
  const claimed = end < 18 ? 0 : gzip[end - 4] + (gzip[end - 3] << 8) + (gzip[end - 2] << 16) + gzip[end - 1] * 2 ** 24;
  return claimed <= maxBytes && claimed <= end * MAX_RATIO ? claimed : 0;
}

/**
 * Runs one of zlib's inflaters. Unless `expected` is right, zlib gathers small chunks and joins them. Those chunks
 * cannot be freed by hand, so they are counted toward a collection, also when the result was too large.
 */
export function inflateWith(inflate: typeof gunzipSync, bytes: Buffer, maxBytes: number, expected = 0): Buffer {
  let plain: Buffer | undefined;
  try {
    plain = inflate(bytes, {
      maxOutputLength: maxBytes,
      chunkSize: expected >= MIN_EXPECTED_BYTES ? paddedSize(expected + 64) : undefined,
    });
    return withoutPadding(plain);
  } finally {
    if (plain?.length !== expected) discarded(plain?.length ?? Math.min(maxBytes, bytes.length * MAX_RATIO));
  }
}

/**
 * Inflates `gzip`, and may overwrite it to make the fragment. Throws zlib's errors, such as ERR_BUFFER_TOO_LARGE past
 * `maxBytes`.
 */
export function inflateGzip(gzip: Buffer, maxBytes: number): Inflated {
  const claimed = claimedSize(gzip, maxBytes);
  if (addon && claimed > 0) {
    const checksum = gzip.readUInt32LE(gzip.length - 8);
    const bytes = Buffer.allocUnsafeSlow(claimed);
    const end = addon.inflateToFragment(gzip, bytes);
    if (end > 0)
      return { bytes, fragment: { deflate: gzip.subarray(HEADER.length, end), crc32: checksum, plainBytes: claimed } };
    freeNow(bytes);
  }
  return { bytes: inflateWith(gunzipSync, gzip, maxBytes, claimed) };
}

export const plainOf = (payload: Payload): Buffer =>
  isPlain(payload) ? payload : inflateRawSync(payload.deflate, { ...SYNC, chunkSize: payload.plainBytes + 64 });

/**
 * Compresses a piece at a time, and returns a buffer of the exact size. Given all at once, zlib would leave large
 * buffers behind, and the result would keep one alive until the backend has answered.
 */
function deflateInPieces(plain: Buffer, level: number | undefined): Buffer {
  const pieces: Buffer[] = [];
  for (let at = 0; at < plain.length; at += PIECE_BYTES) {
    const options = { ...SYNC, level, chunkSize: PIECE_BYTES + (PIECE_BYTES >> 6) };
    const deflate = deflateRawSync(plain.subarray(at, at + PIECE_BYTES), options);
    pieces.push(moved([deflate]));
  }
  return moved(pieces);
}

/** Joins the buffers in new memory, and frees each as soon as it is copied. */
function moved(buffers: readonly Buffer[]): Buffer {
  const joined = allocate(byteLengthOf(buffers));
  let at = 0;
  for (const buffer of buffers) {
    at += buffer.copy(joined, at);
    freeBuffer(buffer);
  }
  return joined;
}

/**
 * Compresses synchronously on purpose. Asynchronous compression fills libuv's pool, where an fdatasync would then wait
 * for hundreds of milliseconds.
 */
export function fragmentOf(plain: Buffer, level?: number): GzipFragment {
  const chunkSize = Math.max(1024, plain.length >> 1);
  return {
    deflate:
      plain.length > LARGE_BYTES ? deflateInPieces(plain, level) : deflateRawSync(plain, { ...SYNC, level, chunkSize }),
    crc32: crc32(plain),
    plainBytes: plain.length,
  };
}

/** The product of two polynomials modulo CRC-32's, in its bit order: x^0 is the top bit. */
function multiply(a: number, b: number): number {
  let product = 0;
  for (; a !== 0; a <<= 1) {
    if (a < 0) product ^= b;
    b = (b >>> 1) ^ (b & 1 ? 0xedb88320 : 0);
  }
  return product;
}

/** Entry n is the factor by which 2^n zero bytes multiply a checksum. */
const ZERO_RUNS = [1 << 23];
for (let n = 1; n < 32; n++) ZERO_RUNS.push(multiply(ZERO_RUNS[n - 1], ZERO_RUNS[n - 1]));

function appendCrc(before: number, fragment: GzipFragment): number {
  let crc = before;
  for (let n = 0, rest = fragment.plainBytes; rest > 0 && crc !== 0; n++, rest >>>= 1)
    if (rest & 1) crc = multiply(ZERO_RUNS[n], crc);
  return crc ^ fragment.crc32;
}

/** Joins the fragments into one gzip member, and returns it as a list of chunks. */
export function joinFragments(fragments: readonly GzipFragment[]): Buffer[] {
  // An empty final block, then the trailer.
  const tail = Buffer.from([3, 0, 0, 0, 0, 0, 0, 0, 0, 0]);
  tail.writeInt32LE(fragments.reduce(appendCrc, 0), 2);
  tail.writeInt32LE(
    fragments.reduce((sum, fragment) => (sum + fragment.plainBytes) | 0, 0),
    6,
  );
  return [HEADER, ...fragments.map((fragment) => fragment.deflate), tail];
}
