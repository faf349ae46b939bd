// The timed work of a disk log: it saves the checkpoint, deletes spent segments, notices files that someone else has
// deleted, and closes the files of a log that is idle.
import { join } from 'node:path';
import type { Clock, Timer } from '../../base/clock.ts';
import { isDiskFull } from '../../base/file-system.ts';
import { MAX_EDGES, type Progress } from './checkpoint.ts';
import type { EntryCache } from './entry-cache.ts';
import type { Segment } from './format.ts';
import type { LogBacklog } from './log-backlog.ts';
import type { LogEvents } from './log-events.ts';
import type { FolderOptions, LogFolder } from './log-folder.ts';
import type { LogWriter } from './log-writer.ts';
import { fitted, isFirstSpent, takeSpent } from './spent.ts';
import type { Extent } from './store.ts';

const TICK_MS = 1000;
/** A folder of very many segments is listed less often than at each tick. */
const SEGMENTS_LISTED_PER_TICK = 4096;

export interface UpkeepOptions extends FolderOptions {
  readonly clock: Clock;
  readonly events: LogEvents;
  readonly cache: EntryCache;
}

export interface LogParts {
  readonly files: LogFolder;
  readonly writer: LogWriter;
  readonly stored: LogBacklog;
  readonly segments: Segment[];
  /** The position after the last synced entry. */
  end(): Extent;
  isCommitting(): boolean;
}

export class LogUpkeep {
  readonly #options: UpkeepOptions;
  readonly #log: LogParts;
  /** Spent segments that have left the log's list, and whose files are still there. */
  readonly #undeleted = new Set<Segment>();
  /** Segments that were found deleted before they were spent. */
  readonly #missing = new WeakSet<Segment>();
  #isSaved = true;
  #isSynced = true;
  #ticksToList = 0;
  #cleaning: Promise<void> | undefined;
  #turnTimer: Timer | undefined;
  #tickTimer: Timer | undefined;
  #isStopped = false;

  constructor(options: UpkeepOptions, log: LogParts) {
    this.#options = options;
    this.#log = log;
  }

  get hasUndeleted(): boolean {
    return this.#undeleted.size > 0;
  }

  /** Has the log's progress saved at the end of this turn, and synced within a second. */
  changed(): void {
    this.#isSaved = false;
    this.#isSynced = false;
    this.cached();
  }

  /** Has the cache trimmed at the end of this turn. By then the reader has taken what passes straight through. */
  cached(): void {
    if (this.#isStopped) return;
    this.#turnTimer ??= this.#options.clock.after(0, this.#endTurn);
    this.#tickLater();
  }

  /** Lists the log's folder. Entries whose segments are gone are counted as lost, unless they are in memory. */
  findDeleted(): void {
    const { fs, folder, events } = this.#options;
    const { files, writer, stored, segments } = this.#log;
    const names = new Set(fs.list(folder));
    this.#ticksToList = names.size / SEGMENTS_LISTED_PER_TICK;
    const gone = new Set(segments.filter((segment) => !names.has(segment.name) && !this.#missing.has(segment)));
    if (!files.noticeDeletion(names) && gone.size === 0) return;
    events.deleted?.(folder);
    for (const segment of gone) this.#missing.add(segment);
    if (writer.segment && gone.has(writer.segment)) writer.sealSoon();
    for (let first = 0, last = 0; first < segments.length; first = ++last) {
      if (!gone.has(segments[first])) continue;
      while (gone.has(segments[last + 1])) last++;
      stored.reads.countLost(segments[first].firstSeq, segments[last + 1]?.firstSeq ?? this.#log.end().entries);
    }
    this.changed();
  }

  async stop(): Promise<void> {
    this.#isStopped = true;
    this.#turnTimer?.cancel();
    this.#tickTimer?.cancel();
    await this.#cleaning;
  }

  /** The checkpoint is synced first, or the deleted segments would look lost after a power cut. */
  async cleanUp(): Promise<void> {
    const { fs, folder, events } = this.#options;
    const { files, writer, segments } = this.#log;
    const progress = this.#progress();
    this.#isSynced = true;
    for (const segment of takeSpent(segments, writer.segment, progress)) this.#undeleted.add(segment);
    if (!files.isPrepared && this.#undeleted.size + segments.length === 0) return;
    if (!(await this.checkpoint(progress))) return;
    // Write the checkpoint's other slot too. If the first is damaged, recovery must not expect the deleted segments.
    files.save(this.#progress());
    const failed = (error: Error): void => events.failed(folder, 'clean', error);
    for (const segment of this.#undeleted)
      await fs.remove(join(folder, segment.name)).then(() => this.#undeleted.delete(segment), failed);
    if (files.isPrepared) await files.keepSpare().catch(failed);
  }

  /** Syncs the checkpoint, and returns whether spent segments may be deleted. */
  async checkpoint(progress = this.#progress()): Promise<boolean> {
    try {
      await this.#log.files.saveDurably(progress);
      return true;
    } catch (error) {
      this.#isSynced = false;
      this.#options.events.failed(this.#options.folder, 'checkpoint', error as Error);
      // Only deleting can make room on a full disk. A false report of loss is better than a queue that never drains.
      return isDiskFull(error);
    }
  }

  #progress(): Progress {
    const { stored, segments } = this.#log;
    const end = this.#log.end();
    const oldest = stored.oldest ?? end;
    stored.released.dropBelow(oldest.entries);
    return { oldest, end, released: fitted(stored.released, segments, end) };
  }

  readonly #endTurn = (): void => {
    const { files, writer, stored, segments } = this.#log;
    this.#turnTimer = undefined;
    this.#options.cache.trim(this.#options.clock.now());
    // Choosing among too many ranges is slow, so that is left to the tick.
    if (this.#isSaved || stored.released.edges.length > MAX_EDGES) return;
    this.#isSaved = true;
    const progress = this.#progress();
    files.save(progress);
    if (isFirstSpent(segments, writer.segment, progress)) this.#startCleanUp();
  };

  #tickLater(): void {
    if (this.#tickTimer || this.#isStopped) return;
    const end = this.#log.end();
    this.#tickTimer = this.#options.clock.after(TICK_MS, () => this.#tick(end));
  }

  /** Runs each second for as long as the log has a segment or an open file. */
  #tick(endBefore: Extent): void {
    const { clock, cache, events, folder } = this.#options;
    const { files, writer, stored, segments } = this.#log;
    this.#tickTimer = undefined;
    cache.trim(clock.now());
    try {
      if (--this.#ticksToList <= 0) this.findDeleted();
    } catch (error) {
      events.failed(folder, 'read', error as Error);
    }
    if (!this.#log.isCommitting() && this.#log.end() === endBefore) {
      // An empty log gives its last segment's space back too.
      if (stored.oldest) writer.rest();
      else writer.seal();
    }
    const hasWork = !this.#isSynced || this.hasUndeleted || (segments.length > 0 && !stored.oldest);
    if (hasWork) this.#startCleanUp();
    else if (!this.#cleaning) files.close();
    if (this.#cleaning || segments.length > 0) this.#tickLater();
  }

  #startCleanUp(): void {
    this.#cleaning ??= this.cleanUp().finally(() => {
      this.#cleaning = undefined;
      const { writer, segments } = this.#log;
      // After a failure, the next tick tries again.
      if (!this.hasUndeleted && isFirstSpent(segments, writer.segment, this.#progress())) this.changed();
    });
  }
}
