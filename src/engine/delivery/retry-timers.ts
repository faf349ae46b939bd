// A partition's batches that wait for their next attempt.
import type { Clock, Timer } from '../../base/clock.ts';
import type { OutgoingBatch } from './outgoing-batch.ts';

export class RetryTimers {
  readonly #clock: Clock;
  readonly #wake: (batch: OutgoingBatch) => void;
  readonly #timers = new Map<OutgoingBatch, Timer>();
  readonly #kept = new Set<OutgoingBatch>();

  constructor(clock: Clock, wake: (batch: OutgoingBatch) => void) {
    this.#clock = clock;
    this.#wake = wake;
  }

  get oldest(): OutgoingBatch | undefined {
    return this.#timers.keys().next().value;
  }

  get size(): number {
    return this.#timers.size;
  }

  /** How many of the batches wait for the backend. Each of these occupies a consumer. */
  get retrying(): number {
    return this.#timers.size - this.#kept.size;
  }

  /** With `isKept`, the batch waits for room in the dead-letter store, and occupies no consumer. */
  add(batch: OutgoingBatch, delayMs: number, isKept = false): void {
    if (isKept) this.#kept.add(batch);
    const timer = this.#clock.after(delayMs, () => {
      this.#timers.delete(batch);
      this.#kept.delete(batch);
      this.#wake(batch);
    });
    this.#timers.set(batch, timer);
  }

  /** Cancels every timer, and returns the batches, oldest first. */
  takeAll(): OutgoingBatch[] {
    const batches = [...this.#timers.keys()];
    for (const timer of this.#timers.values()) timer.cancel();
    this.#timers.clear();
    this.#kept.clear();
    return batches;
  }
}
