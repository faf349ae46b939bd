// Gives each file its reader, by the table in identity.ts, and remembers the readers of files that have gone.
import { fileAttributes } from './attributes.ts';
import { type Bookmark, START } from './bookmarks.ts';
import type { FileConfig } from './config.ts';
import type { Source } from './followed-file.ts';
import { hasTail, isCopyOf, startAlike, startsWith } from './identity.ts';
import { type Outlet, Reader, TAIL_BYTES } from './reader.ts';

/** Past this many files that have gone, the oldest is forgotten, and read again if it turns up. */
const MAX_FORMER = 1024;
/** A short text may well come again, as in a daily "done", so it counts as a copy only this soon after it went. */
const SHORT_TEXT_MS = 5000;
/** How long a likely copy waits for its original to go: after its last change, and at most. */
const COPY_QUIET_MS = 2000;
const COPY_MOST_MS = 60_000;

export class Roster {
  readonly readers = new Map<Source, Reader>();
  /** With when their files went. Those of the last run have no time. */
  readonly #former = new Map<Reader, number | undefined>();
  /** Their inodes have another text now. */
  readonly #truncated = new WeakSet<Reader>();
  readonly #config: FileConfig;
  readonly #outlet: Outlet;
  readonly #mayBeGzip: boolean;

  constructor(config: FileConfig, outlet: Outlet, mayBeGzip: boolean) {
    this.#config = config;
    this.#outlet = outlet;
    this.#mayBeGzip = mayBeGzip;
  }

  get bookmarks(): Bookmark[] {
    return [...this.#former.keys(), ...this.readers.values()].map((reader) => reader.bookmark);
  }

  load(bookmarks: readonly Bookmark[]): void {
    for (const bookmark of bookmarks) this.#former.set(new Reader(bookmark, this.#outlet), undefined);
  }

  /** Ends a round: no copy has come for what the readers without a file hold, so it is passed on. */
  settle(): void {
    for (const [reader, goneAt] of this.#former) {
      reader.flush(true);
      if (goneAt === undefined) this.#former.set(reader, 0);
      if (this.#former.size > MAX_FORMER) this.#former.delete(reader);
    }
  }

  release(source: Source, goneAt: number): void {
    const reader = this.readers.get(source);
    if (!reader) return;
    // The inode of a deleted file will be given to another.
    if (source.stats.nlink === 0n) reader.bookmark.id = '';
    this.#former.set(reader, goneAt);
    this.readers.delete(source);
  }

  /** Takes the reader from a file that no longer has its text. */
  verify(source: Source, now: number): void {
    const reader = this.readers.get(source);
    if (!reader) return;
    const head = this.#headOf(source);
    if (this.#continues(source, head, reader)) {
      if (head.length > reader.bookmark.head.length) reader.bookmark.head = head;
      source.isChanged = false;
      return;
    }
    this.#outlet.context.log.info('A file was truncated, and is read from its start', { path: source.path });
    this.release(source, now);
    this.#truncated.add(reader);
    source.isChanged = true;
  }

  /** For a file that was there in the last run, or that the globs have matched before. */
  recognise(source: Source): void {
    for (const reader of [...this.#former.keys()].reverse()) {
      if (reader.bookmark.id !== source.id || this.#truncated.has(reader)) continue;
      if (!this.#continues(source, this.#headOf(source), reader)) continue;
      this.#attach(source, reader);
      return;
    }
  }

  /** Leaves it without a reader while it is empty, or may be a copy that is being made. */
  identify(source: Source, now: number, start: 'beginning' | 'end' | undefined): void {
    const head = this.#headOf(source);
    if (this.#config.compression === 'gzip' && !source.isGzip)
      throw new Error('it is not gzip; to read both kinds, set compression: auto');
    source.isChanged = head.length > 0;
    if (head.length === 0) return;
    const original = this.#originalOf(source, head, now);
    if (original) this.#adopt(source, original);
    else if (start || !this.#mayBeCopy(source, head, now)) {
      const bookmark = { id: source.id, path: source.path, head, stored: START, packedAt: 0, plainAt: 0 };
      const reader = new Reader(bookmark, this.#outlet);
      if (start === 'end') this.#skipToEnd(source, reader);
      this.#attach(source, reader);
    }
  }

  /** After a rename too. */
  name(source: Source): void {
    const reader = this.readers.get(source);
    if (!reader) return;
    reader.bookmark.id = source.id;
    reader.bookmark.path = source.path;
    reader.attributes = fileAttributes(source, this.#config);
  }

  #headOf(source: Source): Buffer {
    return source.head(this.#config.fingerprint_size, this.#mayBeGzip);
  }

  #continues(source: Source, head: Buffer, reader: Reader): boolean {
    if (!startsWith(head, reader.bookmark.head.subarray(0, this.#config.fingerprint_size))) return false;
    if (hasTail(source, reader)) return true;
    const { on_truncate: policy } = this.#config;
    if (policy === 'read_new') this.#skipToEnd(source, reader);
    return policy !== 'read_whole_file';
  }

  #originalOf(source: Source, head: Buffer, now: number): Reader | undefined {
    const isTelling = source.isGzip || head.length === this.#config.fingerprint_size;
    const isLikely = (goneAt: number): boolean => isTelling || now - goneAt < SHORT_TEXT_MS;
    for (const [other, reader] of this.readers) {
      if (other.lostAt === undefined || !isLikely(other.lostAt) || !isCopyOf(source, head, reader)) continue;
      this.readers.delete(other);
      return reader;
    }
    for (const [reader, goneAt = now] of [...this.#former].reverse())
      if (reader.bookmark.id !== source.id && isLikely(goneAt) && isCopyOf(source, head, reader)) return reader;
    return undefined;
  }

  #mayBeCopy(source: Source, head: Buffer, now: number): boolean {
    if (now - source.changedAt >= COPY_QUIET_MS || now - source.foundAt >= COPY_MOST_MS) return false;
    for (const [other, { bookmark }] of this.readers)
      if ((source.isGzip || source.size <= other.size) && startAlike(head, bookmark.head)) return true;
    return false;
  }

  #adopt(source: Source, reader: Reader): void {
    // Places in a compressed file mean nothing in another.
    reader.packedAt = reader.plainAt = reader.inflatedSize = reader.bookmark.packedAt = reader.bookmark.plainAt = 0;
    if (!source.isGzip && source.size < reader.tailEnd) {
      reader.flush(true);
      reader.bookmark.head = this.#headOf(source);
      this.#skipToEnd(source, reader);
    }
    this.#attach(source, reader);
  }

  #skipToEnd(source: Source, reader: Reader): void {
    const { size } = source;
    if (source.isGzip) reader.bookmark.packedAt = size;
    else {
      const length = Math.min(size, TAIL_BYTES);
      const tail = Buffer.from(source.read(size - length, length));
      reader.bookmark.stored = { offset: size, records: reader.records, tail, tailEnd: size };
    }
    reader.rewind();
  }

  #attach(source: Source, reader: Reader): void {
    this.#former.delete(reader);
    this.#truncated.delete(reader);
    this.readers.set(source, reader);
    source.isChanged = false;
    this.name(source);
    this.#outlet.context.log.debug('Reading a file', { path: source.path, offset: reader.position });
  }
}
