// Follows the files that match a receiver's globs. Looking for files never waits for reading them, so a rotation is
// seen even while the queues are full.
import { type BigIntStats, readdirSync, statSync, unlinkSync } from 'node:fs';
import { dirname, join } from 'node:path';
import type { Timer } from '../../../../base/clock.ts';
import { hasCode } from '../../../../base/errors.ts';
import { describeFileError } from '../../../../base/file-error.ts';
import type { Receiver, ReceiverContext, StateStorage } from '../../../../contract/runtime.ts';
import { isNop } from '../../../../formats/text/charsets.ts';
import { receiverCounter } from '../lines.ts';
import { type Bookmark, BookmarkStore } from './bookmarks.ts';
import type { FileConfig } from './config.ts';
import { idOf, Source } from './followed-file.ts';
import { Globs } from './glob.ts';
import { hasUnread, Pump } from './read-scheduler.ts';
import { type FileSink, fileSplitting, type Outlet, type Reader } from './reader.ts';
import { Roster } from './tracker.ts';

/**
 * A program goes on writing to a rotated file until it opens the new one, so that file is followed until it has been
 * silent for this long. A deleted one gets less, since its descriptor keeps its space from being freed.
 */
const RENAMED_LINGER_MS = 60_000;
const DELETED_LINGER_MS = 5000;
/** When stopping, how long what was read has to be stored, for its offsets to be saved. */
const STOP_WAIT_MS = 3000;
const STOP_POLL_MS = 10;

export class Tailer implements Receiver {
  readonly #config: FileConfig;
  readonly #context: ReceiverContext;
  readonly #outlet: Outlet;
  readonly #globs: Globs;
  readonly #roster: Roster;
  readonly #pump: Pump;
  readonly #store: BookmarkStore | undefined;
  readonly #sources = new Map<string, Source>();
  readonly #open = new Set<Source>();
  #timer: Timer | undefined;
  #forgetGauge: (() => void) | undefined;

