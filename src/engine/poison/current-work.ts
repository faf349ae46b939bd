/** Which request a worker began last, in memory that the main thread can read after the worker has died or hung. */
export class InHand {
  readonly memory: SharedArrayBuffer;
  readonly #cells: Float64Array;

  constructor(memory = new SharedArrayBuffer(16)) {
    this.memory = memory;
    this.#cells = new Float64Array(memory);
  }

  /** -1 before the first. */
  get latest(): number {
    return this.#cells[0] - 1;
  }

  get isHeld(): boolean {
    return this.#cells[1] === 1;
  }

  take(id: number): void {
    this.#cells[0] = id + 1;
    this.#cells[1] = 1;
  }

  putDown(): void {
    this.#cells[1] = 0;
  }
}
