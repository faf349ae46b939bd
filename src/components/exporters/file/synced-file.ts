import { closeSync, fdatasync, fstatSync, ftruncateSync, openSync, readSync, statSync } from 'node:fs';
import { dirname } from 'node:path';
import { promisify } from 'node:util';
import { byteLengthOf } from '../../../base/chunks.ts';
import { realFileSystem, writeAll } from '../../../base/file-system.ts';
import { SerialQueue } from '../../../base/serial-queue.ts';
import { backUp } from './backups.ts';
import type { Config } from './definition.ts';
import { dropPrefix } from './drop-prefix.ts';

const sync = promisify(fdatasync);
const disk = realFileSystem(true);

interface PendingWrite {
  readonly chunks: readonly Buffer[];
  resolve(): void;
  reject(error: unknown): void;
}

/** Appends whole batches to a file that may rotate. One sync covers all writes that arrived during the previous one. */
export class SyncedFile {
  readonly #config: Config;
  readonly #maxBytes: number;
  #fd: number | undefined;
  #size = 0;
  /** A pipe or a terminal can be neither synced nor rotated. */
  readonly #isRegular: boolean;
  readonly #hasLines: boolean;
  #isInspected = false;
  /** How much of the file's beginning is from an earlier run, and is to be removed. */
  #earlierBytes = 0;
  #isFolderSynced = false;
  /** Runs commits and `dropEarlierRun` one at a time. */
  readonly #steps = new SerialQueue();
  #waiting: PendingWrite[] = [];
  #writing: Promise<void> | undefined;

  constructor(config: Config, hasLines: boolean) {
    this.#config = config;
    this.#hasLines = hasLines;
    const found = statSync(config.path, { throwIfNoEntry: false });
    this.#isRegular = found?.isFile() ?? true;
    this.#maxBytes =
      config.rotation && this.#isRegular ? config.rotation.max_megabytes * 1024 * 1024 : Number.POSITIVE_INFINITY;
    // Opening shows whether the file can be written. Nothing in it changes yet, since a reload may still be refused.
    this.#open();
  }

  /** Removes what an earlier run wrote, unless `append` or `rotation` is set. What this run has written stays. */
  dropEarlierRun(): Promise<void> {
    return this.#steps.run(async () => {
      this.#inspect('drop');
      if (this.#earlierBytes === 0) return;
      this.#size = dropPrefix(this.#config.path, this.#earlierBytes);
      this.#earlierBytes = 0;
      if (this.#size > 0) await sync(this.#fd as number);
    });
  }

  write(chunks: readonly Buffer[]): Promise<void> {
    return new Promise((resolve, reject) => {
      this.#inspect('write');
      this.#waiting.push({ chunks, resolve, reject });
      this.#writing ??= this.#writeAll();
    });
  }

  async close(): Promise<void> {
    await this.#writing;
    await this.#steps.idle();
    this.#closeFile();
  }

  #open(): number {
    this.#fd = openSync(this.#config.path, this.#isRegular ? 'a+' : 'a', 0o644);
    this.#size = this.#isRegular ? fstatSync(this.#fd).size : 0;
    this.#isFolderSynced = false;
    return this.#fd;
  }

  #closeFile(): void {
    const fd = this.#fd;
    this.#fd = undefined;
    if (fd !== undefined) closeSync(fd);
  }

  /** Looks at what the file holds, once, before it is first changed. */
  #inspect(before: 'write' | 'drop'): void {
    if (this.#isInspected || !this.#isRegular || this.#fd === undefined) return;
    const { size, mtimeMs } = fstatSync(this.#fd);
    // A reload or a restarted worker must not remove what this process has acknowledged.
    const isFromEarlierRun = mtimeMs < Date.now() - process.uptime() * 1000;
    const isUnwanted = isFromEarlierRun && !this.#config.append && !this.#config.rotation;
    this.#size = size;
    if (size > 0 && !(isUnwanted && before === 'drop')) this.#repairTail(this.#fd);
    this.#size = fstatSync(this.#fd).size;
    if (isUnwanted) this.#earlierBytes = this.#size;
    this.#isInspected = true;
  }

  /** A crash can leave half a batch at the end of the file, which would make the next batch unreadable. */
  #repairTail(fd: number): void {
    const bytes = Buffer.alloc(4);
    if (this.#hasLines) {
      readSync(fd, bytes, 0, 1, this.#size - 1);
      if (bytes[0] !== 0x0a) writeAll(fd, [Buffer.from('\n')], undefined);
      return;
    }
    let whole = 0;
    while (readSync(fd, bytes, 0, 4, whole) === 4 && whole + 4 + bytes.readUInt32BE() <= this.#size)
      whole += 4 + bytes.readUInt32BE();
    // A file with no whole batch in it may belong to another program, so it is not truncated.
    if (whole > 0 && whole < this.#size) ftruncateSync(fd, whole);
  }

  async #writeAll(): Promise<void> {
    await undefined;
    while (this.#waiting.length > 0) {
      let count = 1;
      let bytes = byteLengthOf(this.#waiting[0].chunks);
      const rotates = this.#size > 0 && this.#size + bytes > this.#maxBytes;
      for (; count < this.#waiting.length; count++) {
        const more = byteLengthOf(this.#waiting[count].chunks);
        if ((rotates ? 0 : this.#size) + bytes + more > this.#maxBytes) break;
        bytes += more;
      }
      const group = this.#waiting.splice(0, count);
      const chunks = group.flatMap((write) => write.chunks);
      await this.#steps
        .run(() => this.#commit(chunks, rotates))
        .then(
          () => group.map((write) => write.resolve()),
          (error: unknown) => group.map((write) => write.reject(error)),
        );
    }
    this.#writing = undefined;
  }

  async #commit(chunks: readonly Buffer[], rotates: boolean): Promise<void> {
    const { path, rotation } = this.#config;
    if (rotates && rotation) {
      this.#closeFile();
      this.#size = 0;
      backUp(path, rotation);
    }
    const fd = this.#fd ?? this.#open();
    if (!this.#isRegular) return writeAll(fd, chunks, undefined);
    const sizeBefore = fstatSync(fd).size;
    try {
      writeAll(fd, chunks, undefined);
      await sync(fd);
      if (!this.#isFolderSynced) await disk.syncFolder(dirname(path));
    } catch (error) {
      ftruncateSync(fd, sizeBefore);
      throw error;
    }
    this.#isFolderSynced = true;
    this.#size = sizeBefore + byteLengthOf(chunks);
  }
}