  constructor(config: FileConfig, sink: FileSink, context: ReceiverContext) {
    const splitting = fileSplitting(config);
    const failed = (path: string, error: unknown): void => this.#failed(path, error);
    this.#config = config;
    this.#context = context;
    const repaired = receiverCounter(context, 'repaired_strings');
    this.#outlet = { context, splitting, sink, repaired, unstored: 0, settled: () => this.#settled() };
    this.#globs = new Globs(config.include, config.exclude, failed);
    const mayBeGzip = config.compression === undefined ? !isNop(splitting.encoding) : config.compression !== '';
    this.#roster = new Roster(config, this.#outlet, mayBeGzip);
    this.#pump = new Pump(this.#outlet, {
      failed,
      rested: (source) => this.#rest(source),
      readerOf: (source) => this.#readerOf(source),
    });
    const state = config.storage && context.extension<StateStorage>(config.storage).state(context.id);
    if (state) this.#store = new BookmarkStore(state, context, () => this.#roster.bookmarks);
  }

  async start(): Promise<void> {
    const { metrics, log, id, clock } = this.#context;
    const bookmarks = await this.#store?.load();
    this.#roster.load(bookmarks ?? []);
    this.#findRotated(bookmarks ?? [], clock.now());
    // After a restart, a file that is not known came while the gateway was down.
    this.#poll(bookmarks ? 'beginning' : this.#config.start_at);
    if (this.#sources.size === 0) log.warn('No file matches yet', { include: this.#config.include.join(', ') });
    this.#forgetGauge = metrics.gauge('otelcol_fileconsumer_open_files', { receiver: id }, () => this.#open.size);
    this.#store?.changed();
    await this.#store?.save();
  }

  async stop(): Promise<void> {
    const { clock } = this.#context;
    const readers = [...this.#roster.readers.values()];
    this.#timer?.cancel();
    this.#pump.stop();
    // Without offsets, no later run will read what is held.
    if (!this.#store) for (const reader of readers) reader.flush(false);
    for (const deadline = clock.now() + STOP_WAIT_MS; this.#store && clock.now() < deadline; ) {
      if (readers.every((reader) => reader.isStored)) break;
      await new Promise<void>((resolve) => clock.after(STOP_POLL_MS, resolve));
    }
    // The first may be one that began earlier.
    await this.#store?.save();
    await this.#store?.save();
    for (const source of this.#open) source.close();
    this.#forgetGauge?.();
  }

  #settled(): void {
    this.#store?.changed();
    this.#pump.wake();
  }

  #poll(start?: 'beginning' | 'end'): void {
    const { clock } = this.#context;
    const roster = this.#roster;
    const now = clock.now();
    this.#timer = clock.after(this.#config.poll_interval, () => this.#poll());
    this.#look(now);
    const each = (action: (source: Source) => void, only: (source: Source) => boolean = () => true): void => {
      for (const source of this.#sources.values()) if (only(source)) this.#try(source, action);
    };
    const isUnknown = (source: Source): boolean => source.isChanged && !roster.readers.has(source);
    each(
      (source) => roster.verify(source, now),
      (source) => source.isChanged && !this.#pump.isInflating(source),
    );
    each((source) => roster.recognise(source), isUnknown);
    each((source) => roster.identify(source, now, start), isUnknown);
    roster.settle();
    each((source) => this.#tend(source, now));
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

  /** Brings the sources up to date with the disk. */
  #look(now: number): void {
    const { exclude_older_than: maxAgeMs } = this.#config;
    const matched = new Set<Source>();
    const found = this.#globs.find().flatMap((path) => {
      const stats = this.#stat(path);
      return stats && !(maxAgeMs && now - Number(stats.mtimeMs) > maxAgeMs) ? [{ path, stats }] : [];
    });
    // The oldest first, which is the order of rotated files.
    for (const { path, stats } of found.sort((a, b) => Number(a.stats.mtimeNs - b.stats.mtimeNs))) {
      const source = this.#sources.get(idOf(stats)) ?? new Source(path, stats, now);
      if (matched.has(source)) continue;
      matched.add(source);
      this.#sources.set(source.id, source);
      source.lostAt = undefined;
      source.refresh(now, stats);
      if (source.path === path) continue;
      source.path = path;
      this.#roster.name(source);
    }
    for (const source of this.#sources.values()) {
      if (matched.has(source)) continue;
      source.lostAt ??= now;
      if (source.isOpen) this.#try(source, () => source.refresh(now));
      else this.#drop(source, now);
    }
  }

  /** Files that were renamed out of the globs while the gateway was down still have their last lines to give. */
  #findRotated(bookmarks: readonly Bookmark[], now: number): void {
    const ids = new Set(bookmarks.map(({ id }) => id));
    const matches = new Set(this.#globs.find());
    const formerPaths = new Map(bookmarks.map(({ id, path }) => [id, path]));
    for (const folder of new Set(bookmarks.map(({ path }) => dirname(path)))) {
      try {
        for (const path of readdirSync(folder).map((name) => join(folder, name))) {
          const stats = matches.has(path) ? undefined : this.#stat(path);
          // One that kept its name was left out by a change of the config.
          if (!stats || !ids.has(idOf(stats)) || formerPaths.get(idOf(stats)) === path) continue;
          const source = new Source(path, stats, now);
          this.#roster.recognise(source);
          if (this.#roster.readers.has(source)) this.#sources.set(source.id, source);
          else source.close();
        }
      } catch (error) {
        this.#failed(folder, error);
      }
    }
  }

  #tend(source: Source, now: number): void {
    const { force_flush_period: flushMs, delete_after_read: deletes } = this.#config;
    const reader = this.#roster.readers.get(source);
    if (this.#pump.isInflating(source)) return;
    if (reader && hasUnread(source, reader)) {
      this.#pump.add(source);
      return;
    }
    const lingerMs = source.stats.nlink === 0n ? DELETED_LINGER_MS : RENAMED_LINGER_MS;
    const isOver = source.lostAt !== undefined && now - Math.max(source.lostAt, source.changedAt) >= lingerMs;
    const isQuiet = now - Math.max(source.changedAt, reader?.readAt ?? 0) >= flushMs;
    const isWhole = !source.isGzip || reader?.packedAt === source.size;
    if (isOver || (isQuiet && isWhole && (flushMs > 0 || deletes))) reader?.flush(true);
    if (reader && (!reader.isStored || reader.isHolding || hasUnread(source, reader))) return;
    if (isOver) this.#drop(source, now);
    else if (deletes && reader && isQuiet && isWhole && source.lostAt === undefined) this.#delete(source, now);
  }

  #delete(source: Source, now: number): void {
    const stats = this.#stat(source.path);
    if (!stats || idOf(stats) !== source.id || stats.size !== source.stats.size) return;
    unlinkSync(source.path);
    // The same text may be given again, and must then be read again.
    this.#roster.readers.delete(source);
    this.#drop(source, now);
  }

  #drop(source: Source, now: number): void {
    this.#roster.release(source, source.lostAt ?? now);
    this.#sources.delete(source.id);
    this.#store?.changed();
    source.close();
    this.#open.delete(source);
  }

  #readerOf(source: Source): Reader | undefined {
    const now = this.#context.clock.now();
    if (!this.#roster.readers.has(source)) return undefined;
    // It may have waited long for its turn.
    source.refresh(now);
    if (source.isChanged) this.#roster.verify(source, now);
    const reader = this.#roster.readers.get(source);
    return reader && now >= reader.retryAt ? reader : undefined;
  }

  /** Past the limit, a file is open only while it is read. */
  #rest(source: Source): void {
    const isExtra = !this.#open.has(source) && this.#open.size >= this.#config.max_concurrent_files;
    if (isExtra && !this.#pump.isInflating(source)) source.close();
    if (!source.isOpen) this.#open.delete(source);
    else if (!isExtra) this.#open.add(source);
  }

  #try(source: Source, action: (source: Source) => void): void {
    try {
      action(source);
    } catch (error) {
      this.#failed(source.path, error);
    }
    this.#rest(source);
  }

  #failed(path: string, error: unknown): void {
    if (hasCode(error, 'ENOENT', 'ENOTDIR')) return;
    receiverCounter(this.#context, 'file_errors').value++;
    this.#context.log.warn('A file cannot be read', { path, reason: describeFileError(error) });
  }
}
