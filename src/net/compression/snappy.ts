// Snappy's block format, and its framing format, which gRPC and `x-snappy-framed` use.
import { compressSync, uncompressSync } from 'snappy';
import { crc32c } from '../../base/addon/crc32c.ts';
import { varint32At } from '../../otlp/wire.ts';

const STREAM_START = Buffer.from('\xff\x06\x00\x00sNaPpY', 'latin1');
const MAX_FRAME_BYTES = 65_536;
const [COMPRESSED, PLAIN] = [0, 1];

function maskedCrc(bytes: Buffer): number {
  const crc = crc32c(bytes, 0);
  return (((crc >>> 15) | (crc << 17)) + 0xa282ead8) >>> 0;
}

/** A block starts with its decompressed length, and the decoder enforces it, so the limit can be checked first. */
const readBlock = (block: Buffer, maxBytes: number): Buffer | undefined =>
  varint32At(block, 0) > maxBytes ? undefined : (uncompressSync(block) as Buffer);

/** Takes either format. Returns undefined when the result would be larger than `maxBytes`. */
export function inflateSnappy(bytes: Buffer, maxBytes: number): Buffer | undefined {
  if (!bytes.subarray(0, STREAM_START.length).equals(STREAM_START)) return readBlock(bytes, maxBytes);
  const frames: Buffer[] = [];
  let room = maxBytes;
  for (let at = 0, end = 0; at < bytes.length; at = end) {
    end = at + 4 + (at + 4 <= bytes.length ? bytes.readUIntLE(at + 1, 3) : 0);
    const type = bytes[at];
    if (end > bytes.length || (type <= PLAIN && end < at + 8)) throw new Error('a frame is cut off');
    if (type >= 0x80) continue;
    if (type > PLAIN) throw new Error(`a frame has the unknown type ${type}`);
    const data = bytes.subarray(at + 8, end);
    const frame = type === COMPRESSED ? readBlock(data, room) : data;
    if (!frame || frame.length > room) return undefined;
    if (maskedCrc(frame) !== bytes.readUInt32LE(at + 4)) throw new Error('a frame has a wrong checksum');
    room -= frame.length;
    if (frame.length > 0) frames.push(frame);
  }
  return Buffer.concat(frames);
}

export const snappyBlock = (plain: Buffer): Buffer => compressSync(plain);

export function snappyFrames(plain: Buffer): Buffer {
  const chunks: Buffer[] = [STREAM_START];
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
