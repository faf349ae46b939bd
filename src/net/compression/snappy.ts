// Snappy's block format, and its framing format, which gRPC and `x-snappy-framed` use.
import { compressSync, uncompressSync } from 'snappy';
import { crc32c } from '../../base/addon/crc32c.ts';
import { discarded } from '../../base/addon/garbage.ts';
import { skipVarint, varint32At } from '../../otlp/wire.ts';
import { eachSnappyFrame, isSnappyStream, SNAPPY_STREAM_START, snappySize } from './sizes.ts';

const MAX_FRAME_BYTES = 65_536;
/** The library's allocator keeps freed memory for itself, so a block that inflates to more is decoded here. */
const MAX_LIBRARY_BYTES = 2 * 1024 * 1024;

function maskedCrc(bytes: Buffer): number {
  const crc = crc32c(bytes, 0);
  return (((crc >>> 15) | (crc << 17)) + 0xa282ead8) >>> 0;
}

/** After its length, a block is a series of literals and of copies from the output so far. */
function readLargeBlock(block: Buffer, size: number): Buffer {
  const out = Buffer.allocUnsafeSlow(size);
  let written = 0;
  for (let at = skipVarint(block, 0, block.length); at < block.length; ) {
    const tag = block[at++];
    const kind = tag & 3;
    let length = (tag >> 2) + 1;
    let source = block;
    let from = at;
    if (kind === 0) {
      const lengthBytes = length - 60;
      if (lengthBytes > 0) {
        length = block.readUIntLE(at, lengthBytes) + 1;
        from += lengthBytes;
      }
      at = from + length;
    } else {
      if (kind === 1) length = ((tag >> 2) & 7) + 4;
      const distance =
        kind === 1
          ? ((tag >> 5) << 8) | block[at]
          : kind === 2
            ? block[at] | (block[at + 1] << 8)
            : block.readUInt32LE(at);
      at += kind === 3 ? 4 : kind;
      source = out;
      from = distance === 0 ? -1 : written - distance;
    }
    if (from < 0 || at > block.length || written + length > size) throw new Error('a block is damaged');
    // A copy is at most 64 bytes, and may overlap what it writes, so it goes byte by byte.
    if (length > 64) source.copy(out, written, from, from + length);
    else for (let i = 0; i < length; i++) out[written + i] = source[from + i];
    written += length;
  }
  if (written < size) throw new Error('a block is cut off');
  return out;
}

function readBlock(block: Buffer): Buffer {
  const size = varint32At(block, 0);
  return size > MAX_LIBRARY_BYTES ? readLargeBlock(block, size) : (uncompressSync(block) as Buffer);
}

/** Takes either format. Returns undefined when the result would be larger than `maxBytes`. */
export function inflateSnappy(bytes: Buffer, maxBytes: number): Buffer | undefined {
  const size = snappySize(bytes);
  if (size > maxBytes) return undefined;
  if (!isSnappyStream(bytes)) return readBlock(bytes);
  const plain = Buffer.allocUnsafeSlow(size);
  let at = 0;
  eachSnappyFrame(bytes, (data, isCompressed, checksum) => {
    const frame = isCompressed ? readBlock(data) : data;
    if (maskedCrc(frame) !== checksum) throw new Error('a frame has a wrong checksum');
    at += frame.copy(plain, at);
  });
  discarded(size);
  return plain;
}

export const snappyBlock = (plain: Buffer): Buffer => compressSync(plain);

export function snappyFrames(plain: Buffer): Buffer {
  const chunks: Buffer[] = [SNAPPY_STREAM_START];
  for (let at = 0; at < plain.length; at += MAX_FRAME_BYTES) {
    const frame = plain.subarray(at, at + MAX_FRAME_BYTES);
    const block = compressSync(frame);
    const head = Buffer.alloc(8);
    head.writeUIntLE(block.length + 4, 1, 3);
    head.writeUInt32LE(maskedCrc(frame), 4);
    chunks.push(head, block);
  }
  return Buffer.concat(chunks);
}
