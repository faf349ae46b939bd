import { backoffMs } from '../../../base/backoff.ts';
import type { Clock, Timer } from '../../../base/clock.ts';
import type { Config } from './definition.ts';

/**
 * Decides whether one backend is ejected. Probes start at the first failure, so that ejection does not wait for the
 * back-off of retries. Only a successful request resets the count of failures, because a backend can pass every probe
 * and still fail all data.
 */
export class BackendHealth {
  isEjected = false;
  readonly #config: Config['ejection'];
  readonly #clock: Clock;
  readonly #probe: () => Promise<boolean>;
  readonly #changed: () => void;
  #failures = 0;
  #ejections = 0;
  #timer: Timer | undefined;
  #isStopped = false;

  constructor(config: Config['ejection'], clock: Clock, probe: () => Promise<boolean>, changed: () => void) {
    this.#config = config;
    this.#clock = clock;
    this.#probe = probe;
    this.#changed = changed;
  }

  succeeded(): void {
    this.#failures = 0;
    this.#ejections = 0;
    this.#set(false);
  }

  failed(): void {
    const { consecutive_failures, probe_interval, max_ejection_time } = this.#config;
    if (++this.#failures >= consecutive_failures && !this.isEjected) {
      const policy = { initialInterval: Math.min(probe_interval, max_ejection_time), maxInterval: max_ejection_time };
      this.#probeAfter(backoffMs(policy, ++this.#ejections));
      this.#set(true);
    } else if (!this.#timer) this.#probeAfter(probe_interval);
  }

  stop(): void {
    this.#isStopped = true;
    this.#timer?.cancel();
  }

  #probeAfter(delayMs: number): void {
    this.#timer?.cancel();
    if (this.#isStopped) return;
    const timer = this.#clock.after(delayMs, async () => {
      const isAlive = await this.#probe();
      // The backend was ejected during the probe, and that has scheduled another probe.
      if (this.#timer !== timer) return;
      this.#timer = undefined;
      if (isAlive) this.#set(false);
      else this.failed();
    });
    this.#timer = timer;
  }

  #set(isEjected: boolean): void {
    if (isEjected === this.isEjected || this.#isStopped) return;
    this.isEjected = isEjected;
    this.#changed();
  }
}
