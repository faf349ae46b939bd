// What the budgets of several threads hold, in memory that those threads share. It keeps them from each taking a very
// large request at once. The workers have one, and the ingress threads another.
import type { Clock } from '../base/clock.ts';
import type { SharedLimit } from '../net/budget.ts';

/** A row for each thread: KiB in use, and since when and until when it has been asking for more. */
const [USED, ASKS_SINCE, ASKED_AT, ROW] = [0, 1, 2, 3];
/** A thread that has not asked again for this long has stopped asking. */
const ASKING_MS = 200;
/** No message says that another thread has freed memory, so a large request asks again this often. */
const POLL_MS = 10;
/** With the defaults, this lets in two requests of the largest size but not three. */
const OVERDRAFT = 3 / 2;

export const newMemoryUse = (threads: number): SharedArrayBuffer =>
  new SharedArrayBuffer(threads * ROW * Int32Array.BYTES_PER_ELEMENT);

export class MemoryUse implements SharedLimit {
  readonly #cells: Int32Array;
  readonly #row: number;
  readonly #limit: number;
  readonly #clock: Clock;
  #isPolling = false;

  /**
   * All threads together may hold `limit` and half as much again. While they hold no more than `limit`, one request
   * may take any amount.
   */
  constructor(memory: SharedArrayBuffer, thread: number, limit: number, clock: Clock) {
    this.#clock = clock;
    this.#cells = new Int32Array(memory);
    this.#row = thread * ROW;
    this.#limit = limit;
    this.publish(0);
  }

  publish(used: number): void {
    Atomics.store(this.#cells, this.#row + USED, Math.ceil(used / 1024));
  }

  /** Whether a request that has grown to `bytes` must give up, since the others hold too much to leave room for it. */
  isExceededBy(bytes: number): boolean {
    const total = this.#total();
    return total > this.#limit * 2.5 && total - bytes > this.#limit;
  }

  /** Publishes `used + bytes` if that may be held. It publishes first, so two threads cannot both see the room. */
  tryAdd(used: number, bytes: number, retry: () => void): boolean {
    const [cells, row, now] = [this.#cells, this.#row, this.#clock.now() | 0];
    if (!this.#isAsking(row, now)) cells[row + ASKS_SINCE] = now;
    this.publish(used + bytes);
    const total = this.#total();
    const fits = total <= this.#limit * OVERDRAFT || total - bytes <= this.#limit;
    // A thread that has waited longer goes first, but only while there is sure to be room for it.
    const isOthersTurn = total > this.#limit && total - bytes <= this.#limit && this.#hasEarlierAsker(now);
    const isAdded = fits && !isOthersTurn;
    cells[row + ASKED_AT] = isAdded ? now - ASKING_MS : now;
    if (isAdded) return true;
    this.publish(used);
    this.#poll(retry);
    return false;
  }

  #poll(retry: () => void): void {
    if (this.#isPolling) return;
    this.#isPolling = true;
    this.#clock.after(POLL_MS, () => {
      this.#isPolling = false;
      retry();
    });
  }

  #isAsking(row: number, now: number): boolean {
    return (now - this.#cells[row + ASKED_AT]) >>> 0 < ASKING_MS;
  }

  #hasEarlierAsker(now: number): boolean {
    const cells = this.#cells;
    for (let row = 0; row < cells.length; row += ROW)
      if (this.#isAsking(row, now) && ((cells[row + ASKS_SINCE] - cells[this.#row + ASKS_SINCE]) | 0) < 0) return true;
    return false;
  }

  #total(): number {
    let kib = 0;
    for (let row = 0; row < this.#cells.length; row += ROW) kib += Atomics.load(this.#cells, row + USED);
    return kib * 1024;
  }
}
