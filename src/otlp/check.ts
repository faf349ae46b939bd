// The fallback of native-bindings/validate.cc, and the checks that repair.ts shares with it.
import { isUtf8 } from 'node:buffer';
import {
  ITEM,
  MAX_DEPTH,
  MESSAGE,
  PACKED_64,
  PACKED_VARINT,
  ruleFor,
  SPAN_ID,
  STRING,
  TRACE_ID,
  WRONG,
} from './rules.ts';
import { Cursor, NO_BYTES, skipVarint, WireError } from './wire.ts';

export function isValidUtf8(bytes: Uint8Array, from: number, to: number): boolean {
  let bits = 0;
  for (let i = from; i < to; i++) bits |= bytes[i];
  return bits < 0x80 || isUtf8(bytes.subarray(from, to));
}

/** Says what is wrong with a field that is neither a string nor a message, or returns undefined if it is valid. */
export function scalarError(rule: number, field: Cursor): string | undefined {
  const size = field.to - field.from;
  if (rule === WRONG) return 'has the wrong wire type';
  if (rule === TRACE_ID && size !== 0 && size !== 16) return `has ${size} bytes instead of 16`;
  if (rule === SPAN_ID && size !== 0 && size !== 8) return `has ${size} bytes instead of 8`;
  if (rule === PACKED_64 && size % 8 !== 0) return 'is not a whole number of 8-byte values';
  if (rule === PACKED_VARINT) for (let at = field.from; at < field.to; ) at = skipVarint(field.bytes, at, field.to);
  return undefined;
}

const cursors = Array.from({ length: MAX_DEPTH + 1 }, () => new Cursor());

function countMessage(type: number, bytes: Buffer, from: number, to: number, depth: number): number {
  if (depth > MAX_DEPTH) return -1;
  const field = cursors[depth].over(bytes, from, to);
  let items = 0;
  while (field.next()) {
    const entry = ruleFor(type, field.tag);
    const rule = entry & 0xff;
    if (rule === MESSAGE || rule === ITEM) {
      const inside = countMessage(entry >> 8, bytes, field.from, field.to, depth + 1);
      if (inside < 0) return -1;
      items += rule === ITEM ? 1 : inside;
    } else if (rule === STRING ? !isValidUtf8(bytes, field.from, field.to) : scalarError(rule, field)) return -1;
  }
  return items;
}

/** Returns the number of items in the request, or -1 if any part of it is invalid. */
export function checkFallback(root: number, request: Buffer): number {
  try {
    return countMessage(root, request, 0, request.length, 1);
  } catch (error) {
    if (error instanceof WireError) return -1;
    throw error;
  } finally {
    for (const cursor of cursors) cursor.bytes = NO_BYTES;
  }
}
