import type { FileSystem } from '../../base/file-system.ts';
import { type DamagedSpan, setAside } from './damage.ts';
import { type LogEntry, SEGMENT_HEADER_BYTES, type Segment } from './format.ts';
import { readStretch } from './segment-reader.ts';
import { type Extent, extentOf, plus } from './store.ts';

/** Entries that should be in the log and are not. */
export interface Hole {
  readonly from: Extent;
  readonly to: Extent;
  /** The bad bytes in their place, if any. */
  readonly spans: readonly DamagedSpan[];
}

export type Found = LogEntry | Hole;
export const isHole = (found: Found): found is Hole => 'spans' in found;

const MAX_SPANS = 16;

/** Reads a log from disk in order, and accounts for every sequence number: as an entry, or as part of a hole. */
export class LogReader {
  /** The place after all that was found so far. */
  place: Extent;
  readonly #fs: FileSystem;
  readonly #folder: string;
  /** The log's own list, which changes under us. */
  readonly #segments: readonly Segment[];
  #segment: Segment | undefined;
  #offset = 0;
  #goodUpTo = SEGMENT_HEADER_BYTES;
  #spans: DamagedSpan[] = [];

  constructor(fs: FileSystem, folder: string, segments: readonly Segment[], place: Extent) {
    this.#fs = fs;
    this.#folder = folder;
    this.#segments = segments;
    this.place = place;
  }

  /** Steps over an entry that the caller still has in memory. Its record ends at `offset`. */
  skip(entry: LogEntry, segment: Segment, offset: number): void {
    this.place = plus(entry.before, extentOf(entry));
    this.#moveTo(segment, offset);
    if (this.#spans.length > 0) this.#spans = [];
  }

  /** Reads about `chunkBytes`. It may find nothing, yet gets nearer to `end`, which must be synced already. */
  async read(end: Extent, chunkBytes: number): Promise<Found[]> {
    const segment = this.#currentSegment();
    if (!segment) return [this.#holeUpTo(end)];
    const isLast = segment === this.#segments.at(-1);
    const stretch = await readStretch(this.#fs, this.#folder, segment, this.#offset, chunkBytes);
    const index = this.#segments.indexOf(segment);
    if (index < 0) return [];
    const following: Segment | undefined = this.#segments[index + 1];

    const found: Found[] = [];
    for (const { entry, from, to } of stretch.records) {
      if (entry.before.entries >= (following?.firstSeq ?? Number.POSITIVE_INFINITY)) continue;
      this.#noteBadBytes(segment, from);
      this.#goodUpTo = to;
      if (entry.before.entries > this.place.entries) found.push(this.#holeUpTo(entry.before));
      if (this.#spans.length > 0) this.#spans = [];
      if (entry.before.entries < this.place.entries) continue;
      found.push(entry);
      this.place = plus(entry.before, extentOf(entry));
    }
    this.#offset = stretch.offset;
    if (stretch.isAtEnd) {
      this.#noteBadBytes(segment, stretch.offset);
      if (!isLast && following) this.#moveTo(following, 0);
      else if (this.place.entries < end.entries) found.push(this.#holeUpTo(end));
    }
    return found;
  }

  /** Copies a hole's bad bytes, and returns where to. */
  async setAside(hole: Hole): Promise<string[]> {
    const paths: (string | undefined)[] = [];
    for (const span of hole.spans) paths.push(await setAside(this.#fs, this.#folder, span));
    return paths.filter((path) => path !== undefined);
  }

  #currentSegment(): Segment | undefined {
    if (!this.#segment || !this.#segments.includes(this.#segment)) {
      this.#moveTo(
        this.#segments.findLast((segment) => segment.firstSeq <= this.place.entries) ?? this.#segments[0],
        0,
      );
    }
    return this.#segment;
  }

  #moveTo(segment: Segment | undefined, offset: number): void {
    this.#segment = segment;
    this.#offset = offset;
    this.#goodUpTo = Math.max(offset, SEGMENT_HEADER_BYTES);
  }

  #noteBadBytes(segment: Segment, to: number): void {
    if (to <= this.#goodUpTo) return;
    if (this.#spans.length < MAX_SPANS) this.#spans.push({ segment: segment.name, from: this.#goodUpTo, to });
    this.#goodUpTo = to;
  }

  #holeUpTo(to: Extent): Hole {
    const hole = { from: this.place, to, spans: this.#spans };
    this.#spans = [];
    this.place = to;
    return hole;
  }
}
