// Reverse DNS look-ups for `add_attributes`. If a name is missing or slow to come, the IP address is used instead.
import { lookupService } from 'node:dns/promises';
import { LRUCache } from 'lru-cache';
import type { Clock } from '../../../base/clock.ts';

const MAX_NAMES = 16_384;
const KEEP_MS = 5 * 60_000;
/** The longest that records wait for a name. */
const WAIT_MS = 500;
/** Look-ups are limited because they run on the thread pool that also syncs the queues. */
const MAX_LOOKUPS = 8;

export class PeerNames {
  readonly #clock: Clock;
  readonly #names = new LRUCache<string, string>({ max: MAX_NAMES, ttl: KEEP_MS });
  readonly #lookups = new Map<string, Promise<void>>();

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  of(ip: string): string {
    return this.#names.get(ip) ?? ip;
  }

  /** Looks up the addresses whose names are not cached. Returns undefined if there is nothing to wait for. */
  learn(ips: Iterable<string>): Promise<unknown> | undefined {
    const waits = [...ips].filter((ip) => !this.#names.has(ip)).flatMap((ip) => this.#lookUp(ip) ?? []);
    return waits.length > 0 ? Promise.all(waits) : undefined;
  }

  #lookUp(ip: string): Promise<void> | undefined {
    if (this.#lookups.has(ip) || this.#lookups.size >= MAX_LOOKUPS) return this.#lookups.get(ip);
    const wait = new Promise<void>((resolve) => {
      const timer = this.#clock.after(WAIT_MS, resolve);
      const finish = (name: string): void => {
        this.#names.set(ip, name);
        this.#lookups.delete(ip);
        timer.cancel();
        resolve();
      };
      Promise.resolve()
        .then(() => lookupService(ip, 0))
        .then(
          ({ hostname }) => finish(hostname),
          () => finish(ip),
        );
    });
    this.#lookups.set(ip, wait);
    return wait;
  }
}
