// Runs reloads one at a time: reads the config, has it applied, and reports the result.
import { messageOf } from '../../base/errors.ts';
import { SerialQueue } from '../../base/serial-queue.ts';
import type { GivenConfig, ReloadResult } from '../../contract/gateway.ts';
import type { Host } from '../host.ts';
import type { Plan } from '../plan/plan.ts';

export interface LoadedConfig {
  readonly plan: Plan;
  /** As `sluice print-config` shows it, with secrets masked. */
  readonly shown: string;
  readonly notices: readonly string[];
}

/**
 * Reads the command line's config sources together with `given`. The error that it throws says what is wrong with them.
 */
export type ReadConfig = (given: GivenConfig | undefined) => Promise<LoadedConfig>;

const MAX_WAITING = 8;

export class Reloader {
  config: LoadedConfig;
  last: (ReloadResult & { readonly time: number }) | undefined;
  readonly #host: Host;
  readonly #read: ReadConfig;
  readonly #apply: (plan: Plan) => Promise<void>;
  readonly #watchers = new Set<(result: ReloadResult) => void>();
  /** The config text that an applied reload was last given. Later reloads that bring none use it again. */
  #given: GivenConfig | undefined;
  readonly #reloads = new SerialQueue();
  #waiting = 0;
  /**
   * A waiting reload that brings no text of its own. It will read the latest files, so further such requests share it.
   */
  #waitingReread: Promise<ReloadResult> | undefined;
  #applying: Promise<void> | undefined;
  #isStopped = false;
  /** Reloads wait until this is called, at the end of the gateway's start. */
  open = (): void => {};

  constructor(config: LoadedConfig, host: Host, read: ReadConfig, apply: (plan: Plan) => Promise<void>) {
    this.config = config;
    this.#host = host;
    this.#read = read;
    this.#apply = apply;
    const opened = new Promise<void>((resolve) => {
      this.open = resolve;
    });
    void this.#reloads.run(() => opened);
    for (const outcome of ['applied', 'refused']) host.metrics.counter('sluice_config_reloads', { outcome });
    host.metrics.gauge('sluice_config_last_reload_successful', {}, () => Number(this.last?.isApplied ?? true));
    this.#showNotices();
  }

  /** Never rejects. */
  reload(given?: GivenConfig): Promise<ReloadResult> {
    if (!given && this.#waitingReread) return this.#waitingReread;
    if (this.#waiting >= MAX_WAITING)
      return Promise.resolve({ isApplied: false, reason: `${MAX_WAITING} reloads are waiting already` });
    this.#waiting++;
    const result = this.#reloads.run(() => {
      this.#waiting--;
      if (!given) this.#waitingReread = undefined;
      return this.#reload(given ?? this.#given);
    });
    if (!given) this.#waitingReread = result;
    return result;
  }

  watch(watcher: (result: ReloadResult) => void): () => void {
    this.#watchers.add(watcher);
    return () => this.#watchers.delete(watcher);
  }

  /** Resolves when no reload is being applied, and none will be. */
  async stop(): Promise<void> {
    this.#isStopped = true;
    this.open();
    await this.#applying?.catch(() => {});
  }

  async #reload(given: GivenConfig | undefined): Promise<ReloadResult> {
    const { metrics } = this.#host;
    const log = this.#host.log.unsampled();
    const startedAt = Date.now();
    let result: ReloadResult = { isApplied: true };
    try {
      const config = await this.#read(given);
      if (this.#isStopped) return { isApplied: false, reason: 'the gateway is stopping' };
      this.#applying = this.#apply(config.plan);
      await this.#applying;
      this.config = config;
      this.#given = given;
      this.#showNotices();
    } catch (error) {
      result = { isApplied: false, reason: messageOf(error) };
    }
    this.last = { ...result, time: Date.now() };
    metrics.counter('sluice_config_reloads', { outcome: result.isApplied ? 'applied' : 'refused' }).value++;
    if (result.isApplied) log.info('The config is reloaded', { took: `${Date.now() - startedAt}ms` });
    else log.error('The config is not reloaded, and the last one goes on', { reason: result.reason });
    for (const watcher of [...this.#watchers]) watcher(result);
    return result;
  }

  #showNotices(): void {
    for (const notice of this.config.notices) this.#host.log.unsampled().warn('Config notice', { notice });
  }
}
