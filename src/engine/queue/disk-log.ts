// An append-only log in segment files (format.ts), with a checkpoint (checkpoint.ts) of which entries were released.
// The reader releases an entry when it is delivered, parked or dead-lettered.
// A segment is spent when all of its entries are released.
//
// - An append is reported done only after the fdatasync that covers it, and after its file's folder was synced.
//   One sync runs at a time, and covers everything appended while the last one ran. No delay is added.
// - A failed write or sync fails its whole group, and that segment is never written again.
// - Only synced entries come out (log-backlog.ts). While the reader keeps up they come from memory; a backlog is read
//   from either end, a chunk at a time, so memory does not grow with it.
// - An entry stays until it is released. A spent segment is deleted once the checkpoint says so durably.
//   A deletion that fails is tried again. Draining needs no free space.
// - It opens whatever state its files are in (recovery.ts). Damage is saved, counted exactly and stepped over.
// - After a crash, what was released in the last turn of the event loop may come out again; after a power loss,
//   what was released in the last second.

import { join } from 'node:path';
import type { Clock, Timer } from '../../base/clock.ts';
import { isDiskFull } from '../../base/file-system.ts';
import { releaseBuffer, retainBuffer } from '../../otlp/lease.ts';
import { MAX_EDGES, type Progress } from './checkpoint.ts';
import { EntryCache } from './entry-cache.ts';
import { encodeMetadata, entryAt, type LogEntry, SEGMENT_HEADER_BYTES, type Segment } from './format.ts';
import { LogBacklog } from './log-backlog.ts';
import type { LogEvents } from './log-events.ts';
import { type FolderOptions, LogFolder } from './log-folder.ts';
import { LogWriter, type Written } from './log-writer.ts';
import { repairTail, type Survey, survey } from './recovery.ts';
import { fitted, isFirstSpent, takeSpent } from './spent.ts';
import { type Entry, type Extent, extentOf, minus, NOTHING, plus, type Store } from './store.ts';
import { storedRuns } from './stored-runs.ts';
import type { Mark, Run } from './unread-runs.ts';

export interface DiskLogOptions extends FolderOptions {
  readonly clock: Clock;
  readonly events: LogEvents;
  readonly segmentBytes: number;
  /** The cache that the thread's logs share. Without it, the log has one of its own. */
  readonly cache?: EntryCache;
  /** Whether new entries wait in the cache for the reader. If not, they are read back from the disk. */
  readonly cachesAppends: boolean;
  /** The most that one read takes, unless a record is larger. */
  readonly readBytes: number;
}

interface Append {
  readonly entry: Entry;
  readonly metadata: Buffer;
  readonly done: (error?: Error) => void;
}

const CLEAN_UP_EVERY_MS = 1000;

export class DiskLog implements Store {
  onChange = (): void => {};
  readonly #options: DiskLogOptions;
  readonly #folder: LogFolder;
  readonly #writer: LogWriter;
  readonly #cache: EntryCache;
  readonly #stored: LogBacklog;
  readonly #segments: Segment[];
  /** Spent segments that have left `#segments`, and whose files are still there. */
  readonly #undeleted = new Set<Segment>();
  /** The position after the last synced entry. */
  #end: Extent;
  /** What was appended and is not synced yet. */
  #unsynced = NOTHING;
  #appends: Append[] = [];
  #committing: Promise<void> | undefined;
  #cleaning: Promise<void> | undefined;
  #saveTimer: Timer | undefined;
  #cleanUpTimer: Timer | undefined;
  #isClosed = false;

  private constructor(options: DiskLogOptions, found: Survey, runs: Run[]) {
    this.#options = options;
    this.#segments = found.segments;
    this.#end = found.end;
    this.#folder = new LogFolder(options, found.saved);
    this.#writer = new LogWriter(options, found.segments);
    this.#cache = options.cache ?? new EntryCache();
    const changed = (): void => {
      this.#scheduleCheckpoint();
      this.onChange();
    };
    this.#stored = new LogBacklog({ ...options, segments: found.segments, cache: this.#cache, changed }, found, runs);
  }

  static async open(options: DiskLogOptions): Promise<DiskLog> {
    const { fs, folder, events } = options;
    const found = await survey(fs, folder);
    const log = new DiskLog(options, found, await storedRuns(fs, folder, found));
    let tornBytes = 0;
    try {
      tornBytes = await repairTail(fs, folder, found);
      await log.#folder.prepare();
      // Once a newer segment exists, recovery no longer looks at this one's tail, so record now what was torn.
      if (found.segments.length > 0) await log.#checkpoint(log.#progress());
    } catch (error) {
      events.failed(folder, 'write', error as Error);
    }
    if (found.segments.length > 0) {
      events.recovered(folder, { backlog: log.backlog, tornBytes, hadCheckpoint: found.saved !== undefined });
      log.#scheduleCheckpoint();
    }
    return log;
  }

