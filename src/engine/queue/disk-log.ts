// An append-only log in segment files (format.ts), with a checkpoint (checkpoint.ts) of which entries were released.
// The reader releases an entry when it is delivered, parked or dead-lettered.
// A segment is spent when all of its entries are released.
//
// - An append is reported done only after the fdatasync that covers it, and after its file's folder was synced.
//   One sync runs at a time, and covers everything appended while the last one ran. No delay is added.
// - A failed write or sync fails its whole group, and that segment is never written again.
// - Only synced entries come out. While the reader keeps up they come from memory; a backlog is read in order,
//   a chunk at a time, so memory does not grow with it.
// - An entry stays until it is released. A spent segment is deleted once the checkpoint says so durably.
//   A deletion that fails is tried again. Draining needs no free space.
// - It opens whatever state its files are in (recovery.ts). Damage is saved, counted exactly and stepped over.
// - After a crash, what was released in the last turn of the event loop may come out again; after a power loss,
//   what was released in the last second.

import { join } from 'node:path';
import type { Clock, Timer } from '../../base/clock.ts';
import { Fifo } from '../../base/fifo.ts';
import { isDiskFull } from '../../base/file-system.ts';
import { lease, releaseBuffer, retainBuffer } from '../../otlp/lease.ts';
import { plainSize } from '../../otlp/payload.ts';
import type { Progress } from './checkpoint.ts';
import { compactEntry } from './compact-entry.ts';
import { encodeMetadata, entryAt, type LogEntry, type Segment } from './format.ts';
import { type FolderOptions, LogFolder } from './log-folder.ts';
import { type Hole, isHole, LogReader } from './log-reader.ts';
import { LogWriter, type Written } from './log-writer.ts';
import type { RangeSet } from './range-set.ts';
import { repairTail, type Survey, survey } from './recovery.ts';
import { isFirstSpent, takeSpent } from './spent.ts';
import { type Entry, type Extent, extentOf, minus, NOTHING, plus, type Store } from './store.ts';

export interface LogEvents {
  lost(folder: string, extent: Extent, savedCopies: string[]): void;
  /** Each is tried again: a write with the next entry, and the others after a second. */
  failed(folder: string, action: 'read' | 'write' | 'checkpoint' | 'clean', error: Error): void;
  recovered(folder: string, found: { backlog: Extent; tornBytes: number; hadCheckpoint: boolean }): void;
  synced(elapsedMs: number): void;
}

export interface DiskLogOptions extends FolderOptions {
  readonly clock: Clock;
  readonly events: LogEvents;
  readonly segmentBytes: number;
  /** How many bytes of new entries may wait in memory for the reader. Later ones are read back from the disk. */
  readonly cacheBytes: number;
  readonly readBytes: number;
}

interface Append {
  readonly entry: Entry;
  readonly metadata: Buffer;
  readonly done: (error?: Error) => void;
}

const CLEAN_UP_EVERY_MS = 1000;
const READ_RETRY_MS = 1000;

export class DiskLog implements Store {
  backlog: Extent;
  onChange = (): void => {};
  readonly #options: DiskLogOptions;
  readonly #folder: LogFolder;
  readonly #writer: LogWriter;
  readonly #reader: LogReader;
  readonly #segments: Segment[];
  /** Spent segments that have left `#segments`, and whose files are still there. */
  readonly #undeleted = new Set<Segment>();
  readonly #released: RangeSet;
  /** The position after the last synced entry, and after the last one that was brought into memory. */
  #end: Extent;
  #loaded: Extent;
  readonly #unreleased = new Map<number, LogEntry>();
  readonly #unread = new Fifo<LogEntry>();
  #unreadBytes = 0;
  #appends: Append[] = [];
  #committing: Promise<void> | undefined;
  #reading: Promise<void> | undefined;
  #cleaning: Promise<void> | undefined;
  #saveTimer: Timer | undefined;
  #cleanUpTimer: Timer | undefined;
  #readRetry: Timer | undefined;
  #isClosed = false;

  private constructor(options: DiskLogOptions, found: Survey) {
    this.#options = options;
    this.#segments = found.segments;
    this.#released = found.released;
    this.#end = found.end;
    this.#loaded = found.oldest;
    this.backlog = minus(found.end, found.oldest);
    this.#folder = new LogFolder(options, found.saved);
    this.#writer = new LogWriter(options, found.segments);
    this.#reader = new LogReader(options.fs, options.folder, found.segments, found.oldest);
  }

