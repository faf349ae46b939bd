import type { Clock } from '../../base/clock.ts';
import { hasCode } from '../../base/errors.ts';
import { sleepOn } from '../../base/wait.ts';
import { releaseBuffer, retainBuffer } from '../../otlp/lease.ts';
import { EntryCache } from './entry-cache.ts';
import { encodeMetadata, entryAt, type LogEntry, SEGMENT_HEADER_BYTES, type Segment } from './format.ts';
import { LogBacklog } from './log-backlog.ts';
import type { LogEvents } from './log-events.ts';
import { type FolderOptions, LogFolder } from './log-folder.ts';
import { LogUpkeep } from './log-upkeep.ts';
import { LogWriter, type PendingRecord, type Written } from './log-writer.ts';
import { repairTail, type Survey, survey } from './recovery.ts';
import type { Removals } from './removals.ts';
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
  /** Tries again when `destroy` fails. */
  readonly removals?: Removals;
}

interface Append {
  readonly entry: Entry;
  readonly metadata: Buffer;
  readonly done: (error?: Error) => void;
}

/** After a deletion, a commit waits for the `rm -r` to end, and for the storage to make its directory again. */
const REMAKE = { afterMs: 250, attempts: 6 };

export class DiskLog implements Store {
  onChange = (): void => {};
  readonly #options: DiskLogOptions;
  readonly #folder: LogFolder;
  readonly #writer: LogWriter;
  readonly #upkeep: LogUpkeep;
  readonly #stored: LogBacklog;
  readonly #segments: Segment[];
  /** The position after the last synced entry. */
  #end: Extent;
  /** What was appended and is not synced yet. */
  #unsynced = NOTHING;
  #appends: Append[] = [];
  #committing: Promise<void> | undefined;
  #isClosed = false;

  private constructor(options: DiskLogOptions, found: Survey, runs: Run[]) {
    this.#options = options;
    this.#segments = found.segments;
    this.#end = found.end;
    this.#folder = new LogFolder(options, found.saved);
    this.#writer = new LogWriter(options, found.segments);
    const { segments } = found;
    const cache = options.cache ?? new EntryCache();
    const changed = (): void => {
      this.#upkeep.changed();
      this.onChange();
    };
    this.#stored = new LogBacklog({ ...options, segments, cache, changed }, found, runs);
    this.#upkeep = new LogUpkeep(
      { ...options, cache },
      {
        files: this.#folder,
        writer: this.#writer,
        stored: this.#stored,
        segments,
        end: () => this.#end,
        isCommitting: () => this.#committing !== undefined,
      },
    );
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
      if (found.segments.length > 0) await log.#upkeep.checkpoint();
    } catch (error) {
      events.failed(folder, 'write', error as Error);
    }
    if (found.segments.length > 0) {
      events.recovered(folder, { backlog: log.backlog, tornBytes, hadCheckpoint: found.saved !== undefined });
      log.#upkeep.changed();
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
    if (this.#isClosed) return false;
    try {
      this.#upkeep.findDeleted();
    } catch {
      return false;
    }
    return this.#folder.probe(bytes);
  }

  next(): Entry | undefined {
    return this.#stored.next();
  }

  nextNewest(since: number): Entry | undefined {
    return this.#stored.nextNewest(since);
  }

  putBack(entry: Entry): void {
    if (!this.#isClosed && this.#stored.putBack(entry)) this.#upkeep.cached();
  }

  release(entry: Entry): void {
    if (!this.#isClosed && this.#stored.release(entry)) this.#upkeep.changed();
  }

  rewind(): void {
    if (this.#isClosed) return;
    this.#stored.rewind();
    if (this.hasUnread) this.#upkeep.cached();
  }

  async close(): Promise<void> {
    if (this.#isClosed) return;
    this.#isClosed = true;
    await Promise.all([this.#committing, this.#stored.close(), this.#upkeep.stop()]);
    this.#writer.seal();
    await this.#upkeep.cleanUp();
    this.#folder.close();
  }

  async destroy(): Promise<void> {
    await this.close();
    if (this.backlog.entries > 0 || (await this.#remove())) return;
    this.#options.removals?.retry(this.#options.folder, () => this.#remove());
  }

  /** Returns whether the files are gone. */
  async #remove(): Promise<boolean> {
    try {
      if (this.#upkeep.hasUndeleted) await this.#upkeep.cleanUp();
      this.#folder.close();
      if (this.#upkeep.hasUndeleted) return false;
      await this.#folder.remove();
      return true;
    } catch (error) {
      this.#options.events.failed(this.#options.folder, 'clean', error as Error);
      return false;
    }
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
        written = await this.#commit(group);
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

  async #commit(group: readonly PendingRecord[]): Promise<Written> {
    for (let attempt = 0; ; attempt++) {
      try {
        if (!this.#folder.isPrepared) await this.#folder.prepare();
        return await this.#writer.commit(group);
      } catch (error) {
        if (!hasCode(error, 'ENOENT') || attempt === REMAKE.attempts || this.#isClosed) throw error;
      }
      await sleepOn(this.#options.clock, REMAKE.afterMs);
      this.#upkeep.findDeleted();
    }
  }

  /** Later appends fail too, so that a stream that writes its data again keeps its order. */
  #failAll(group: Append[], error: Error): void {
    const appends = [...group, ...this.#appends];
    this.#appends = [];
    this.#options.events.failed(this.#options.folder, 'write', error);
    for (const { entry } of appends) this.#unsynced = minus(this.#unsynced, extentOf(entry));
    for (const { done } of appends) done(error);
    for (const { entry } of appends) releaseBuffer(entry.payload);
    this.#upkeep.changed();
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
    this.#upkeep.changed();
  }
}
