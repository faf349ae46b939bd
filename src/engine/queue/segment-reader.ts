// Finds the good records in one segment file. After damage, it searches for the next record's marker.
import { join } from 'node:path';
import { allocate } from '../../base/addon/large-buffer.ts';
import { ignoring } from '../../base/errors.ts';
import { type File, type FileSystem, withFile } from '../../base/file-system.ts';
import { lease, releaseBuffer } from '../../otlp/lease.ts';
import {
  checkSegmentHeader,
  decodeRecord,
  isFirstOfSync,
  type LogEntry,
  RECORD_HEADER_BYTES,
  RECORD_MARKER,
  recordLength,
  recordPosition,
  SEGMENT_HEADER_BYTES,
  type Segment,
} from './format.ts';
import type { Extent } from './store.ts';

export interface FoundRecord {
  readonly entry: LogEntry;
  /** Its bytes in the segment. Whatever lies between two records is damage. */
  readonly from: number;
  readonly to: number;
  readonly isFirstOfSync: boolean;
}

export interface ReadChunk {
  readonly records: FoundRecord[];
  /** Where in the file the next read starts. */
  readonly offset: number;
  readonly isAtEnd: boolean;
}

async function readAt(file: File, from: number, length: number): Promise<Buffer> {
  const bytes = allocate(length);
  return bytes.subarray(0, await file.read(bytes, from));
}

async function scan(file: File, salt: number, offset: number, size: number, chunkBytes: number): Promise<ReadChunk> {
  const wanted = Math.min(chunkBytes, size - offset);
  const bytes = await readAt(file, offset, wanted);
  const isLastChunk = offset + wanted >= size || bytes.length < wanted;
  const records: FoundRecord[] = [];
  let at = 0;
  while (at + RECORD_HEADER_BYTES <= bytes.length) {
    const length = recordLength(bytes, at, salt);
    if (at + length > bytes.length && offset + at + length <= size && bytes.length === wanted) {
      if (at === 0) return scan(file, salt, offset, size, length);
      return { records, offset: offset + at, isAtEnd: false };
    }
    const record = bytes.subarray(at, at + length);
    const entry = length > 0 && record.length === length ? decodeRecord(record) : undefined;
    if (entry) {
      records.push({ entry, from: offset + at, to: offset + at + length, isFirstOfSync: isFirstOfSync(record) });
      at += length;
    } else {
      const marker = bytes.indexOf(RECORD_MARKER, at + 1);
      at = marker < 0 ? bytes.length - RECORD_MARKER.length + 1 : marker;
    }
  }
  return { records, offset: offset + (isLastChunk ? bytes.length : at), isAtEnd: isLastChunk };
}

/** Reads the good records in about `chunkBytes` from `offset` on, stepping over damage. A missing file is empty. */
export async function readChunk(
  fs: FileSystem,
  folder: string,
  segment: Segment,
  offset: number,
  chunkBytes: number,
): Promise<ReadChunk> {
  const path = join(folder, segment.name);
  const limit = segment.size;
  const opened = ignoring(['ENOENT'], () => fs.open(path, 'read'));
  if (!opened) return { records: [], offset, isAtEnd: true };
  return withFile(opened, async (file) => {
    if (offset === 0) checkSegmentHeader(path, await readAt(file, 0, SEGMENT_HEADER_BYTES));
    const from = Math.max(offset, SEGMENT_HEADER_BYTES);
    const size = Math.min(limit, file.size());
    if (from >= size) return { records: [], offset: from, isAtEnd: true };
    return scan(file, segment.salt, from, size, Math.max(chunkBytes, 2 * RECORD_HEADER_BYTES));
  });
}

/** How much of the segment can be read. A missing file is empty. */
export function segmentSize(fs: FileSystem, folder: string, segment: Segment): number {
  const file = ignoring(['ENOENT'], () => fs.open(join(folder, segment.name), 'read'));
  try {
    return Math.min(segment.size, file?.size() ?? 0);
  } finally {
    file?.close();
  }
}

/** The first good record header that starts between the two offsets. The rest of its record may be damaged. */
export async function findHeader(
  fs: FileSystem,
  folder: string,
  segment: Segment,
  from: number,
  to: number,
): Promise<{ position: Extent; offset: number } | undefined> {
  const length = Math.min(to + RECORD_HEADER_BYTES - 1, segment.size) - from;
  const opened = ignoring(['ENOENT'], () => fs.open(join(folder, segment.name), 'read'));
  if (!opened) return undefined;
  const bytes = await withFile(opened, (file) => readAt(file, from, length));
  lease(bytes);
  let at = bytes.indexOf(RECORD_MARKER);
  const isWhole = (): boolean => at >= 0 && at + RECORD_HEADER_BYTES <= bytes.length;
  while (isWhole() && recordLength(bytes, at, segment.salt) === 0) at = bytes.indexOf(RECORD_MARKER, at + 1);
  const header = isWhole() ? { position: recordPosition(bytes, at), offset: from + at } : undefined;
  releaseBuffer(bytes);
  return header;
}

/**
 * Every good record of the segment at `index`. Those numbered from the next segment's first on are left out: they are
 * what remains of a write that failed, and were never acknowledged.
 */
export async function* readSegment(
  fs: FileSystem,
  folder: string,
  segments: readonly Segment[],
  index: number,
): AsyncGenerator<FoundRecord> {
  const endSeq = segments[index + 1]?.firstSeq ?? Number.POSITIVE_INFINITY;
  for (let chunk: ReadChunk | undefined; !chunk?.isAtEnd; ) {
    chunk = await readChunk(fs, folder, segments[index], chunk?.offset ?? 0, 1024 * 1024);
    yield* chunk.records.filter((record) => record.entry.before.entries < endSeq);
  }
}
