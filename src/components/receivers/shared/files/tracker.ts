// Gives each file its reader, by the table in identity.ts, and remembers the readers of files that have gone.
import { fileAttributes } from './attributes.ts';
import { type FileBookmark, START } from './bookmarks.ts';
import type { FileConfig } from './config.ts';
import type { FollowedFile } from './followed-file.ts';
import { hasTail, isCopyOf, startAlike, startsWith } from './identity.ts';
import { FileReader, type ReaderContext, TAIL_BYTES } from './reader.ts';

/** Past this many files that have gone, the oldest is forgotten, and read again if it turns up. */
const MAX_FORMER = 1024;
/**
 * A short text, such as a daily "done", may appear again in an unrelated file. So a short file counts as a copy only if
 * it appears within this time after the original has gone.
 */
const SHORT_TEXT_MS = 5000;
/**
 * A file that looks like a copy in progress is not read while its original is still there. The wait ends when the copy
 * has not changed for COPY_QUIET_MS, or COPY_MAX_WAIT_MS after it was found.
 */
const COPY_QUIET_MS = 2000;
const COPY_MAX_WAIT_MS = 60_000;

export class FileTracker {
  readonly readers = new Map<FollowedFile, FileReader>();
  /** The readers whose files have gone, each with the time of that. Readers loaded from the last run have no time. */
  readonly #former = new Map<FileReader, number | undefined>();
  /** The readers whose files were truncated, so that their inodes hold another text. */
  readonly #truncated = new WeakSet<FileReader>();
  readonly #config: FileConfig;
  readonly #shared: ReaderContext;
  readonly #mayBeGzip: boolean;

  constructor(config: FileConfig, shared: ReaderContext, mayBeGzip: boolean) {
    this.#config = config;
    this.#shared = shared;
    this.#mayBeGzip = mayBeGzip;
  }

