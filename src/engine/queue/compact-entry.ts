// Copies a payload out of a much larger buffer. Limits count only an entry's own bytes, so thousands of small entries
// that are stuck would otherwise each keep a whole request or chunk in memory.
import { lease, releaseBuffer } from '../../otlp/lease.ts';
import { isPlain, type Payload } from '../../otlp/payload.ts';
import type { LogEntry } from './format.ts';

/** The most memory that an entry may keep alive, as a multiple of its own size. */
const MAX_WASTE = 16;

export const storedBytes = (payload: Payload): Buffer => (isPlain(payload) ? payload : payload.deflate);

/** The same payload in other memory. */
export const withBytes = (payload: Payload, bytes: Buffer): Payload =>
  isPlain(payload) ? bytes : { deflate: bytes, crc32: payload.crc32, plainBytes: payload.plainBytes };

/** Moves a small entry, and its lease, out of its buffer, unless that buffer is smaller than `leastBytes`. */
export function compactEntry(entry: LogEntry, leastBytes = 0): LogEntry {
  const stored = storedBytes(entry.payload);
  const { byteLength } = stored.buffer;
  if (byteLength < leastBytes || stored.length * MAX_WASTE >= byteLength) return entry;
  const copy = Buffer.from(stored);
  lease(copy);
  releaseBuffer(stored);
  return { ...entry, payload: withBytes(entry.payload, copy) };
}
