// The files that a receiver keeps open: up to `max_concurrent_files`, and within the limit on open files.
import { DescriptorShare, descriptorLimit, HOW_TO_RAISE } from '../../../../base/descriptors.ts';
import type { Logger } from '../../../../base/telemetry/log.ts';
import type { FollowedFile } from './followed-file.ts';

const PROMISED = 1024;

/** All receivers that follow files run on one thread, and use this share together. */
let share: DescriptorShare | undefined;

export class OpenFiles {
  readonly #files = new Set<FollowedFile>();
  readonly #maxFiles: number;
  readonly #log: Logger;
  readonly #share: DescriptorShare;
  #hasWarned = false;

  constructor(maxFiles: number, log: Logger) {
    this.#maxFiles = maxFiles;
    this.#log = log;
    share ??= DescriptorShare.ofFiles(PROMISED);
    this.#share = share;
  }

  get size(): number {
    return this.#files.size;
  }

  /** Returns whether an open file may stay open. */
  keep(file: FollowedFile): boolean {
    if (this.#files.has(file)) return true;
    if (this.#files.size >= this.#maxFiles) return false;
    if (this.#share.held >= this.#share.allowed) {
      this.#warn();
      return false;
    }
    this.#files.add(file);
    this.#share.held++;
    return true;
  }

  /** Forgets a file that was closed. */
  delete(file: FollowedFile): void {
    if (this.#files.delete(file)) this.#share.held--;
  }

  closeAll(): void {
    for (const file of this.#files) {
      file.close();
      this.delete(file);
    }
  }

  #warn(): void {
    if (this.#hasWarned) return;
    this.#hasWarned = true;
    this.#log.warn(`The limit on open files is reached, so other files are open only while read; ${HOW_TO_RAISE}`, {
      limit: descriptorLimit(),
      kept_open: this.#files.size,
    });
  }
}
