import { lease, releaseBuffer } from '../../otlp/lease.ts';
import { isPlain } from '../../otlp/payload.ts';
import type { LogEntry } from './format.ts';

/** The most memory that an entry may keep alive, as a multiple of its own size. */
const MAX_WASTE = 16;

/**
 * Moves a small entry, and its lease, out of the chunk that it was read in. The window of memory counts only an
 * entry's own bytes, so thousands that are stuck would otherwise each keep a whole chunk.
 */
export function compactEntry(entry: LogEntry): LogEntry {
  const { payload } = entry;
  const stored = isPlain(payload) ? payload : payload.deflate;
  if (stored.length * MAX_WASTE >= stored.buffer.byteLength) return entry;
  const copy = Buffer.from(stored);
  lease(copy);
  releaseBuffer(stored);
  return { ...entry, payload: isPlain(payload) ? copy : { ...payload, deflate: copy } };
}
