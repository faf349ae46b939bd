// How much of a queue's limits each thread uses, in shared memory, so that a limit holds over all shards.
/** What is counted for an exporter and signal. */
export const Use = {
  /** These three count all that waits, parked or not. */
  entries: 0,
  items: 1,
  bytes: 2,
  parkedEntries: 3,
  parkedItems: 4,
  parkedBytes: 5,
  deadItems: 6,
  deadBytes: 7,
  /** 1 while the thread holds a backlog that its backend refuses. */
  refusedBacklogs: 8,
  /** With `when_full: drop_oldest`: the enqueue time of the entry that the thread would drop next, or 0. */
  nextDropAt: 9,
  /** 1 once other partitions have flowed past the thread's parked data, which then takes no room of `queue_size`. */
  parkedIsExempt: 10,
  /** What the entries of a queue in memory take beside their payloads. */
  overheadBytes: 11,
  /**
   * With one partition: when the batch that was last accepted was enqueued, and the same while the backlog is refused.
   */
  acceptedAt: 12,
  provenAt: 13,
} as const;
export type Use = (typeof Use)[keyof typeof Use];

/** The counters of one thread fill two cache lines, so that shards do not slow each other. */
const ROW = 16;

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

  /** The sum over the threads whose `flag` is set. */
  totalWhere(use: Use, flag: Use): number {
    let sum = 0;
    for (let row = 0; row < this.#counters.length; row += ROW)
      sum += this.#counters[row + use] * this.#counters[row + flag];
    return sum;
  }

  greatest(use: Use): number {
    let greatest = 0;
    for (let at: number = use; at < this.#counters.length; at += ROW) greatest = Math.max(greatest, this.#counters[at]);
    return greatest;
  }

  /** The lowest count above 0 of any thread, or Infinity. */
  least(use: Use): number {
    let least = Number.POSITIVE_INFINITY;
    for (let at: number = use; at < this.#counters.length; at += ROW)
      if (this.#counters[at] > 0) least = Math.min(least, this.#counters[at]);
    return least;
  }

  total(use: Use): number {
    let sum = 0;
    for (let at: number = use; at < this.#counters.length; at += ROW) sum += this.#counters[at];
    return sum;
  }
}
