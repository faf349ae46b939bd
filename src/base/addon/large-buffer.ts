// Makes large buffers whose memory goes back to the kernel when they are freed. glibc serves up to 32 MiB from an arena
// of the calling thread and keeps it there, so RSS would grow to the sum of all threads' peaks. The addon lowers that
// size (allocator.ts). Without the addon, we ask for far more: pages that are never written take no memory.
import { addon } from './addon.ts';

const LARGE_BYTES = 4 * 1024 * 1024;
/** No free space in a thread's arena is this large, so glibc gives such a buffer pages of its own. */
const MAPPED_BYTES = 64 * 1024 * 1024;

/** How much to ask for, to hold `size` bytes. Give the buffer to `withoutPadding`. */
export const paddedSize = (size: number): number => (size < LARGE_BYTES || addon ? size : Math.max(size, MAPPED_BYTES));

/** Hides the unwritten end of the buffer's memory from the budgets, which count `byteLength`. */
export function withoutPadding(bytes: Buffer): Buffer {
  if (bytes.buffer.byteLength >= MAPPED_BYTES || Object.hasOwn(bytes.buffer, 'byteLength'))
    Object.defineProperty(bytes.buffer, 'byteLength', { value: bytes.byteOffset + bytes.length, configurable: true });
  return bytes;
}

/** A buffer with pages of its own, however small it is. */
export const allocateMapped = (size: number): Buffer =>
  withoutPadding(Buffer.allocUnsafeSlow(Math.max(size, MAPPED_BYTES)).subarray(0, size));

/** As `Buffer.allocUnsafeSlow`, for a size that may be large. */
export const allocate = (size: number): Buffer =>
  paddedSize(size) === size ? Buffer.allocUnsafeSlow(size) : allocateMapped(size);
