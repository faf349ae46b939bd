import type { FileSystem } from '../../base/file-system.ts';
import type { DamagedSpan } from './damage.ts';
import { type LogEntry, SEGMENT_HEADER_BYTES, type Segment } from './format.ts';
import { readChunk } from './segment-reader.ts';
import { type Extent, extentOf, plus } from './store.ts';
import type { PlacedEntry } from './unread-runs.ts';

/** Entries that should be in the log and are not. */
export interface Hole {
  readonly from: Extent;
  readonly to: Extent;
  /** The bad bytes in their place, if any. */
  readonly spans: readonly DamagedSpan[];
}

export type EntryOrHole = LogEntry | Hole;
export const isHole = (found: EntryOrHole | PlacedEntry): found is Hole => 'spans' in found;

const MAX_SPANS = 16;

/** Reads a log from disk in order, and accounts for every sequence number: as an entry, or as part of a hole. */
export class LogReader {
  /** The position after all that was found so far. */
  position: Extent;
  readonly #fs: FileSystem;
  readonly #folder: string;
  /** The DiskLog's own list, which it changes while a read is under way. */
  readonly #segments: readonly Segment[];
  #segment: Segment | undefined;
  #offset = 0;
  #goodUpTo = SEGMENT_HEADER_BYTES;
  #spans: DamagedSpan[] = [];

  constructor(fs: FileSystem, folder: string, segments: readonly Segment[], position: Extent) {
    this.#fs = fs;
    this.#folder = folder;
    this.#segments = segments;
    this.position = position;
  }

  /** Reads about `chunkBytes`. It may find nothing, but it always advances towards `end`, which must be synced. */
  async read(end: Extent, chunkBytes: number): Promise<EntryOrHole[]> {
    return (await this.readPlaced(end, chunkBytes)).map((found) => (isHole(found) ? found : found.entry));
  }

  /** As `read`, with the place of each entry's record. */
  async readPlaced(end: Extent, chunkBytes: number): Promise<(PlacedEntry | Hole)[]> {
    const segment = this.#currentSegment();
    if (!segment) return [this.#holeUpTo(end)];
    const isLast = segment === this.#segments.at(-1);
    const chunk = await readChunk(this.#fs, this.#folder, segment, this.#offset, chunkBytes);
    const index = this.#segments.indexOf(segment);
    if (index < 0) return [];
    const following: Segment | undefined = this.#segments[index + 1];

    const found: (PlacedEntry | Hole)[] = [];
    for (const { entry, from, to } of chunk.records) {
      if (entry.before.entries >= (following?.firstSeq ?? Number.POSITIVE_INFINITY)) continue;
      this.#noteBadBytes(segment, from);
      this.#goodUpTo = to;
      if (entry.before.entries > this.position.entries) found.push(this.#holeUpTo(entry.before));
      if (this.#spans.length > 0) this.#spans = [];
      if (entry.before.entries < this.position.entries) continue;
      this.position = plus(entry.before, extentOf(entry));
      found.push({
        entry,
        from: { position: entry.before, segment, offset: from },
        to: { position: this.position, segment, offset: to },
        previousAt: entry.enqueuedAt,
      });
    }
    this.#offset = chunk.offset;
    if (chunk.isAtEnd) {
      this.#noteBadBytes(segment, chunk.offset);
      if (!isLast && following) this.moveTo(following, 0);
      else if (this.position.entries < end.entries) found.push(this.#holeUpTo(end));
    }
    return found;
  }

  /** Goes on reading at this offset, where a record must start. */
  moveTo(segment: Segment | undefined, offset: number): void {
    this.#segment = segment;
    this.#offset = offset;
    this.#goodUpTo = Math.max(offset, SEGMENT_HEADER_BYTES);
  }

  #currentSegment(): Segment | undefined {
    if (!this.#segment || !this.#segments.includes(this.#segment)) {
      this.moveTo(
        this.#segments.findLast((segment) => segment.firstSeq <= this.position.entries) ?? this.#segments[0],
        0,
      );
    }
    return this.#segment;
  }

  #noteBadBytes(segment: Segment, to: number): void {
    if (to <= this.#goodUpTo) return;
    if (this.#spans.length < MAX_SPANS) this.#spans.push({ segment: segment.name, from: this.#goodUpTo, to });
    this.#goodUpTo = to;
  }

  #holeUpTo(to: Extent): Hole {
    const hole = { from: this.position, to, spans: this.#spans };
    this.#spans = [];
    this.position = to;
    return hole;
  }
}