  get bookmarks(): FileBookmark[] {
    return [...this.#former.keys(), ...this.readers.values()].map((reader) => reader.bookmark);
  }

  load(bookmarks: readonly FileBookmark[]): void {
    for (const bookmark of bookmarks) this.#former.set(new FileReader(bookmark, this.#shared), undefined);
  }

  /**
   * Ends a poll. No copy was found for the readers that still have no file, so their unfinished records are flushed.
   */
  endPoll(): void {
    for (const [reader, goneAt] of this.#former) {
      reader.flush(true);
      if (goneAt === undefined) this.#former.set(reader, 0);
      if (this.#former.size > MAX_FORMER) this.#former.delete(reader);
    }
  }

  detach(file: FollowedFile, goneAt: number): void {
    const reader = this.readers.get(file);
    if (!reader) return;
    // The inode of a deleted file will be given to another.
    if (file.stats.nlink === 0n) reader.bookmark.id = '';
    this.#former.set(reader, goneAt);
    this.readers.delete(file);
  }

  /** Detaches a file's reader if the file no longer has the text that was read. */
  verify(file: FollowedFile, now: number): void {
    const reader = this.readers.get(file);
    if (!reader) return;
    const head = this.#headOf(file);
    if (this.#continues(file, head, reader)) {
      if (head.length > reader.bookmark.head.length) reader.bookmark.head = head;
      file.isChanged = false;
      return;
    }
    this.#shared.context.log.info('A file was truncated, and is read from its start', { path: file.path });
    this.detach(file, now);
    this.#truncated.add(reader);
    file.isChanged = true;
  }

  /** Gives a file its former reader, if the file was read in the last run or the globs have matched it before. */
  recognise(file: FollowedFile): void {
    for (const reader of [...this.#former.keys()].reverse()) {
      if (reader.bookmark.id !== file.id || this.#truncated.has(reader)) continue;
      if (!this.#continues(file, this.#headOf(file), reader)) continue;
      this.#attach(file, reader);
      return;
    }
  }

  /**
   * Gives an unknown file a reader: that of the file which it is a copy of, or else a new one. The file gets none while
   * it is empty, or while it may be a copy in progress.
   */
  identify(file: FollowedFile, now: number, start: 'beginning' | 'end' | undefined): void {
    const head = this.#headOf(file);
    if (this.#config.compression === 'gzip' && !file.isGzip)
      throw new Error('it is not gzip; to read both kinds, set compression: auto');
    file.isChanged = head.length > 0;
    if (head.length === 0) return;
    const original = this.#originalOf(file, head, now);
    if (original) this.#adopt(file, original);
    else if (start || !this.#mayBeCopy(file, head, now)) {
      const bookmark = { id: file.id, path: file.path, head, stored: START, packedAt: 0, plainAt: 0 };
      const reader = new FileReader(bookmark, this.#shared);
      if (start === 'end') this.#skipToEnd(file, reader);
      this.#attach(file, reader);
    }
  }

  /** Updates the bookmark and the attributes of a file's reader, when it is attached and after a rename. */
  updatePath(file: FollowedFile): void {
    const reader = this.readers.get(file);
    if (!reader) return;
    reader.bookmark.id = file.id;
    reader.bookmark.path = file.path;
    reader.attributes = fileAttributes(file, this.#config);
  }

  #headOf(file: FollowedFile): Buffer {
    return file.head(this.#config.fingerprint_size, this.#mayBeGzip);
  }

  #continues(file: FollowedFile, head: Buffer, reader: FileReader): boolean {
    if (!startsWith(head, reader.bookmark.head.subarray(0, this.#config.fingerprint_size))) return false;
    if (hasTail(file, reader)) return true;
    const { on_truncate: policy } = this.#config;
    if (policy === 'read_new') this.#skipToEnd(file, reader);
    return policy !== 'read_whole_file';
  }

  #originalOf(file: FollowedFile, head: Buffer, now: number): FileReader | undefined {
    const isDistinctive = file.isGzip || head.length === this.#config.fingerprint_size;
    const isLikely = (goneAt: number): boolean => isDistinctive || now - goneAt < SHORT_TEXT_MS;
    for (const [other, reader] of this.readers) {
      if (other.lostAt === undefined || !isLikely(other.lostAt) || !isCopyOf(file, head, reader)) continue;
      this.readers.delete(other);
      return reader;
    }
    for (const [reader, goneAt = now] of [...this.#former].reverse())
      if (reader.bookmark.id !== file.id && isLikely(goneAt) && isCopyOf(file, head, reader)) return reader;
    return undefined;
  }

  #mayBeCopy(file: FollowedFile, head: Buffer, now: number): boolean {
    if (now - file.changedAt >= COPY_QUIET_MS || now - file.foundAt >= COPY_MAX_WAIT_MS) return false;
    for (const [other, { bookmark }] of this.readers)
      if ((file.isGzip || file.size <= other.size) && startAlike(head, bookmark.head)) return true;
    return false;
  }

  #adopt(file: FollowedFile, reader: FileReader): void {
    // Offsets in one compressed file mean nothing in another.
    reader.packedAt = reader.plainAt = reader.inflatedSize = reader.bookmark.packedAt = reader.bookmark.plainAt = 0;
    if (!file.isGzip && file.size < reader.tailEnd) {
      reader.flush(true);
      reader.bookmark.head = this.#headOf(file);
      this.#skipToEnd(file, reader);
    }
    this.#attach(file, reader);
  }

  #skipToEnd(file: FollowedFile, reader: FileReader): void {
    const { size } = file;
    if (file.isGzip) reader.bookmark.packedAt = size;
    else {
      const length = Math.min(size, TAIL_BYTES);
      const tail = Buffer.from(file.read(size - length, length));
      reader.bookmark.stored = { offset: size, records: reader.records, tail, tailEnd: size };
    }
    reader.rewind();
  }

  #attach(file: FollowedFile, reader: FileReader): void {
    this.#former.delete(reader);
    this.#truncated.delete(reader);
    this.readers.set(file, reader);
    file.isChanged = false;
    this.updatePath(file);
    this.#shared.context.log.debug('Reading a file', { path: file.path, offset: reader.position });
  }
}
