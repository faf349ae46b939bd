// The memory that each worker has charged for inflated and processed data, in memory that all workers share. It keeps
// them from each taking a very large request at once.

/** A row for each worker: KiB in use, and since when and until when it has been asking for more. */
const [USED, ASKS_SINCE, ASKED_AT, ROW] = [0, 1, 2, 3];
/** A worker that has not asked again for this long has stopped asking. */
const ASKING_MS = 200;

export const newMemoryUse = (workers: number): SharedArrayBuffer =>
  new SharedArrayBuffer(workers * ROW * Int32Array.BYTES_PER_ELEMENT);

export class MemoryUse {
  readonly #cells: Int32Array;
  readonly #row: number;
  readonly #limit: number;

  /**
   * All workers together may hold twice `limit`. While they hold no more than `limit`, one request may take any amount.
   */
  constructor(memory: SharedArrayBuffer, thread: number, limit: number) {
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

  /** Publishes `used + bytes` if that may be held. It publishes first, so two workers cannot both see the room. */
  tryAdd(used: number, bytes: number, nowMs: number): boolean {
    const [cells, row, now] = [this.#cells, this.#row, nowMs | 0];
    if (!this.#isAsking(row, now)) cells[row + ASKS_SINCE] = now;
    this.publish(used + bytes);
    const total = this.#total();
    const fits = total <= this.#limit * 2 || total - bytes <= this.#limit;
    // A worker that has waited longer goes first, but only while there is sure to be room for it.
    const isOthersTurn = total > this.#limit && total - bytes <= this.#limit && this.#hasEarlierAsker(now);
    const isAdded = fits && !isOthersTurn;
    cells[row + ASKED_AT] = isAdded ? now - ASKING_MS : now;
    if (!isAdded) this.publish(used);
    return isAdded;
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
