// Limits the memory that all senders together can hold in the gateway.
/**
 * Counts the bytes that were read from senders and are not answered yet. A stream is a TCP connection or a UDP socket.
 */
export class Budget {
  readonly limit: number;
  #used = 0;
  #usedByStreams = 0;
  readonly #waiting = new Set<() => void>();

  constructor(limit: number) {
    this.limit = limit;
  }

  get used(): number {
    return this.#used;
  }

  /** A request that is larger than the whole budget still fits when it is the only request. */
  fits(bytes: number): boolean {
    return this.#used + bytes <= this.limit || this.#used === this.#usedByStreams;
  }

  /**
   * A stream can wait for a full queue without limit, so streams get only half of the budget. Requests get the rest.
   */
  get fitsStreams(): boolean {
    return this.#usedByStreams < this.limit / 2 && this.#used < this.limit;
  }

  take(bytes: number, isStream = false): void {
    this.#used += bytes;
    if (isStream) this.#usedByStreams += bytes;
  }

  give(bytes: number, isStream = false): void {
    this.take(-bytes, isStream);
    for (const wake of this.#waiting) {
      if (!this.fitsStreams) return;
      this.#waiting.delete(wake);
      wake();
    }
  }

  /** Calls `wake` once, when streams fit again. Those that wait are woken in the order in which they came. */
  whenStreamsFit(wake: () => void): void {
    this.#waiting.add(wake);
  }

  stopWaiting(wake: () => void): void {
    this.#waiting.delete(wake);
  }
}
