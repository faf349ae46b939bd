// Follows the files that match a receiver's globs. Looking for files never waits for reading them, so a rotation is
// seen even while the queues are full.

import { type BigIntStats, readdirSync, statSync, unlinkSync } from 'node:fs';
import { dirname, join } from 'node:path';
import type { Timer } from '../../../../base/clock.ts';
import { hasCode } from '../../../../base/errors.ts';
import { describeFileError } from '../../../../base/file-error.ts';
import { sleepOn } from '../../../../base/wait.ts';
import type { Receiver, ReceiverContext, StateStorage } from '../../../../contract/runtime.ts';
import { isNop } from '../../../../formats/text/charsets.ts';
import { receiverCounter } from '../lines.ts';
import { BookmarkStore, type FileBookmark } from './bookmarks.ts';
import type { FileConfig } from './config.ts';
import { FollowedFile, idOf } from './followed-file.ts';
import { Globs } from './glob.ts';
import { OpenFiles } from './open-files.ts';
import { hasUnread, ReadScheduler } from './read-scheduler.ts';
import { type FileReader, type FileSink, fileSplitting, type ReaderContext } from './reader.ts';
import { FileTracker } from './tracker.ts';

/**
 * A program goes on writing to a rotated file until it opens the new one, so that file is followed until it has been
 * silent for this long. A deleted one gets less, since its descriptor keeps its space from being freed.
 */
const RENAMED_LINGER_MS = 60_000;
const DELETED_LINGER_MS = 5000;
/** How long a stop waits for the text that was read to be stored, so that its offsets can be saved. */
const STOP_WAIT_MS = 3000;
const STOP_POLL_MS = 10;
/** After this long, the unfinished records that keep other files waiting are passed on as they are. */
const MAX_CROWDED_MS = 5000;

export class Tailer implements Receiver {
  readonly #config: FileConfig;
  readonly #context: ReceiverContext;
  readonly #shared: ReaderContext;
  readonly #globs: Globs;
  readonly #tracker: FileTracker;
  readonly #scheduler: ReadScheduler;
  readonly #store: BookmarkStore | undefined;
  readonly #files = new Map<string, FollowedFile>();
  readonly #open: OpenFiles;
  #timer: Timer | undefined;
  /** Since when long unfinished records have kept other files from being read. */
  #crowdedAt: number | undefined;
  #forgetGauge: (() => void) | undefined;