  static async open(options: DiskLogOptions): Promise<DiskLog> {
    const { fs, folder, events } = options;
    const found = await survey(fs, folder);
    const log = new DiskLog(options, found);
    let tornBytes = 0;
    try {
      tornBytes = await repairTail(fs, folder, found);
      await log.#folder.prepare();
      // Once a newer segment exists, recovery no longer looks at this one's tail, so record now what was torn.
      if (found.segments.length > 0) await log.#checkpoint(found);
    } catch (error) {
      events.failed(folder, 'write', error as Error);
    }
    if (found.segments.length > 0) {
      events.recovered(folder, { backlog: log.backlog, tornBytes, hadCheckpoint: found.saved !== undefined });
      log.#scheduleCheckpoint();
    }
    return log;
  }

  get oldestAt(): number | undefined {
    return this.#unreleased.values().next().value?.enqueuedAt;
  }

  get hasUnread(): boolean {
    return this.#unread.length > 0 || this.#loaded.entries < this.#end.entries;
  }

  append(entry: Entry, done: (error?: Error) => void): void {
    try {
      if (this.#isClosed) throw new Error('the queue is closed');
      this.#appends.push({ entry, metadata: encodeMetadata(entry.metadata), done });
    } catch (error) {
      done(error as Error);
      return;
    }
    this.backlog = plus(this.backlog, extentOf(entry));
    retainBuffer(entry.payload);
    this.#committing ??= this.#commitAll();
  }

  async probe(bytes: number): Promise<boolean> {
    return !this.#isClosed && this.#folder.probe(bytes);
  }

  next(): Entry | undefined {
    const entry = this.#unread.shift();
    if (entry) this.#unreadBytes -= plainSize(entry.payload);
    const isBehind = this.#loaded.entries < this.#end.entries;
    if (isBehind && this.#unreadBytes < this.#options.readBytes && !this.#readRetry && !this.#isClosed) {
      this.#reading ??= this.#read();
    }
    return entry;
  }

  release(entry: Entry): void {
    const seq = (entry as LogEntry).before.entries;
    if (this.#isClosed || !this.#unreleased.delete(seq)) return;
    this.#released.add(seq, seq + 1);
    this.#shrink(extentOf(entry));
    releaseBuffer(entry.payload);
    this.#scheduleCheckpoint();
  }

  rewind(): void {
    this.#unread.takeAll();
    this.#unreadBytes = 0;
    for (const entry of [...this.#unreleased.values()]) this.#makeReadable(entry);
  }

  async close(): Promise<void> {
    if (this.#isClosed) return;
    this.#isClosed = true;
    await Promise.all([this.#committing, this.#reading, this.#cleaning]);
    for (const timer of [this.#saveTimer, this.#cleanUpTimer, this.#readRetry]) timer?.cancel();
    this.#writer.seal();
    await this.#cleanUp();
    this.#folder.close();
  }

  async destroy(): Promise<void> {
    await this.close();
    if (this.backlog.entries > 0 || this.#undeleted.size > 0) return;
    await this.#folder
      .remove()
      .catch((error: Error) => this.#options.events.failed(this.#options.folder, 'clean', error));
  }

  async #commitAll(): Promise<void> {
    // Lets the rest of this turn's appends join the group.
    await undefined;
    while (this.#appends.length > 0) {
      const appends = this.#appends;
      this.#appends = [];
      let end = this.#end;
      const group = appends.map(({ entry, metadata }) => {
        const before = end;
        end = plus(before, extentOf(entry));
        return { entry: entryAt(entry, before), metadata };
      });
      const startedAt = this.#options.clock.now();
      let written: Written;
      try {
        if (!this.#folder.isPrepared) await this.#folder.prepare();
        written = await this.#writer.commit(group);
      } catch (error) {
        this.#failAll(appends, error as Error);
        continue;
      }
      this.#options.events.synced(this.#options.clock.now() - startedAt);
      this.#publish(group, written, end);
      for (const { done } of appends) done();
      for (const { entry } of appends) releaseBuffer(entry.payload);
      this.onChange();
    }
    this.#committing = undefined;
  }

  /** Later appends fail too, so that a stream that writes its data again keeps its order. */
  #failAll(group: Append[], error: Error): void {
    const appends = [...group, ...this.#appends];
    this.#appends = [];
    this.#options.events.failed(this.#options.folder, 'write', error);
    for (const { entry } of appends) this.#shrink(extentOf(entry));
    for (const { done } of appends) done(error);
    for (const { entry } of appends) releaseBuffer(entry.payload);
    this.#scheduleCheckpoint();
    this.onChange();
  }

  #publish(group: readonly { entry: LogEntry }[], { segment, offsets }: Written, end: Extent): void {
    if (segment !== this.#segments.at(-1)) this.#segments.push(segment);
    segment.size = offsets[offsets.length - 1];
    const isCaughtUp = !this.#reading && this.#loaded.entries === this.#end.entries;
    this.#end = end;
    for (let i = 0; isCaughtUp && i < group.length && this.#unreadBytes < this.#options.cacheBytes; i++) {
      this.#reader.skip(group[i].entry, segment, offsets[i]);
      this.#loaded = this.#reader.position;
      retainBuffer(group[i].entry.payload);
      this.#makeReadable(group[i].entry);
    }
    this.#scheduleCheckpoint();
  }

  #makeReadable(entry: LogEntry): void {
    this.#unreleased.set(entry.before.entries, entry);
    this.#unread.push(entry);
    this.#unreadBytes += plainSize(entry.payload);
  }

  async #read(): Promise<void> {
    const { events, folder, clock, readBytes } = this.#options;
    try {
      const chunk = await this.#reader.read(this.#end, readBytes);
      // The entries share one buffer, so lease all of them before any is released.
      for (const found of chunk) if (!isHole(found)) lease(found.payload);
      for (const found of chunk) {
        if (isHole(found)) await this.#stepOver(found);
        else if (!this.#released.has(found.before.entries)) this.#makeReadable(compactEntry(found));
        else {
          this.#shrink(extentOf(found));
          releaseBuffer(found.payload);
        }
      }
      this.#loaded = this.#reader.position;
      this.#scheduleCheckpoint();
    } catch (error) {
      events.failed(folder, 'read', error as Error);
      this.#readRetry = clock.after(READ_RETRY_MS, () => {
        this.#readRetry = undefined;
        this.onChange();
      });
    }
    this.#reading = undefined;
    this.onChange();
  }

  async #stepOver(hole: Hole): Promise<void> {
    const extent = minus(hole.to, hole.from);
    if (!this.#released.covers(hole.from.entries, hole.to.entries)) {
      this.#options.events.lost(this.#options.folder, extent, await this.#reader.saveDamagedBytes(hole));
      this.#released.add(hole.from.entries, hole.to.entries);
    }
    this.#shrink(extent);
  }

  /** Damage can leave items and bytes unaccounted for, and they must not count against the quota for ever. */
  #shrink(extent: Extent): void {
    this.backlog = this.backlog.entries === extent.entries ? NOTHING : minus(this.backlog, extent);
  }

  #progress(): Progress {
    const first = this.#unreleased.values().next().value?.before;
    const oldest = first && first.entries < this.#loaded.entries ? first : this.#loaded;
    this.#released.dropBelow(oldest.entries);
    return { oldest, end: this.#end, released: this.#released };
  }

  #scheduleCheckpoint(): void {
    if (this.#isClosed) return;
    const { clock } = this.#options;
    this.#saveTimer ??= clock.after(0, () => {
      this.#saveTimer = undefined;
      const progress = this.#progress();
      this.#folder.save(progress);
      if (isFirstSpent(this.#segments, this.#writer.segment, progress)) this.#startCleanUp();
    });
    const end = this.#end;
    this.#cleanUpTimer ??= clock.after(CLEAN_UP_EVERY_MS, () => {
      this.#cleanUpTimer = undefined;
      const isIdle = this.backlog.entries === 0 && !this.#committing;
      // An idle log gives its last segment's space back too.
      if (isIdle && this.#end === end) this.#writer.seal();
      else if (isIdle) this.#scheduleCheckpoint();
      this.#startCleanUp();
    });
  }

  #startCleanUp(): void {
    if (this.#isClosed) return;
    this.#cleaning ??= this.#cleanUp().finally(() => {
      this.#cleaning = undefined;
      if (this.#undeleted.size > 0 || isFirstSpent(this.#segments, this.#writer.segment, this.#progress()))
        this.#scheduleCheckpoint();
    });
  }

  /** The checkpoint is synced first, or the deleted segments would look lost after a power cut. */
  async #cleanUp(): Promise<void> {
    const { fs, folder, events } = this.#options;
    const progress = this.#progress();
    for (const segment of takeSpent(this.#segments, this.#writer.segment, progress)) this.#undeleted.add(segment);
    if (!this.#folder.isPrepared && this.#undeleted.size === 0) return;
    if (!(await this.#checkpoint(progress))) return;
    // Write the checkpoint's other slot too. If the first is damaged, recovery must not expect the deleted segments.
    this.#folder.save(this.#progress());
    const failed = (error: Error): void => events.failed(folder, 'clean', error);
    for (const segment of this.#undeleted)
      await fs.remove(join(folder, segment.name)).then(() => this.#undeleted.delete(segment), failed);
    if (this.#folder.isPrepared) await this.#folder.keepSpare().catch(failed);
  }

  /** Syncs the checkpoint, and returns whether spent segments may be deleted. */
  async #checkpoint(progress: Progress): Promise<boolean> {
    try {
      await this.#folder.saveDurably(progress);
      return true;
    } catch (error) {
      this.#options.events.failed(this.#options.folder, 'checkpoint', error as Error);
      // Only deleting can make room on a full disk. A false report of loss is better than a queue that never drains.
      return isDiskFull(error);
    }
  }
}
