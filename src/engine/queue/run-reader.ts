// Reads the start or the end of a span of a log from disk. Records can only be read forwards, so a read of the end
// first searches backwards for a record's header.
import type { FileSystem } from '../../base/file-system.ts';
import { SEGMENT_HEADER_BYTES, type Segment } from './format.ts';
import { type Hole, isHole, LogReader } from './log-reader.ts';
import { findHeader, segmentSize } from './segment-reader.ts';
import { type Mark, type PlacedEntry, type Span, seqOf } from './unread-runs.ts';

export interface LogFiles {
  readonly fs: FileSystem;
  readonly folder: string;
  /** The DiskLog's own list, which it changes while a read is under way. */
  readonly segments: readonly Segment[];
}

export type Found = (PlacedEntry | Hole)[];

/** Reads from the span's start, a chunk at a time, until it has passed the entry before `untilSeq`. */
export async function readFrom(
  files: LogFiles,
  { from, to }: Span,
  untilSeq: number,
  chunkBytes: number,
): Promise<Found> {
  const reader = new LogReader(files.fs, files.folder, files.segments, from.position);
  if (from.segment) reader.moveTo(from.segment, from.offset);
  const spanBytes = from.segment && from.segment === to.segment ? to.offset - from.offset : chunkBytes;
  const found: Found = [];
  // If the span's own bytes do not hold all of it, damage follows, which takes whole chunks to search.
  for (let bytes = Math.min(spanBytes, chunkBytes); reader.position.entries < untilSeq; bytes = chunkBytes) {
    for (const each of await reader.readPlaced(to.position, bytes))
      if ((isHole(each) ? each.from.entries : seqOf(each.from)) < seqOf(to)) found.push(each);
  }
  return found;
}

/** A mark in the span, about `chunkBytes` before the entry `seq`, or as far before it as the next good header is. */
export async function markBefore(files: LogFiles, { from, to }: Span, seq: number, chunkBytes: number): Promise<Mark> {
  if (seq <= seqOf(from) + 1) return from;
  let endSeq = seq;
  for (const segment of files.segments.filter(({ firstSeq }) => firstSeq < seq).reverse()) {
    if (endSeq <= seqOf(from)) break;
    const start = segment === from.segment ? from.offset : SEGMENT_HEADER_BYTES;
    let end = segment === to.segment && seq === seqOf(to) ? to.offset : segmentSize(files.fs, files.folder, segment);
    for (; end > start; end -= chunkBytes) {
      if (segment === from.segment && end - chunkBytes <= start) return from;
      const header = await findHeader(files.fs, files.folder, segment, Math.max(start, end - chunkBytes), end);
      // A record numbered from the next segment's first on is what remains of a failed write.
      if (header && header.position.entries < endSeq)
        return header.position.entries > seqOf(from) ? { ...header, segment } : from;
    }
    endSeq = segment.firstSeq;
  }
  return from;
}
