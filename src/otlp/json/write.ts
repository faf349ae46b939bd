// Valid protobuf bytes straight to OTLP/JSON, with no object in between. JSON has no place for unknown fields.

import { joinChunks } from '../../base/chunks.ts';
import { freeBuffer } from '../lease.ts';
import { MAX_DEPTH } from '../rules.ts';
import { type FieldType, MESSAGES, type MessageType, REQUEST_TYPE } from '../schema.ts';
import type { Signal } from '../signal.ts';
import { Cursor, FIXED64, LENGTH, NO_BYTES, skipVarint, varint32At, varint64At } from '../wire.ts';
import { encoded, Writer } from '../writer.ts';
import { BACKSLASH, CLOSE_LIST, CLOSE_OBJECT, COMMA, OPEN_LIST, OPEN_OBJECT, QUOTE } from './tokens.ts';

const HEX = Buffer.from('0123456789abcdef');

// The text `"name":` of each field, by message and field number.
const KEYS: Buffer[][] = Object.values(MESSAGES).map((type) =>
  Array.from(type.byNumber, (field) => (field ? Buffer.from(`"${field.name}":`) : NO_BYTES)),
);

const ESCAPES = Array.from({ length: 256 }, (_, byte) =>
  byte < 0x20 || byte === QUOTE || byte === BACKSLASH
    ? Buffer.from(JSON.stringify(String.fromCharCode(byte)).slice(1, -1))
    : undefined,
);

/** Long output is moved out of the writer in chunks of about this size, so that it is never copied to grow. */
const CHUNK_BYTES = 768 * 1024;

class LimitError extends Error {}

const out = new Writer();
let chunks: Buffer[] = [];
let roomBytes = 0;
const cursors = Array.from({ length: MAX_DEPTH + 1 }, () => new Cursor());

/** Whether each field comes once, or in one run if repeated, as every usual encoder writes them. */
function isRegular(type: MessageType, field: Cursor): boolean {
  let seen = 0;
  let previous: FieldType | undefined;
  while (field.next()) {
    const declared = type.byNumber[field.tag >>> 3];
    if (!declared || (declared === previous && declared.repeated)) continue;
    const bit = declared.oneof ? 1 : 1 << declared.number;
    if (seen & bit) return false;
    seen |= bit;
    previous = declared;
  }
  return true;
}

/**
 * Rewrites a message so that it is regular. It applies protobuf's rules for a field that comes again: lists grow,
 * messages merge, and otherwise the last one wins.
 */
function makeRegular(type: MessageType, field: Cursor): Buffer {
  const { bytes, end } = field;
  /** Where the first occurrence that counts is, for each field. */
  const starts = new Map<FieldType, number>();
  while (field.next()) {
    const declared = type.byNumber[field.tag >>> 3];
    if (!declared) continue;
    if (declared.oneof) for (const other of starts.keys()) if (other.oneof && other !== declared) starts.delete(other);
    if (!starts.has(declared) || !(declared.message || declared.repeated)) starts.set(declared, field.at);
  }
  return encoded((regular) => {
    for (const [declared, start] of starts) {
      const mark = declared.message && !declared.repeated ? regular.open(declared.number) : -1;
      for (field.over(bytes, start, end); field.next(); )
        if (field.tag >>> 3 === declared.number) regular.raw(bytes, mark < 0 ? field.at : field.from, field.to);
      if (mark >= 0) regular.close(mark);
    }
  });
}

/** The last byte stays in the writer, since `separate` reads it. */
function moveOutChunk(): void {
  const last = out.bytes[--out.at];
  roomBytes -= out.at;
  if (roomBytes < 0) throw new LimitError();
  chunks.push(out.take());
  out.byte(last);
}

function writeMessage(type: MessageType, bytes: Buffer, from: number, to: number, depth: number): void {
  const field = cursors[depth];
  if (isRegular(type, field.over(bytes, from, to))) field.over(bytes, from, to);
  else field.over(makeRegular(type, field.over(bytes, from, to)));

  out.byte(OPEN_OBJECT);
  let previous: FieldType | undefined;
  while (field.next()) {
    const declared = type.byNumber[field.tag >>> 3];
    if (!declared) continue;
    if (out.at > CHUNK_BYTES) moveOutChunk();
    if (declared !== previous) {
      if (previous?.repeated) out.byte(CLOSE_LIST);
      if (previous) out.byte(COMMA);
      out.raw(KEYS[type.index][declared.number]);
      if (declared.repeated) out.byte(OPEN_LIST);
      previous = declared;
    }
    if (declared.wire !== LENGTH && (field.tag & 7) === LENGTH) writePacked(declared, field);
    else {
      if (declared.repeated) separate();
      if (declared.message) writeMessage(declared.message, field.bytes, field.from, field.to, depth + 1);
      else writeScalar(declared, field.bytes, field.from, field.to);
    }
  }
  if (previous?.repeated) out.byte(CLOSE_LIST);
  out.byte(CLOSE_OBJECT);
  field.bytes = NO_BYTES;
}

