// The bytes of a segment file, format version 1. All numbers are little-endian.
//
//   name     <first sequence number: 16 hex>-<ordinal: 8 hex>-<salt: 8 hex>.seg
//   header   0 "SLUICEQ\0"   8 u32 version   12 u32 CRC32C of the bytes before it
//   record   0 "SLQR"        4 u32 CRC32C of bytes 8-63, seeded with the salt
//            8 u32 CRC32C of metadata and payload         12 u32 payload length
//           16 u64 sequence number   24 u64 items before it in the log   32 u64 inflated bytes before it
//           40 u64 enqueue time, ms  48 u32 items   52 u32 inflated length   56 u32 CRC-32 of the inflated bytes
//           60 u16 metadata length   62 u8 signal: 0 logs, 1 traces, 2 metrics
//           63 u8 flags: 1 gzip fragment, 2 first of its sync
//           64 metadata (MessagePack: a list of name and value pairs; nothing when empty), then the payload
//
// The salt keeps a search for the next good record from accepting one that a sender hid inside a payload. It is in
// the name, where a flipped byte cannot reach it. The running totals give a backlog's size without reading it, and
// the exact size of a hole.
import { pack, unpack } from 'msgpackr';
import { crc32c } from '../../base/addon/crc32c.ts';
import { type Metadata, NO_METADATA } from '../../otlp/batch.ts';
import { isPlain, plainSize } from '../../otlp/payload.ts';
import type { Signal } from '../../otlp/signal.ts';
import { NO_BYTES } from '../../otlp/wire.ts';
import type { Entry, Extent } from './store.ts';

export const FORMAT_VERSION = 1;
export const SEGMENT_HEADER_BYTES = 16;
export const RECORD_HEADER_BYTES = 64;
export const RECORD_MARKER = Buffer.from('SLQR');
const MAX_METADATA_BYTES = 0xffff;

const MAGIC = Buffer.from('SLUICEQ\0');
const MARKER = RECORD_MARKER.readUInt32LE(0);
/** Part of the format, so it does not follow the order of any other list. */
const SIGNAL_CODES: readonly Signal[] = ['logs', 'traces', 'metrics'];
const GZIP = 1;
const FIRST_OF_SYNC = 2;

export interface Segment {
  readonly name: string;
  readonly firstSeq: number;
  /** Tells apart segments that begin at the same number, which a failed write leaves behind. */
  readonly ordinal: number;
  readonly salt: number;
  /** How much may be read; infinite for all of it. */
  size: number;
}

/** An entry with its position in a log. `before.entries` is its sequence number. */
export interface LogEntry extends Entry {
  readonly before: Extent;
}

export const entryAt = (entry: Entry, before: Extent): LogEntry => ({
  signal: entry.signal,
  payload: entry.payload,
  items: entry.items,
  metadata: entry.metadata,
  enqueuedAt: entry.enqueuedAt,
  before,
});

export function newSegment(firstSeq: number, ordinal: number, salt: number): Segment {
  const hex = (value: number, digits: number): string => value.toString(16).padStart(digits, '0');
  return { name: `${hex(firstSeq, 16)}-${hex(ordinal, 8)}-${hex(salt, 8)}.seg`, firstSeq, ordinal, salt, size: 0 };
}

/** The segments among a folder's names, oldest first. */
export function segmentsAmong(names: readonly string[]): Segment[] {
  return names
    .filter((name) => /^[0-9a-f]{16}-[0-9a-f]{8}-[0-9a-f]{8}\.seg$/.test(name))
    .sort()
    .map((name) => {
      const [firstSeq, ordinal, salt] = name.split('-').map((part) => Number.parseInt(part, 16));
      return { name, firstSeq, ordinal, salt, size: Number.POSITIVE_INFINITY };
    });
}

export function segmentHeader(): Buffer {
  const header = Buffer.alloc(SEGMENT_HEADER_BYTES);
  MAGIC.copy(header);
  header.writeUInt32LE(FORMAT_VERSION, 8);
  header.writeUInt32LE(crc32c(header.subarray(0, 12), 0), 12);
  return header;
}

/** A file that is whole, but from a later release. It must never be taken for damage. */
export class NewerFormatError extends Error {
  constructor(path: string, version: number) {
    super(
      `${path} has format version ${version}, and this release reads up to ${FORMAT_VERSION}; run the release that wrote it`,
    );
  }
}

export function checkSegmentHeader(path: string, header: Buffer): void {
  const isWhole =
    header.length === SEGMENT_HEADER_BYTES && header.readUInt32LE(12) === crc32c(header.subarray(0, 12), 0);
  if (isWhole && header.readUInt32LE(8) > FORMAT_VERSION) throw new NewerFormatError(path, header.readUInt32LE(8));
}

export function writeU64(bytes: Buffer, value: number, at: number): void {
  bytes.writeUInt32LE(value % 2 ** 32, at);
  bytes.writeUInt32LE(Math.floor(value / 2 ** 32), at + 4);
}

