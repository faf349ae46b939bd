// The write side of a disk log: one write and one fdatasync for each group of entries (a group commit).
import { join } from 'node:path';
import type { Clock } from '../../base/clock.ts';
import { type File, type FileSystem, isDiskFull } from '../../base/file-system.ts';
import { encodeRecord, type LogEntry, newSegment, type Segment, segmentHeader } from './format.ts';

/** A file of zeros that becomes a segment when the disk has no room for a new one. */
export const SPARE_NAME = 'spare';

export interface PendingRecord {
  readonly entry: LogEntry;
  readonly metadata: Buffer;
}

export interface Written {
  readonly segment: Segment;
  /** For each entry, the offset after its record. */
  readonly offsets: number[];
}

interface ActiveSegment {
  readonly segment: Segment;
  /** Undefined while the log is idle. */
  file: File | undefined;
}

/** Writes and syncs one group of records at a time. */
export class LogWriter {
  readonly #fs: FileSystem;
  readonly #clock: Clock;
  readonly #folder: string;
  readonly #segmentBytes: number;
  #ordinal: number;
  #active: ActiveSegment | undefined;
  #sealsSoon = false;

  constructor(
    options: { fs: FileSystem; clock: Clock; folder: string; segmentBytes: number },
    segments: readonly Segment[],
  ) {
    this.#fs = options.fs;
    this.#clock = options.clock;
    this.#folder = options.folder;
    this.#segmentBytes = options.segmentBytes;
    this.#ordinal = segments.reduce((next, segment) => Math.max(next, segment.ordinal + 1), 0);
  }

  /** The segment that may still grow. */
  get segment(): Segment | undefined {
    return this.#active?.segment;
  }

  /** Resolves once the group is durable. The caller then advances the segment's `size`, which lets readers see it. */
  async commit(group: readonly PendingRecord[]): Promise<Written> {
    if (this.#sealsSoon || (this.#active && this.#active.segment.size >= this.#segmentBytes)) this.seal();
    try {
      return await this.#commit(group, false);
    } catch (error) {
      if (!isDiskFull(error) || !this.#fs.list(this.#folder).includes(SPARE_NAME)) throw error;
      return this.#commit(group, true);
    }
  }

  /** The next group starts a new segment. */
  seal(): void {
    this.rest();
    this.#active = undefined;
    this.#sealsSoon = false;
  }

  /** As `seal`, but safe during a commit. */
  sealSoon(): void {
    this.#sealsSoon = true;
  }

  /** Closes the file. The next group opens it again. */
  rest(): void {
    if (!this.#active) return;
    this.#active.file?.close();
    this.#active.file = undefined;
  }

  async #commit(group: readonly PendingRecord[], useSpare: boolean): Promise<Written> {
    this.#active ??= this.#create(group[0].entry.before.entries, useSpare);
    const { segment } = this.#active;
    const file = this.#active.file ?? this.#reopen(this.#active);
    const isNew = segment.size === 0;
    const chunks = isNew ? [segmentHeader()] : [];
    let size = segment.size + (chunks[0]?.length ?? 0);
    const offsets = group.map(({ entry, metadata }, index) => {
      const [head, payload] = encodeRecord(entry, metadata, segment.salt, index === 0);
      chunks.push(head, payload);
      size += head.length + payload.length;
      return size;
    });
    try {
      file.write(chunks, segment.size);
      await file.sync();
      if (isNew) await this.#fs.syncFolder(this.#folder);
      if (file.isDeleted()) throw Object.assign(new Error(`${segment.name} was deleted`), { code: 'ENOENT' });
    } catch (error) {
      await this.#abandon(segment, file, useSpare);
      throw error;
    }
    return { segment, offsets };
  }

  #reopen(active: ActiveSegment): File {
    try {
      active.file = this.#fs.open(join(this.#folder, active.segment.name), 'update');
      return active.file;
    } catch (error) {
      this.seal();
      throw error;
    }
  }

  #create(firstSeq: number, useSpare: boolean): ActiveSegment {
    const segment = newSegment(firstSeq, this.#ordinal++, Math.floor(this.#clock.random() * 2 ** 32));
    const path = join(this.#folder, segment.name);
    if (useSpare) this.#fs.rename(join(this.#folder, SPARE_NAME), path);
    return { segment, file: this.#fs.open(path, useSpare ? 'update' : 'create') };
  }

  /** After a failed sync the kernel may call the lost pages clean, so the file is never written or synced again. */
  async #abandon(segment: Segment, file: File, wasSpare: boolean): Promise<void> {
    const path = join(this.#folder, segment.name);
    try {
      if (wasSpare) this.#fs.rename(path, join(this.#folder, SPARE_NAME));
      else if (segment.size > 0) file.truncate(segment.size);
      else await this.#fs.remove(path);
    } catch {
      // Records that stay behind cause duplicates at worst: the next segment takes over their sequence numbers.
    }
    this.seal();
  }
}
