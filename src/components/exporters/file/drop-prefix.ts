import { closeSync, ftruncateSync, openSync, readSync } from 'node:fs';
import { writeAll } from '../../../base/file-system.ts';

const CHUNK_BYTES = 1024 * 1024;

/**
 * Removes the first `bytes` of a file, and returns its new size. It moves the remaining bytes in place and does not
 * rename a copy, so that links, permissions and a mounted file keep working. Usually no bytes remain.
 */
export function dropPrefix(path: string, bytes: number): number {
  const fd = openSync(path, 'r+');
  try {
    const chunk = Buffer.allocUnsafe(CHUNK_BYTES);
    let size = 0;
    for (;;) {
      const length = readSync(fd, chunk, 0, CHUNK_BYTES, bytes + size);
      if (length === 0) break;
      writeAll(fd, [chunk.subarray(0, length)], size);
      size += length;
    }
    ftruncateSync(fd, size);
    return size;
  } finally {
    closeSync(fd);
  }
}