export const readU64 = (bytes: Buffer, at: number): number =>
  bytes.readUInt32LE(at) + bytes.readUInt32LE(at + 4) * 2 ** 32;

export function writeExtent(bytes: Buffer, extent: Extent, at: number): void {
  writeU64(bytes, extent.entries, at);
  writeU64(bytes, extent.items, at + 8);
  writeU64(bytes, extent.bytes, at + 16);
}

export const readExtent = (bytes: Buffer, at: number): Extent => ({
  entries: readU64(bytes, at),
  items: readU64(bytes, at + 8),
  bytes: readU64(bytes, at + 16),
});

/** As pairs, since a header may be called `__proto__`. Throws when it is too long. */
export function encodeMetadata(metadata: Metadata): Buffer {
  if (metadata === NO_METADATA) return NO_BYTES;
  const encoded = Buffer.from(pack(Object.entries(metadata)));
  if (encoded.length > MAX_METADATA_BYTES) throw new Error(`its metadata is longer than ${MAX_METADATA_BYTES} bytes`);
  return encoded;
}

function decodeMetadata(encoded: Buffer): Metadata | undefined {
  if (encoded.length === 0) return NO_METADATA;
  const metadata: Record<string, string> = Object.create(null);
  try {
    for (const [key, value] of unpack(encoded) as unknown[][]) {
      if (typeof key !== 'string' || typeof value !== 'string') return undefined;
      metadata[key] = value;
    }
  } catch {
    return undefined;
  }
  return metadata;
}

/** The record as two chunks, so that the payload is not copied. */
export function encodeRecord(
  entry: LogEntry,
  metadata: Buffer,
  salt: number,
  isFirstOfSync: boolean,
): [Buffer, Buffer] {
  const { payload } = entry;
  const stored = isPlain(payload) ? payload : payload.deflate;
  const head = Buffer.allocUnsafe(RECORD_HEADER_BYTES + metadata.length);
  head.writeUInt32LE(MARKER, 0);
  head.writeUInt32LE(crc32c(stored, metadata.length > 0 ? crc32c(metadata, 0) : 0), 8);
  head.writeUInt32LE(stored.length, 12);
  writeExtent(head, entry.before, 16);
  writeU64(head, Math.max(0, Math.floor(entry.enqueuedAt)), 40);
  head.writeUInt32LE(entry.items, 48);
  head.writeUInt32LE(plainSize(payload), 52);
  head.writeUInt32LE(isPlain(payload) ? 0 : payload.crc32, 56);
  head.writeUInt16LE(metadata.length, 60);
  head[62] = SIGNAL_CODES.indexOf(entry.signal);
  head[63] = (isPlain(payload) ? 0 : GZIP) | (isFirstOfSync ? FIRST_OF_SYNC : 0);
  head.set(metadata, RECORD_HEADER_BYTES);
  head.writeUInt32LE(crc32c(head.subarray(8, RECORD_HEADER_BYTES), salt), 4);
  return [head, stored];
}

/** The length of the record whose whole header is at `at`, or 0 when that is not a header. */
export function recordLength(bytes: Buffer, at: number, salt: number): number {
  if (bytes.readUInt32LE(at) !== MARKER) return 0;
  if (bytes.readUInt32LE(at + 4) !== crc32c(bytes.subarray(at + 8, at + RECORD_HEADER_BYTES), salt)) return 0;
  return RECORD_HEADER_BYTES + bytes.readUInt16LE(at + 60) + bytes.readUInt32LE(at + 12);
}

/** The position of the record whose good header is at `at`. */
export const recordPosition = (bytes: Buffer, at: number): Extent => readExtent(bytes, at + 16);

export const isFirstOfSync = (record: Buffer): boolean => (record[63] & FIRST_OF_SYNC) !== 0;

/** `record` is one whole record with a good header. Undefined when the rest is damaged. */
export function decodeRecord(record: Buffer): LogEntry | undefined {
  if (record.readUInt32LE(8) !== crc32c(record.subarray(RECORD_HEADER_BYTES), 0)) return undefined;
  const payloadAt = RECORD_HEADER_BYTES + record.readUInt16LE(60);
  const stored = record.subarray(payloadAt);
  const signal = SIGNAL_CODES[record[62]];
  const metadata = decodeMetadata(record.subarray(RECORD_HEADER_BYTES, payloadAt));
  if (!signal || !metadata || record[63] > (GZIP | FIRST_OF_SYNC)) return undefined;
  return {
    signal,
    payload:
      record[63] & GZIP
        ? { deflate: stored, crc32: record.readUInt32LE(56), plainBytes: record.readUInt32LE(52) }
        : stored,
    items: record.readUInt32LE(48),
    metadata,
    enqueuedAt: readU64(record, 40),
    before: recordPosition(record, 0),
  };
}
