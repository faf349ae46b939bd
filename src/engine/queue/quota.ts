// How much of a queue's limits each thread uses, in shared memory, so that a limit holds over all shards.
/** What is counted for an exporter and signal. */
export const Use = {
  entries: 0,
  items: 1,
  bytes: 2,
  parkedItems: 3,
  parkedBytes: 4,
  deadItems: 5,
  deadBytes: 6,
} as const;
export type Use = (typeof Use)[keyof typeof Use];

/** The counters of one thread fill a cache line, so that shards do not slow each other. */
const ROW = 8;

export const newQuotaMemory = (threads: number): SharedArrayBuffer => new SharedArrayBuffer(threads * ROW * 8);

/**
 * Each thread writes only its own row, so a restarted shard corrects its share by writing it again. There is no lock:
 * shards that check at the same instant can each pass the limit by one request.
 */
export class Quota {
  readonly #counters: Float64Array;
  readonly #row: number;

  constructor(memory: SharedArrayBuffer, thread: number) {
    this.#counters = new Float64Array(memory);
    this.#row = thread * ROW;
  }

  set(use: Use, value: number): void {
    this.#counters[this.#row + use] = value;
  }

  /** This thread's count. After a restart, it is still what the dead thread wrote last. */
  own(use: Use): number {
    return this.#counters[this.#row + use];
  }

  total(use: Use): number {
    let sum = 0;
    for (let at: number = use; at < this.#counters.length; at += ROW) sum += this.#counters[at];
    return sum;
  }
}
