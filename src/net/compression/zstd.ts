// Zstandard (RFC 8878), as WebAssembly: Node 20 has none, and this needs no compiler and no install script.
import zstd from '@foxglove/wasm-zstd';
import { zstdBound } from './sizes.ts';

await zstd.isLoaded;

/** Returns undefined when the result would be larger than `maxBytes`. */
export function inflateZstd(bytes: Buffer, maxBytes: number): Buffer | undefined {
  const bound = zstdBound(bytes);
  try {
    return zstd.decompress(bytes, Math.min(bound, maxBytes));
  } catch {
    // The binding does not say why it failed.
    if (bound > maxBytes) return undefined;
    throw new Error('its data is damaged');
  }
}

export const compressZstd = (plain: Buffer, level?: number): Buffer => zstd.compress(plain, level);
