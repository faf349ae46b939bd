// The compression of record batches.
import { gunzipSync, gzipSync } from 'node:zlib';
import { hasCode, messageOf } from '../../base/errors.ts';
import { claimedSize, inflateWith } from '../../otlp/gzip.ts';

/** In the order of their numbers on the wire. */
export const CODECS = ['none', 'gzip', 'snappy', 'lz4', 'zstd'] as const;

export interface Codec {
  readonly number: number;
  compress(plain: Buffer, level: number | undefined): Buffer;
  /** Returns undefined if the result would be larger than `maxBytes`. */
  inflate(bytes: Buffer, maxBytes: number): Buffer | undefined;
}

const XERIAL_MAGIC = Buffer.from('\x82SNAPPY\0', 'latin1');
const XERIAL_HEAD_BYTES = 16;
const LZ4_MAX_RATIO = 255;

function gunzip(bytes: Buffer, maxOutputLength: number): Buffer | undefined {
  try {
    return inflateWith(gunzipSync, bytes, maxOutputLength, claimedSize(bytes, maxOutputLength));
  } catch (error) {
    if (hasCode(error, 'ERR_BUFFER_TOO_LARGE')) return undefined;
    throw error;
  }
}

/** Java's clients put snappy blocks in a framing of their own, each after its length. */
function inflateXerial(bytes: Buffer, maxBytes: number, inflateBlock: Codec['inflate']): Buffer | undefined {
  if (!bytes.subarray(0, XERIAL_MAGIC.length).equals(XERIAL_MAGIC)) return inflateBlock(bytes, maxBytes);
  const blocks: Buffer[] = [];
  for (let at = XERIAL_HEAD_BYTES, room = maxBytes; at < bytes.length; ) {
    const end = at + 4 + bytes.readUInt32BE(at);
    const block = inflateBlock(bytes.subarray(at + 4, end), room);
    if (!block) return undefined;
    blocks.push(block);
    room -= block.length;
    at = end;
  }
  return Buffer.concat(blocks);
}

/** The most that an LZ4 frame can inflate to, from its headers alone. */
function lz4Bound(frame: Buffer): number {
  const flags = frame.readUInt8(4);
  const blockBytes = 2 ** (8 + 2 * ((frame.readUInt8(5) >> 4) & 7));
  let bound = 0;
  for (let at = 7 + (flags & 8) + (flags & 1) * 4; frame.readUInt32LE(at) !== 0; ) {
    const size = frame.readUInt32LE(at) & 0x7fffffff;
    bound += Math.min(blockBytes, size * LZ4_MAX_RATIO);
    at += 4 + size + (flags & 16 ? 4 : 0);
  }
  return bound;
}

async function load(name: (typeof CODECS)[number]): Promise<Omit<Codec, 'number'>> {
  switch (name) {
    case 'none':
      return { compress: (plain) => plain, inflate: (bytes) => bytes };
    case 'gzip':
      return { compress: (plain, level) => gzipSync(plain, { level }), inflate: gunzip };
    case 'snappy': {
      const { inflateSnappy, snappyBlock } = await import('../../net/compression/snappy.ts');
      return { compress: snappyBlock, inflate: (bytes, maxBytes) => inflateXerial(bytes, maxBytes, inflateSnappy) };
    }
    case 'lz4': {
      const { compressFrameSync, decompressFrameSync } = await import('lz4-napi');
      return {
        compress: (plain) => compressFrameSync(plain),
        inflate: (bytes, maxBytes) => (lz4Bound(bytes) > maxBytes ? undefined : decompressFrameSync(bytes)),
      };
    }
    case 'zstd': {
      const { compressZstd, inflateZstd } = await import('../../net/compression/zstd.ts');
      return { compress: compressZstd, inflate: inflateZstd };
    }
  }
}

/** A compression library is missing from this installation. The batch itself may be valid. */
export class MissingCodecError extends Error {}

const loaded: Promise<Codec>[] = [];

export function codecNumbered(number: number): Promise<Codec> {
  const name = CODECS[number];
  if (!name) throw new Error('its compression is unknown');
  loaded[number] ??= load(name).then(
    (codec) => ({ ...codec, number }),
    (error) => Promise.reject(new MissingCodecError(`the ${name} library cannot be loaded: ${messageOf(error)}`)),
  );
  return loaded[number];
}
