// A user's file that is read again when it changes. It polls, since a watch misses the swapped links of a mounted
// ConfigMap and anything on a network file system.
import { readFile, stat } from 'node:fs/promises';
import type { Timer } from '../../../base/clock.ts';
import { messageOf } from '../../../base/errors.ts';
import type { Lifecycle } from '../../../contract/lifecycle.ts';
import type { Context } from '../../../contract/runtime.ts';

export interface WatchOptions<T> {
  readonly path: string;
  /** How often to poll. With 0, the file is read only once. */
  readonly everyMs: number;
  readonly maxBytes: number;
  parse(bytes: Buffer): T;
  changed?(): void;
}

/**
 * A changed file must stay the same for this long before it is read, so that it is not read while it is being saved.
 */
const SETTLE_MS = 200;

async function versionOf(path: string): Promise<string> {
  const found = await stat(path).catch(() => undefined);
  return found ? `${found.ino} ${found.size} ${found.mtimeMs} ${found.ctimeMs}` : 'missing';
}

/** When a new version cannot be read, the last good one stays. */
export class WatchedFile<T> implements Lifecycle {
  content!: T;
  readonly #options: WatchOptions<T>;
  readonly #context: Context;
  #loadedVersion = '';
  #polledVersion = '';
  #timer: Timer | undefined;
  #isStopped = false;

  constructor(options: WatchOptions<T>, context: Context) {
    this.#options = options;
    this.#context = context;
  }

  async start(): Promise<void> {
    await this.#load(await versionOf(this.#options.path));
    this.#schedulePoll(this.#options.everyMs);
  }

  stop(): void {
    this.#isStopped = true;
    this.#timer?.cancel();
  }

  async #load(version: string): Promise<void> {
    const { path, maxBytes, parse } = this.#options;
    this.#loadedVersion = version;
    try {
      if ((await stat(path)).size > maxBytes) throw new Error(`it is larger than ${maxBytes / 2 ** 20} MiB`);
      this.content = parse(await readFile(path));
    } catch (error) {
      throw new Error(`${path} cannot be used: ${messageOf(error)}`);
    }
  }

  #schedulePoll(delayMs: number): void {
    if (delayMs > 0 && !this.#isStopped) this.#timer = this.#context.clock.after(delayMs, () => this.#poll());
  }

  async #poll(): Promise<void> {
    const { path, everyMs, changed } = this.#options;
    const { log, metrics, id } = this.#context;
    const version = await versionOf(path);
    const hasSettled = version === this.#polledVersion;
    this.#polledVersion = version;
    if (version !== this.#loadedVersion && hasSettled) {
      try {
        await this.#load(version);
        changed?.();
        log.info('Read a changed file', { path });
      } catch (error) {
        metrics.counter('sluice_processor_file_reload_failures', { processor: id }).value++;
        log.warn('A changed file was not read, so its earlier contents stay in use', { error: messageOf(error) });
      }
    }
    this.#schedulePoll(version === this.#loadedVersion ? everyMs : SETTLE_MS);
  }
}