  get backlog(): Extent {
    return plus(plus(this.#stored.unread.total, this.#stored.givenOut), this.#unsynced);
  }

  get oldestAt(): number | undefined {
    return this.#stored.oldestAt;
  }

  get hasUnread(): boolean {
    return this.#stored.unread.total.entries > 0;
  }

  get unreadBytes(): number {
    return this.#stored.unread.total.bytes;
  }

  append(entry: Entry, done: (error?: Error) => void): void {
    try {
      if (this.#isClosed) throw new Error('the queue is closed');
      this.#appends.push({ entry, metadata: encodeMetadata(entry.metadata), done });
    } catch (error) {
      done(error as Error);
      return;
    }
    this.#unsynced = plus(this.#unsynced, extentOf(entry));
    retainBuffer(entry.payload);
    this.#committing ??= this.#commitAll();
  }

  async probe(bytes: number): Promise<boolean> {
    return !this.#isClosed && this.#folder.probe(bytes);
  }

  next(): Entry | undefined {
    return this.#stored.next();
  }

  nextNewest(since: number): Entry | undefined {
    return this.#stored.nextNewest(since);
  }

  putBack(entry: Entry): void {
    if (!this.#isClosed && this.#stored.putBack(entry)) this.#cache.trim(this.#options.clock.now());
  }

  release(entry: Entry): void {
    if (!this.#isClosed && this.#stored.release(entry)) this.#scheduleCheckpoint();
  }

  rewind(): void {
    if (this.#isClosed) return;
    this.#stored.rewind();
    if (this.hasUnread) this.#scheduleCheckpoint();
  }

  async close(): Promise<void> {
    if (this.#isClosed) return;
    this.#isClosed = true;
    await Promise.all([this.#committing, this.#stored.close(), this.#cleaning]);
    for (const timer of [this.#saveTimer, this.#cleanUpTimer]) timer?.cancel();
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
    for (const { entry } of appends) this.#unsynced = minus(this.#unsynced, extentOf(entry));
    for (const { done } of appends) done(error);
    for (const { entry } of appends) releaseBuffer(entry.payload);
    this.#scheduleCheckpoint();
    this.onChange();
  }

  #publish(group: readonly { entry: LogEntry }[], { segment, offsets }: Written, end: Extent): void {
    if (segment !== this.#segments.at(-1)) this.#segments.push(segment);
    let from: Mark = { position: this.#end, segment, offset: Math.max(segment.size, SEGMENT_HEADER_BYTES) };
    segment.size = offsets[offsets.length - 1];
    this.#unsynced = minus(this.#unsynced, minus(end, this.#end));
    this.#end = end;
    for (let i = 0; i < group.length; i++) {
      const to: Mark = {
        position: i + 1 < group.length ? group[i + 1].entry.before : end,
        segment,
        offset: offsets[i],
      };
      if (this.#options.cachesAppends && !this.#isClosed) {
        retainBuffer(group[i].entry.payload);
        this.#stored.addCached(group[i].entry, from, to);
      } else this.#stored.add(group[i].entry, from, to);
      from = to;
    }
    this.#scheduleCheckpoint();
  }

  #progress(): Progress {
    const oldest = this.#stored.oldest ?? this.#end;
    const { released } = this.#stored;
    released.dropBelow(oldest.entries);
    return { oldest, end: this.#end, released: fitted(released, this.#segments, this.#end) };
  }

  #scheduleCheckpoint(): void {
    if (this.#isClosed) return;
    const { clock } = this.#options;
    this.#saveTimer ??= clock.after(0, () => {
      this.#saveTimer = undefined;
      // The reader has had its turn, so what passes straight through is out of the cache by now, whatever its size.
      this.#cache.trim(clock.now());
      // Choosing among too many ranges is slow, so it is left to the clean-up, once a second.
      if (this.#stored.released.edges.length > MAX_EDGES) return;
      const progress = this.#progress();
      this.#folder.save(progress);
      if (isFirstSpent(this.#segments, this.#writer.segment, progress)) this.#startCleanUp();
    });
    const end = this.#end;
    this.#cleanUpTimer ??= clock.after(CLEAN_UP_EVERY_MS, () => {
      this.#cleanUpTimer = undefined;
      this.#cache.trim(clock.now());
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
