import { dirname, join, relative } from 'node:path';
import { type FileSystem, withFile } from '../../base/file-system.ts';
import { CHECKPOINT_NAME, CheckpointWriter, type Progress, type SavedProgress } from './checkpoint.ts';
import { segmentsAmong } from './format.ts';
import { SPARE_NAME } from './log-writer.ts';

const PROBE_NAME = 'probe';

export interface FolderOptions {
  readonly fs: FileSystem;
  /** A folder that exists and is durable. Those from here down to `folder` are made and synced. */
  readonly root: string;
  readonly folder: string;
  /** Room to keep for a segment on a full disk. */
  readonly spareBytes?: number;
}

/** A log's folder and the files in it that are not segments. */
export class LogFolder {
  readonly #options: FolderOptions;
  #saved: SavedProgress | undefined;
  #checkpoint: CheckpointWriter | undefined;
  #preparing: Promise<void> | undefined;

  constructor(options: FolderOptions, saved: SavedProgress | undefined) {
    this.#options = options;
    this.#saved = saved;
  }

  get isPrepared(): boolean {
    return this.#checkpoint !== undefined;
  }

  /** Makes the folder and checkpoint durable, which must come before any append. It can be tried again if it fails. */
  prepare(): Promise<void> {
    this.#preparing ??= this.#prepare().catch((error: unknown) => {
      this.#preparing = undefined;
      throw error;
    });
    return this.#preparing;
  }

  /** Takes the names in the folder. If the checkpoint has gone, returns true, and `prepare` makes everything again. */
  noticeDeletion(names: ReadonlySet<string>): boolean {
    if (names.has(CHECKPOINT_NAME)) return false;
    this.#saved = undefined;
    if (!this.#checkpoint) return false;
    this.close();
    this.#checkpoint = undefined;
    this.#preparing = undefined;
    return true;
  }

  /** A checkpoint that cannot be written costs only duplicates after a restart, so it never stops the draining. */
  save(progress: Progress): void {
    try {
      this.#checkpoint?.write(progress);
    } catch {}
  }

  /** Throws unless this progress would survive a power cut. */
  async saveDurably(progress: Progress): Promise<void> {
    if (!this.#checkpoint) await this.prepare();
    this.#checkpoint?.write(progress);
    await this.#checkpoint?.sync();
  }

  /** Makes the spare file, if there should be one and the disk has room. */
  async keepSpare(): Promise<void> {
    const { fs, folder, spareBytes } = this.#options;
    if (!spareBytes || fs.list(folder).includes(SPARE_NAME)) return;
    const path = join(folder, SPARE_NAME);
    try {
      await withFile(fs.open(path, 'create'), (file) => file.write([Buffer.alloc(spareBytes)], 0));
    } catch {
      await fs.remove(path).catch(() => {});
    }
  }

  /** Whether a file of this size can be written and synced. */
  async probe(bytes: number): Promise<boolean> {
    const { fs, folder } = this.#options;
    const path = join(folder, PROBE_NAME);
    try {
      await this.prepare();
      await withFile(fs.open(path, 'create'), (file) => {
        file.write([Buffer.alloc(bytes)], 0);
        return file.sync();
      });
      return true;
    } catch {
      return false;
    } finally {
      await fs.remove(path).catch(() => {});
    }
  }

  /** Closes the checkpoint's file, until it is next written. */
  close(): void {
    this.#checkpoint?.close();
  }

  /** Deletes the log. The checkpoint goes last, since segments without it would be delivered again. */
  async remove(): Promise<void> {
    const { fs, folder } = this.#options;
    for (const segment of segmentsAmong(fs.list(folder))) await fs.remove(join(folder, segment.name));
    if (fs.list(folder).length > 0) await fs.syncFolder(folder);
    for (const name of [SPARE_NAME, PROBE_NAME, CHECKPOINT_NAME]) await fs.remove(join(folder, name));
    fs.removeFolder(folder);
  }

  async #prepare(): Promise<void> {
    const { fs, root, folder } = this.#options;
    let path = root;
    for (const name of relative(root, folder).split('/').filter(Boolean)) {
      path = join(path, name);
      fs.makeFolder(path);
      // Sync a folder that existed too: the process that made it may have been killed before its own sync.
      await fs.syncFolder(dirname(path));
    }
    const checkpoint = await CheckpointWriter.open(fs, folder, this.#saved);
    await fs.syncFolder(folder);
    this.#checkpoint = checkpoint;
    await fs.remove(join(folder, PROBE_NAME)).catch(() => {});
    await this.keepSpare();
  }
}
