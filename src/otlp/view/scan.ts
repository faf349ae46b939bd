// Reads protobuf that is known to be valid, and so skips the checks that Cursor makes.
import { readAfterFree } from '../buffer-check.ts';
import { FIXED64, LENGTH, VARINT } from '../wire.ts';

/** The field that `readField` saw last: its tag, and where its value starts. Copy them before the next call. */
export const lastField = { tag: 0, from: 0 };

/** Reads a varint of several bytes, and leaves the offset after it in `lastField.from`. */
function longVarint(bytes: Buffer, at: number): number {
  let value = 0;
  for (let shift = 0; ; shift += 7) {
    const byte = bytes[at++];
    value |= (byte & 0x7f) << shift;
    if (byte < 0x80) break;
  }
  lastField.from = at;
  return value;
}

/** Reads the field that starts at `at` into `lastField`, and returns the offset after it. */
export function readField(bytes: Buffer, at: number): number {
  let tag = bytes[at++];
  if (!(tag < 0x80)) {
    if (tag === undefined) readAfterFree();
    tag = longVarint(bytes, at - 1);
    at = lastField.from;
  }
  lastField.tag = tag;
  const wire = tag & 7;
  if (wire === LENGTH) {
    const length = bytes[at];
    if (length >= 0x80) return longVarint(bytes, at) + lastField.from;
    lastField.from = at + 1;
    return at + 1 + length;
  }
  lastField.from = at;
  if (wire !== VARINT) return at + (wire === FIXED64 ? 8 : 4);
  while (bytes[at] >= 0x80) at++;
  return at + 1;
}

/** Whether the bytes in a range spell `text`. It makes a string to compare only if `text` is not ASCII. */
export function holdsText(bytes: Buffer, from: number, to: number, text: string): boolean {
  if (to - from < text.length) return false;
  for (let i = 0; i < text.length; i++) {
    const code = text.charCodeAt(i);
    if (code >= 0x80) return textAt(bytes, from, to) === text;
    const byte = bytes[from + i];
    if (code !== byte) return byte === undefined && readAfterFree();
  }
  return to - from === text.length;
}

export const textAt = (bytes: Buffer, from: number, to: number): string => bytes.toString(undefined, from, to);

const SMALL_INTS = Array.from({ length: 1024 }, (_, value) => BigInt(value));

/** Turns a whole number into a bigint. Small ones come from a table, because making a bigint allocates. */
export const toInt = (value: number): bigint => (value >= 0 && value < 1024 ? SMALL_INTS[value] : BigInt(value));

/** The varint in a range, as a signed 64-bit integer. */
export function intAt(bytes: Buffer, from: number, to: number): bigint {
  if (to - from <= 7) {
    let value = 0;
    for (let at = to - 1; at >= from; at--) value = value * 128 + (bytes[at] & 0x7f);
    return toInt(value);
  }
  let value = 0n;
  for (let at = to - 1; at >= from; at--) value = (value << 7n) | BigInt(bytes[at] & 0x7f);
  return BigInt.asIntN(64, value);
}
