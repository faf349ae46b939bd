// Tries again to remove the files of drained logs, until that works, the log is opened again, or the queue closes.
import type { Clock, Timer } from '../../base/clock.ts';

const FIRST_RETRY_MS = 1000;
const LAST_RETRY_MS = 30_000;

interface Removal {
  timer?: Timer;
  attempt?: Promise<void>;
}

export class Removals {
  readonly #clock: Clock;
  readonly #pending = new Map<string, Removal>();

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  /** `remove` resolves to whether the files are gone. */
  retry(folder: string, remove: () => Promise<boolean>, delayMs = FIRST_RETRY_MS): void {
    const removal: Removal = {};
    this.#pending.set(folder, removal);
    removal.timer = this.#clock.after(delayMs, () => {
      removal.attempt = remove().then((isRemoved) => {
        if (this.#pending.get(folder) !== removal) return;
        if (isRemoved) this.#pending.delete(folder);
        else this.retry(folder, remove, Math.min(2 * delayMs, LAST_RETRY_MS));
      });
    });
  }

  /** Resolves once no attempt can touch the folder any more. */
  async cancel(folder: string): Promise<void> {
    const removal = this.#pending.get(folder);
    this.#pending.delete(folder);
    removal?.timer?.cancel();
    await removal?.attempt;
  }

  async cancelAll(): Promise<void> {
    await Promise.all([...this.#pending.keys()].map((folder) => this.cancel(folder)));
  }
}
