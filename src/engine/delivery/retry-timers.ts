import type { Clock, Timer } from '../../base/clock.ts';
import type { Job } from './outgoing-batch.ts';

/** A lane's jobs that wait for their next try. */
export class Sleepers {
  readonly #clock: Clock;
  readonly #wake: (job: Job) => void;
  readonly #timers = new Map<Job, Timer>();
  readonly #kept = new Set<Job>();

  constructor(clock: Clock, wake: (job: Job) => void) {
    this.#clock = clock;
    this.#wake = wake;
  }

  get jobs(): Iterable<Job> {
    return this.#timers.keys();
  }

  get size(): number {
    return this.#timers.size;
  }

  /** Those that take up a consumer. */
  get retrying(): number {
    return this.#timers.size - this.#kept.size;
  }

  /** `isKept`: it waits for the dead-letter store, not for the backend. */
  add(job: Job, delayMs: number, isKept = false): void {
    if (isKept) this.#kept.add(job);
    const timer = this.#clock.after(delayMs, () => {
      this.#timers.delete(job);
      this.#kept.delete(job);
      this.#wake(job);
    });
    this.#timers.set(job, timer);
  }

  /** Oldest first. */
  takeAll(): Job[] {
    const jobs = [...this.jobs];
    for (const timer of this.#timers.values()) timer.cancel();
    this.#timers.clear();
    this.#kept.clear();
    return jobs;
  }
}
