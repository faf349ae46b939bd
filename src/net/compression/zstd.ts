// Zstandard (RFC 8878), as WebAssembly: Node 20 has none, and this needs no compiler and no install script.
import zstd from '@foxglove/wasm-zstd';

await zstd.isLoaded;

const MAGIC = 0xfd2fb528;
const MAX_BLOCK_BYTES = 128 * 1024;

/** The most that the frames can inflate to, from their headers alone. Throws when they are cut off. */
function inflatedBound(bytes: Buffer): number {
  let bound = 0;
  for (let at = 0; at < bytes.length; ) {
    const magic = bytes.readUInt32LE(at);
    if (magic >>> 4 === 0x184d2a5) {
      at += 8 + bytes.readUInt32LE(at + 4);
      continue;
    }
    if (magic !== MAGIC) throw new Error('it does not start as a zstd frame');
    const flags = bytes.readUInt8(at + 4);
    const isSingleSegment = (flags >> 5) & 1;
    at += 5 + (1 - isSingleSegment) + [0, 1, 2, 4][flags & 3] + [isSingleSegment, 2, 4, 8][flags >> 6];
    for (let isLast = false; !isLast; ) {
      const header = bytes.readUIntLE(at, 3);
      const [type, size] = [(header >> 1) & 3, header >> 3];
      isLast = (header & 1) === 1;
      bound += type === 2 ? MAX_BLOCK_BYTES : size;
      at += 3 + (type === 1 ? 1 : size);
    }
    at += flags & 4;
  }
  return bound;
}

/** Returns undefined when the result would be larger than `maxBytes`. */
export function inflateZstd(bytes: Buffer, maxBytes: number): Buffer | undefined {
  const bound = inflatedBound(bytes);
  try {
    return zstd.decompress(bytes, Math.min(bound, maxBytes));
  } catch {
    // The binding does not say why it failed.
    if (bound > maxBytes) return undefined;
    throw new Error('its data is damaged');
  }
}

export const compressZstd = (plain: Buffer, level?: number): Buffer => zstd.compress(plain, level);