  constructor(config: FileConfig, sink: FileSink, context: ReceiverContext) {
    const splitting = fileSplitting(config);
    const failed = (path: string, error: unknown): void => this.#failed(path, error);
    this.#config = config;
    this.#context = context;
    this.#open = new OpenFiles(config.max_concurrent_files, context.log);
    const repaired = receiverCounter(context, 'repaired_strings');
    this.#shared = {
      context,
      splitting,
      sink,
      repaired,
      unstored: 0,
      holdingLong: new Set(),
      settled: () => this.#settled(),
    };
    this.#globs = new Globs(config.include, config.exclude, failed);
    const mayBeGzip = config.compression === undefined ? !isNop(splitting.encoding) : config.compression !== '';
    this.#tracker = new FileTracker(config, this.#shared, mayBeGzip);
    this.#scheduler = new ReadScheduler(this.#shared, {
      failed,
      turnEnded: (file) => this.#limitOpenFiles(file),
      longRecordBytes: (file) => {
        const reader = this.#tracker.readers.get(file);
        return reader && this.#shared.holdingLong.has(reader) ? reader.heldBytes : 0;
      },
      readerOf: (file) => this.#readerOf(file),
    });
    const state = config.storage && context.extension<StateStorage>(config.storage).state(context.id);
    if (state) this.#store = new BookmarkStore(state, context, () => this.#tracker.bookmarks);
  }

  async start(): Promise<void> {
    const { metrics, log, id, clock } = this.#context;
    const bookmarks = await this.#store?.load();
    this.#tracker.load(bookmarks ?? []);
    this.#findRotated(bookmarks ?? [], clock.now());
    // After a restart, a file that is not known came while the gateway was down.
    this.#poll(bookmarks ? 'beginning' : this.#config.start_at);
    if (this.#files.size === 0) log.warn('No file matches yet', { include: this.#config.include.join(', ') });
    this.#forgetGauge = metrics.gauge('otelcol_fileconsumer_open_files', { receiver: id }, () => this.#open.size);
    this.#store?.changed();
    await this.#store?.save();
  }

  async stop(): Promise<void> {
    const { clock } = this.#context;
    const readers = [...this.#tracker.readers.values()];
    this.#timer?.cancel();
    this.#scheduler.stop();
    // With no saved offsets, a later run will not read the unfinished records, so they are flushed.
    if (!this.#store) for (const reader of readers) reader.flush(false);
    for (const deadline = clock.now() + STOP_WAIT_MS; this.#store && clock.now() < deadline; ) {
      if (readers.every((reader) => reader.isStored)) break;
      await sleepOn(clock, STOP_POLL_MS);
    }
    // The first call may only wait for a save that began earlier, with older offsets.
    await this.#store?.save();
    await this.#store?.save();
    this.#open.closeAll();
    this.#forgetGauge?.();
  }

  #settled(): void {
    this.#store?.changed();
    this.#scheduler.wake();
  }

  #poll(start?: 'beginning' | 'end'): void {
    const { clock } = this.#context;
    const tracker = this.#tracker;
    const now = clock.now();
    this.#timer = clock.after(this.#config.poll_interval, () => this.#poll());
    this.#scan(now);
    const each = (action: (file: FollowedFile) => void, only: (file: FollowedFile) => boolean = () => true): void => {
      for (const file of this.#files.values()) if (only(file)) this.#try(file, action);
    };
    const isUnknown = (file: FollowedFile): boolean => file.isChanged && !tracker.readers.has(file);
    each(
      (file) => tracker.verify(file, now),
      (file) => file.isChanged && !this.#scheduler.isInflating(file),
    );
    each((file) => tracker.recognise(file), isUnknown);
    each((file) => tracker.identify(file, now, start), isUnknown);
    tracker.endPoll();
    this.#crowdedAt = this.#scheduler.isCrowded && this.#scheduler.hasRoom ? (this.#crowdedAt ?? now) : undefined;
    each((file) => this.#advance(file, now));
    void this.#store?.save();
  }

  #stat(path: string): BigIntStats | undefined {
    try {
      const stats = statSync(path, { bigint: true, throwIfNoEntry: false });
      return stats?.isFile() ? stats : undefined;
    } catch (error) {
      this.#failed(path, error);
      return undefined;
    }
  }

  /** Brings the followed files up to date with the disk. */
  #scan(now: number): void {
    const { exclude_older_than: maxAgeMs } = this.#config;
    const matched = new Set<FollowedFile>();
    const found = this.#globs.find().flatMap((path) => {
      const stats = this.#stat(path);
      return stats && !(maxAgeMs && now - Number(stats.mtimeMs) > maxAgeMs) ? [{ path, stats }] : [];
    });
    // The oldest first, which is the order of rotated files.
    for (const { path, stats } of found.sort((a, b) => Number(a.stats.mtimeNs - b.stats.mtimeNs))) {
      const file = this.#files.get(idOf(stats)) ?? new FollowedFile(path, stats, now);
      if (matched.has(file)) continue;
      matched.add(file);
      this.#files.set(file.id, file);
      file.lostAt = undefined;
      file.refresh(now, stats);
      if (file.path === path) continue;
      file.path = path;
      this.#tracker.updatePath(file);
    }
    for (const file of this.#files.values()) {
      if (matched.has(file)) continue;
      file.lostAt ??= now;
      if (file.isOpen) this.#try(file, () => file.refresh(now));
      else this.#drop(file, now);
    }
  }

  /** Finds the files that were renamed out of the globs while the gateway was down. Their last lines are unread. */
  #findRotated(bookmarks: readonly FileBookmark[], now: number): void {
    const ids = new Set(bookmarks.map(({ id }) => id));
    const matches = new Set(this.#globs.find());
    const formerPaths = new Map(bookmarks.map(({ id, path }) => [id, path]));
    for (const folder of new Set(bookmarks.map(({ path }) => dirname(path)))) {
      try {
        for (const path of readdirSync(folder).map((name) => join(folder, name))) {
          const stats = matches.has(path) ? undefined : this.#stat(path);
          // A file that kept its name was not rotated: a change of the config left it out.
          if (!stats || !ids.has(idOf(stats)) || formerPaths.get(idOf(stats)) === path) continue;
          const file = new FollowedFile(path, stats, now);
          this.#tracker.recognise(file);
          if (this.#tracker.readers.has(file)) this.#files.set(file.id, file);
          else file.close();
          this.#limitOpenFiles(file);
        }
      } catch (error) {
        this.#failed(folder, error);
      }
    }
  }

  /** Takes a file's next step: schedules a read, flushes its unfinished record, stops following it, or deletes it. */
  #advance(file: FollowedFile, now: number): void {
    const { force_flush_period: flushMs, delete_after_read: deletes } = this.#config;
    const reader = this.#tracker.readers.get(file);
    if (this.#scheduler.isInflating(file)) return;
    if (reader && hasUnread(file, reader)) {
      this.#scheduler.add(file);
      return;
    }
    const lingerMs = file.stats.nlink === 0n ? DELETED_LINGER_MS : RENAMED_LINGER_MS;
    const hasExpired = file.lostAt !== undefined && now - Math.max(file.lostAt, file.changedAt) >= lingerMs;
    const isQuiet = now - Math.max(file.changedAt, reader?.readAt ?? 0) >= flushMs;
    const isWhole = !file.isGzip || reader?.packedAt === file.size;
    const isLong = reader !== undefined && this.#shared.holdingLong.has(reader);
    // A long record stays where it is counted until there is room for it.
    const mayFlush = !isLong || this.#scheduler.hasRoom;
    if (hasExpired || (mayFlush && isQuiet && isWhole && (flushMs > 0 || deletes))) reader?.flush(true);
    else if (isLong && mayFlush && now - (this.#crowdedAt ?? now) >= MAX_CROWDED_MS) reader.flush(false);
    if (reader && (!reader.isStored || reader.isHolding || hasUnread(file, reader))) return;
    if (hasExpired) this.#drop(file, now);
    else if (deletes && reader && isQuiet && isWhole && file.lostAt === undefined) this.#delete(file, now);
  }

  #delete(file: FollowedFile, now: number): void {
    const stats = this.#stat(file.path);
    if (!stats || idOf(stats) !== file.id || stats.size !== file.stats.size) return;
    unlinkSync(file.path);
    // The same text may be given again, and must then be read again.
    this.#tracker.readers.delete(file);
    this.#drop(file, now);
  }

  #drop(file: FollowedFile, now: number): void {
    this.#tracker.detach(file, file.lostAt ?? now);
    this.#files.delete(file.id);
    this.#store?.changed();
    file.close();
    this.#open.delete(file);
  }

  #readerOf(file: FollowedFile): FileReader | undefined {
    const now = this.#context.clock.now();
    if (!this.#tracker.readers.has(file)) return undefined;
    // The file may have changed while it waited for its turn.
    file.refresh(now);
    if (file.isChanged) this.#tracker.verify(file, now);
    const reader = this.#tracker.readers.get(file);
    return reader && now >= reader.retryAt ? reader : undefined;
  }

  /** Beyond the limit, a file stays open only while it is being read. */
  #limitOpenFiles(file: FollowedFile): void {
    if (!file.isOpen) this.#open.delete(file);
    else if (!this.#open.keep(file) && !this.#scheduler.isInflating(file)) file.close();
  }

  #try(file: FollowedFile, action: (file: FollowedFile) => void): void {
    try {
      action(file);
    } catch (error) {
      this.#failed(file.path, error);
    }
    this.#limitOpenFiles(file);
  }

  #failed(path: string, error: unknown): void {
    if (hasCode(error, 'ENOENT', 'ENOTDIR')) return;
    receiverCounter(this.#context, 'file_errors').value++;
    this.#context.log.warn('A file cannot be read', { path, reason: describeFileError(error) });
  }
}
