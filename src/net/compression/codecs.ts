// Compresses and decompresses bodies, by the name of the encoding.

import { deflateSync, inflateRawSync, inflateSync } from 'node:zlib';
import { joinChunks } from '../../base/chunks.ts';
import { hasCode, messageOf } from '../../base/errors.ts';
import type { Encoding } from '../../config/network/compression.ts';
import type { ExportRequest } from '../../contract/export-request.ts';
import { claimedSize, fragmentOf, type Inflated, inflateGzip, inflateWith, joinFragments } from '../../otlp/gzip.ts';
import { freeBuffer } from '../../otlp/lease.ts';
import { invalid, RefusalError, tooLarge } from '../../otlp/refusal.ts';
import { snappySize, zstdBound } from './sizes.ts';

/** Returns undefined when the result would be larger than `maxBytes`. */
type Inflater = (body: Buffer, maxBytes: number) => Inflated | undefined;

const wrap =
  (inflate: (body: Buffer, maxBytes: number) => Buffer | undefined): Inflater =>
  (body, maxBytes) => {
    const bytes = inflate(body, maxBytes);
    return bytes && { bytes };
  };

// HTTP's "deflate" means zlib's format, but some senders leave the wrapper off.
const inflateZlib = wrap((body, maxBytes) => {
  const isWrapped = body.length >= 2 && (body[0] & 0x0f) === 8 && body.readUInt16BE(0) % 31 === 0;
  return inflateWith(isWrapped ? inflateSync : inflateRawSync, body, maxBytes);
});

const inflaters = new Map<string, Inflater>([
  ['gzip', inflateGzip],
  ['zlib', inflateZlib],
  ['deflate', inflateZlib],
]);

/** Snappy and zstd cost memory in each thread, so they load on first use. Undefined when the codec is ready. */
export function loadEncoding(encoding: string): Promise<unknown> | undefined {
  if (encoding === '' || inflaters.has(encoding)) return undefined;
  const loading =
    encoding === 'zstd'
      ? import('./zstd.ts').then((codec) => codec.inflateZstd)
      : import('./snappy.ts').then((codec) => codec.inflateSnappy);
  return loading.then((inflater) => inflaters.set(encoding, wrap(inflater)));
}

/** About what `body` inflates to, or 0 if it does not say. It serves only for an estimate. */
export function inflatedSize(encoding: string, body: Uint8Array, maxBytes: number): number {
  if (encoding === 'gzip') return claimedSize(body, maxBytes);
  if (encoding === '' || inflaters.get(encoding) === inflateZlib) return 0;
  const bytes = Buffer.from(body.buffer, body.byteOffset, body.length);
  try {
    return Math.min(maxBytes, encoding === 'zstd' ? zstdBound(bytes) : snappySize(bytes));
  } catch {
    // `inflate` tells the sender what is wrong.
    return 0;
  }
}

/** Throws a RefusalError for bad data or a result above `maxBytes`. It may overwrite `body`. Load the codec first. */
export function inflate(encoding: string, body: Buffer, maxBytes: number): Inflated {
  if (encoding === '' || body.length === 0) return { bytes: body };
  let inflated: Inflated | undefined;
  try {
    inflated = (inflaters.get(encoding) as Inflater)(body, maxBytes);
  } catch (error) {
    if (!hasCode(error, 'ERR_BUFFER_TOO_LARGE'))
      throw new RefusalError(invalid(`the body is not valid ${encoding}: ${messageOf(error)}`));
  }
  if (!inflated) throw new RefusalError(tooLarge(`the request inflates to more than the limit of ${maxBytes} bytes`));
  return inflated;
}

export interface Compressor {
  bytes(plain: Buffer): Buffer[];
  /** Compresses the chunks as one text. It may free them, so each must have memory of its own. */
  chunks(plain: Buffer[]): Buffer[];
  /** Compresses the request's protobuf bytes. */
  request(request: ExportRequest): Buffer[];
}

/** A `level` of 0 is the codec's default, as in the Collector. */
export async function compressorFor(encoding: Encoding | 'none', level = 0): Promise<Compressor> {
  const whole = (compress: (plain: Buffer) => Buffer): Compressor => ({
    bytes: (plain) => [compress(plain)],
    chunks(plain) {
      const joined = joinChunks(plain);
      if (plain.length > 1) plain.forEach(freeBuffer);
      const compressed = compress(joined);
      if (plain.length > 1) freeBuffer(joined);
      return [compressed];
    },
    request: (request) => [compress(joinChunks(request.plain()))],
  });
  // In Go, level -2 means Huffman coding alone. The nearest level here is the fastest one.
  const zlibLevel = level === -2 ? 1 : level || undefined;
  switch (encoding) {
    case 'none':
      return { bytes: (plain) => [plain], chunks: (plain) => plain, request: (request) => request.plain() };
    case 'gzip':
      return {
        bytes: (plain) => joinFragments([fragmentOf(plain, zlibLevel)]),
        chunks: (plain) => joinFragments(plain.map((chunk) => fragmentOf(chunk, zlibLevel))),
        request: (request) => request.gzip(zlibLevel),
      };
    case 'zlib':
    case 'deflate':
      return whole((plain) => deflateSync(plain, { level: zlibLevel }));
    case 'zstd': {
      const { compressZstd } = await import('./zstd.ts');
      return whole((plain) => compressZstd(plain, level || undefined));
    }
    default: {
      const { snappyBlock, snappyFrames } = await import('./snappy.ts');
      return whole(encoding === 'snappy' ? snappyBlock : snappyFrames);
    }
  }
}
