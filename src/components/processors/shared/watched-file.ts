// A user's file that is read again when it changes. It polls, since a watch misses the swapped links of a mounted
// ConfigMap and anything on a network file system.
import { readFile, stat } from 'node:fs/promises';
import type { Timer } from '../../../base/clock.ts';
import { messageOf } from '../../../base/errors.ts';
import type { Lifecycle } from '../../../contract/lifecycle.ts';
import type { Context } from '../../../contract/runtime.ts';

export interface Watching<T> {
  readonly path: string;
  /** 0 reads it only once. */
  readonly everyMs: number;
  readonly maxBytes: number;
  parse(bytes: Buffer): T;
  changed?(): void;
}

/** A change must have stood this long, so that a file is not read while it is being saved. */
const SETTLE_MS = 200;

async function versionOf(path: string): Promise<string> {
  const found = await stat(path).catch(() => undefined);
  return found ? `${found.ino} ${found.size} ${found.mtimeMs} ${found.ctimeMs}` : 'missing';
}

/** When a new version cannot be read, the last good one stays. */
export class WatchedFile<T> implements Lifecycle {
  content!: T;
  readonly #watching: Watching<T>;
  readonly #context: Context;
  #read = '';
  #seen = '';
  #timer: Timer | undefined;
  #isStopped = false;

  constructor(watching: Watching<T>, context: Context) {
    this.#watching = watching;
    this.#context = context;
  }

  async start(): Promise<void> {
    await this.#load(await versionOf(this.#watching.path));
    this.#lookAfter(this.#watching.everyMs);
  }

  stop(): void {
    this.#isStopped = true;
    this.#timer?.cancel();
  }

  async #load(version: string): Promise<void> {
    const { path, maxBytes, parse } = this.#watching;
    this.#read = version;
    try {
      if ((await stat(path)).size > maxBytes) throw new Error(`it is larger than ${maxBytes / 2 ** 20} MiB`);
      this.content = parse(await readFile(path));
    } catch (error) {
      throw new Error(`${path} cannot be used: ${messageOf(error)}`);
    }
  }

  #lookAfter(delayMs: number): void {
    if (delayMs > 0 && !this.#isStopped) this.#timer = this.#context.clock.after(delayMs, () => this.#look());
  }

  async #look(): Promise<void> {
    const { path, everyMs, changed } = this.#watching;
    const { log, metrics, id } = this.#context;
    const version = await versionOf(path);
    const hasSettled = version === this.#seen;
    this.#seen = version;
    if (version !== this.#read && hasSettled) {
      try {
        await this.#load(version);
        changed?.();
        log.info('Read a changed file', { path });
      } catch (error) {
        metrics.counter('sluice_processor_file_reload_failures', { processor: id }).value++;
        log.warn('A changed file was not read, so its earlier contents stay in use', { error: messageOf(error) });
      }
    }
    this.#lookAfter(version === this.#read ? everyMs : SETTLE_MS);
  }
}
