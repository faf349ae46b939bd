// Reads from the headers of compressed data how large it is once inflated, without loading its codec.
import { varint32At } from '../../otlp/wire.ts';

const ZSTD_MAGIC = 0xfd2fb528;
const ZSTD_BLOCK_BYTES = 128 * 1024;

/** The most that the frames can inflate to, from their headers alone. Throws when they are cut off. */
export function zstdBound(bytes: Buffer): number {
  let bound = 0;
  for (let at = 0; at < bytes.length; ) {
    const magic = bytes.readUInt32LE(at);
    if (magic >>> 4 === 0x184d2a5) {
      at += 8 + bytes.readUInt32LE(at + 4);
      continue;
    }
    if (magic !== ZSTD_MAGIC) throw new Error('it does not start as a zstd frame');
    const flags = bytes.readUInt8(at + 4);
    const isSingleSegment = (flags >> 5) & 1;
    at += 5 + (1 - isSingleSegment) + [0, 1, 2, 4][flags & 3] + [isSingleSegment, 2, 4, 8][flags >> 6];
    for (let isLast = false; !isLast; ) {
      const header = bytes.readUIntLE(at, 3);
      const [type, size] = [(header >> 1) & 3, header >> 3];
      isLast = (header & 1) === 1;
      bound += type === 2 ? ZSTD_BLOCK_BYTES : size;
      at += 3 + (type === 1 ? 1 : size);
    }
    at += flags & 4;
  }
  return bound;
}

export const SNAPPY_STREAM_START = Buffer.from('\xff\x06\x00\x00sNaPpY', 'latin1');
export const [SNAPPY_COMPRESSED, SNAPPY_PLAIN] = [0, 1];

export const isSnappyStream = (bytes: Buffer): boolean =>
  bytes.subarray(0, SNAPPY_STREAM_START.length).equals(SNAPPY_STREAM_START);

/** Visits the data frames of Snappy's framing format. Throws when one is cut off or of an unknown type. */
export function eachSnappyFrame(
  bytes: Buffer,
  visit: (data: Buffer, isCompressed: boolean, checksum: number) => void,
): void {
  for (let at = 0, end = 0; at < bytes.length; at = end) {
    end = at + 4 + (at + 4 <= bytes.length ? bytes.readUIntLE(at + 1, 3) : 0);
    const type = bytes[at];
    if (end > bytes.length || (type <= SNAPPY_PLAIN && end < at + 8)) throw new Error('a frame is cut off');
    if (type >= 0x80) continue;
    if (type > SNAPPY_PLAIN) throw new Error(`a frame has the unknown type ${type}`);
    visit(bytes.subarray(at + 8, end), type === SNAPPY_COMPRESSED, bytes.readUInt32LE(at + 4));
  }
}

/** For either of Snappy's formats. A block starts with its inflated length, and the decoder enforces it. */
export function snappySize(bytes: Buffer): number {
  if (!isSnappyStream(bytes)) return varint32At(bytes, 0);
  let size = 0;
  eachSnappyFrame(bytes, (data, isCompressed) => {
    size += isCompressed ? varint32At(data, 0) : data.length;
  });
  return size;
}
