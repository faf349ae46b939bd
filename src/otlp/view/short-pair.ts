// The fast path for writing a new attribute whose key and value are short ASCII strings.
import { LENGTH, tagOf } from '../wire.ts';
import type { Writer } from '../writer.ts';

/** The tags and lengths of the key, the AnyValue and its string. */
const OVERHEAD = 6;

/** Copies the text, and returns the bitwise OR of its characters. That is below 0x80 only if all were ASCII. */
function putAscii(bytes: Buffer, at: number, text: string): number {
  let bits = 0;
  for (let i = 0; i < text.length; i++) {
    const code = text.charCodeAt(i);
    bytes[at + i] = code;
    bits |= code;
  }
  return bits;
}

/**
 * Writes a KeyValue of two ASCII strings whose lengths all fit one byte, as most new attributes are, in one step.
 * Returns false, having written nothing, for any other.
 */
export function writeShortPair(out: Writer, field: number, key: string, value: string): boolean {
  const size = key.length + value.length + OVERHEAD;
  if (size >= 0x80 || field > 15) return false;
  out.reserve(size + 2);
  const { bytes, at } = out;
  const valueAt = at + 4 + key.length;
  if ((putAscii(bytes, at + 4, key) | putAscii(bytes, valueAt + 4, value)) >= 0x80) return false;
  bytes[at] = tagOf(field, LENGTH);
  bytes[at + 1] = size;
  bytes[at + 2] = tagOf(1, LENGTH);
  bytes[at + 3] = key.length;
  bytes[valueAt] = tagOf(2, LENGTH);
  bytes[valueAt + 1] = value.length + 2;
  bytes[valueAt + 2] = tagOf(1, LENGTH);
  bytes[valueAt + 3] = value.length;
  out.at = at + 2 + size;
  return true;
}
