// Divides the process's limit on open files. A reserve is kept for the queues, the exporters and Node itself. The rest
// is a pool for those whose use depends on the outside: each listener's connections, and the files that are followed.
// Each of them has a part of the pool that it can always get, and may borrow what is not promised to another.
import { readdirSync, readFileSync, statSync } from 'node:fs';
import { getEnvironmentData, setEnvironmentData } from 'node:worker_threads';

/** The table that all threads share has these cells, and then a row of two for each share. */
const [LIMIT, POOL, SLOW_CALLS, ROWS_USED, REFUSED, FIRST_ROW] = [0, 1, 2, 3, 4, 5];
/** A row whose WANTED is 0 is free. */
const [WANTED, HELD] = [0, 1];
const MAX_ROWS = 4096;
const UNLIMITED = 2 ** 30;
const KEY = 'sluice.descriptors';

/** Node has raised the soft limit to the hard limit by the time this runs. */
function readLimit(): number {
  let limit: unknown;
  try {
    limit = /^Max open files +(\d+)/m.exec(readFileSync('/proc/self/limits', 'latin1'))?.[1];
  } catch {
    const report = process.report.getReport() as { userLimits?: { open_files?: { soft: unknown } } };
    limit = report.userLimits?.open_files?.soft;
  }
  return Math.min(Number(limit) || UNLIMITED, UNLIMITED);
}

let cells = getEnvironmentData(KEY) as Int32Array | undefined;

/** The first call makes the table, and threads that start after it inherit the table. */
function table(): Int32Array {
  if (cells) return cells;
  cells = new Int32Array(new SharedArrayBuffer(4 * (FIRST_ROW + 2 * MAX_ROWS)));
  cells[LIMIT] = readLimit();
  cells[POOL] = cells[LIMIT] / 2;
  cells[SLOW_CALLS] = UNLIMITED;
  // The first row is that of the followed files.
  cells[ROWS_USED] = 1;
  setEnvironmentData(KEY, cells);
  return cells;
}

export const HOW_TO_RAISE = 'raise it with `ulimit -n`, LimitNOFILE in systemd, or --ulimit nofile in Docker';

export const descriptorLimit = (): number => table()[LIMIT];
export const descriptorPool = (): number => table()[POOL];
/** How many slow calls one queue of one shard may have open beside those of its consumers. Each may take a socket. */
export const allowedSlowCalls = (): number => table()[SLOW_CALLS];
/** How many connections were closed because their listener had no descriptor to spare. */
export const refusedForDescriptors = (): number => table()[REFUSED];

/** Keeps this many descriptors out of the pool. The main thread calls it before it starts other threads. */
export function reserveDescriptors(count: number, slowCalls: number): void {
  table()[POOL] = descriptorLimit() - count;
  table()[SLOW_CALLS] = slowCalls;
}

function sumOfRows(term: (wanted: number, held: number) => number): number {
  const all = table();
  let sum = 0;
  for (let row = FIRST_ROW; row < FIRST_ROW + 2 * all[ROWS_USED]; row += 2)
    if (all[row + WANTED] > 0) sum += term(all[row + WANTED], all[row + HELD]);
  return sum;
}

/** How many of the process's open descriptors no share holds. It is 0 where the system does not list them. */
export function uncountedDescriptors(): number {
  try {
    // Since Linux 6.2, the size of this folder is the number of its entries.
    const open = (process.platform === 'linux' && statSync('/dev/fd').size) || readdirSync('/dev/fd').length;
    return open - sumOfRows((_wanted, held) => held);
  } catch {
    return 0;
  }
}

/** One user's part of the pool. The user reports what it holds, and opens no more than it is allowed. */
export class DescriptorShare {
  #row: number | undefined;

  private constructor(row: number) {
    this.#row = row;
    table()[row + HELD] = 0;
  }

  /** `wanted` is the most that the share is promised. With many users or a small pool, it is promised fewer. */
  static open(wanted: number): DescriptorShare {
    const all = table();
    for (let index = 1; index < MAX_ROWS; index++) {
      const row = FIRST_ROW + 2 * index;
      if (Atomics.compareExchange(all, row + WANTED, 0, wanted) !== 0) continue;
      for (let used = all[ROWS_USED]; used <= index; ) used = Atomics.compareExchange(all, ROWS_USED, used, index + 1);
      return new DescriptorShare(row);
    }
    throw new Error(`there are more than ${MAX_ROWS - 1} listeners`);
  }

  /** The one share of all followed files. Its row is fixed, so a restarted worker replaces what the dead one held. */
  static ofFiles(wanted: number): DescriptorShare {
    table()[FIRST_ROW + WANTED] = wanted;
    return new DescriptorShare(FIRST_ROW);
  }

  get held(): number {
    return this.#row === undefined ? 0 : table()[this.#row + HELD];
  }

  set held(count: number) {
    if (this.#row !== undefined) Atomics.store(table(), this.#row + HELD, count);
  }

  /** The most that it may hold just now, which is at least 1. The promises together take up to half of the pool. */
  get allowed(): number {
    if (this.#row === undefined) return 1;
    const even = Math.max(1, Math.floor(descriptorPool() / 2 / sumOfRows(() => 1)));
    const promised = Math.min(table()[this.#row + WANTED], even);
    const taken = sumOfRows((wanted, held) => Math.max(held, Math.min(wanted, even)));
    return Math.max(promised, descriptorPool() - taken + Math.max(this.held, promised));
  }

  countRefusal(): void {
    Atomics.add(table(), REFUSED, 1);
  }

  close(): void {
    if (this.#row !== undefined) Atomics.store(table(), this.#row + WANTED, 0);
    this.#row = undefined;
  }
}