function separate(): void {
  if (out.bytes[out.at - 1] !== OPEN_LIST) out.byte(COMMA);
}

function writePacked(declared: FieldType, field: Cursor): void {
  for (let at = field.from; at < field.to; ) {
    const next = declared.wire === FIXED64 ? at + 8 : skipVarint(field.bytes, at, field.to);
    if (out.at > CHUNK_BYTES) moveOutChunk();
    separate();
    writeScalar(declared, field.bytes, at, next);
    at = next;
  }
}

function writeScalar(declared: FieldType, bytes: Buffer, from: number, to: number): void {
  if (declared.kind === 'string') writeQuoted(writeEscaped, bytes, from, to);
  else if (declared.kind === 'bytes') writeQuoted(writeBase64, bytes, from, to);
  else if (declared.kind === 'traceId' || declared.kind === 'spanId') writeHex(bytes, from, to);
  else out.text(scalarText(declared, bytes, from, to));
}

function scalarText(declared: FieldType, bytes: Buffer, from: number, to: number): string {
  switch (declared.kind) {
    case 'bool':
      return String(varint64At(bytes, from) !== 0n);
    case 'uint32':
      return String(varint32At(bytes, from));
    case 'sint32': {
      const zigzag = varint32At(bytes, from);
      return String((zigzag >>> 1) ^ -(zigzag & 1));
    }
    case 'int64':
      return `"${to - from < 5 ? varint32At(bytes, from) : BigInt.asIntN(64, varint64At(bytes, from))}"`;
    case 'uint64':
      return `"${varint64At(bytes, from)}"`;
    case 'fixed32':
      return String(bytes.readUInt32LE(from));
    case 'fixed64':
      return `"${bytes.readBigUInt64LE(from)}"`;
    case 'sfixed64':
      return `"${bytes.readBigInt64LE(from)}"`;
    case 'double': {
      const value = bytes.readDoubleLE(from);
      return Object.is(value, -0) ? '-0' : Number.isFinite(value) ? String(value) : `"${value}"`;
    }
    default:
      return String(varint32At(bytes, from) | 0);
  }
}

function writeHex(bytes: Buffer, from: number, to: number): void {
  out.byte(QUOTE);
  for (let at = from; at < to; at++) {
    out.byte(HEX[bytes[at] >> 4]);
    out.byte(HEX[bytes[at] & 15]);
  }
  out.byte(QUOTE);
}

/** A multiple of 3, so that base64 needs no padding between the pieces. */
const PIECE_BYTES = 3 * 32 * 1024;

function writeQuoted(write: typeof writeEscaped, bytes: Buffer, from: number, to: number): void {
  out.byte(QUOTE);
  for (let at = from; at < to; at += PIECE_BYTES) {
    if (out.at > CHUNK_BYTES) moveOutChunk();
    write(bytes, at, Math.min(to, at + PIECE_BYTES));
  }
  out.byte(QUOTE);
}

const writeBase64 = (bytes: Buffer, from: number, to: number): void => out.text(bytes.toString('base64', from, to));

function writeEscaped(bytes: Buffer, from: number, to: number): void {
  let plainFrom = from;
  for (let at = from; at < to; at++) {
    const escaped = ESCAPES[bytes[at]];
    if (!escaped) continue;
    out.raw(bytes, plainFrom, at);
    out.raw(escaped);
    plainFrom = at + 1;
  }
  out.raw(bytes, plainFrom, to);
}

/** A valid request as one line of JSON, with no line end. Undefined if it would be longer than `maxBytes`. */
export function toJsonChunks(signal: Signal, request: Buffer, maxBytes: number): Buffer[] | undefined {
  roomBytes = maxBytes;
  try {
    writeMessage(REQUEST_TYPE[signal], request, 0, request.length, 1);
    return out.at > roomBytes ? undefined : [...chunks, out.take()];
  } catch (error) {
    if (!(error instanceof LimitError)) throw error;
    chunks.forEach(freeBuffer);
    for (const cursor of cursors) cursor.bytes = NO_BYTES;
    return undefined;
  } finally {
    chunks = [];
    out.reset();
  }
}

/** A valid request as one line of JSON, with no line end. */
export const toJson = (signal: Signal, request: Buffer): Buffer =>
  joinChunks(toJsonChunks(signal, request, Number.POSITIVE_INFINITY) as Buffer[]);
