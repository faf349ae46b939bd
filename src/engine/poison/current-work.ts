// What a worker is working on. The worker writes it to shared memory, so that the main thread can read it after the
// worker has died or hung. Writing costs a few stores and no allocation.
import type { Fingerprint } from './fingerprint.ts';

const CELL = { activity: 0, lastIncoming: 1, fingerprint: 2 };
/** The activity is one of these two, or the ID of a queue, which is positive. */
const IDLE = 0;
const INCOMING = -1;

export class CurrentWork {
  readonly memory: SharedArrayBuffer;
  readonly #cells: Float64Array;

  constructor(memory = new SharedArrayBuffer(Object.keys(CELL).length * Float64Array.BYTES_PER_ELEMENT)) {
    this.memory = memory;
    this.#cells = new Float64Array(memory);
  }

  /** The message ID of the incoming request that the worker began last, or -1 before the first. */
  get lastIncoming(): number {
    return this.#cells[CELL.lastIncoming] - 1;
  }

  get isRunningIncoming(): boolean {
    return this.#cells[CELL.activity] === INCOMING;
  }

  /** The queue that the worker is reading or sending from, if any, and the request's fingerprint if it has one. */
  get stored(): { queueId: number; fingerprint: Fingerprint } | undefined {
    const queueId = this.#cells[CELL.activity];
    return queueId > IDLE ? { queueId, fingerprint: this.#cells[CELL.fingerprint] } : undefined;
  }

  beginIncoming(id: number): void {
    this.#cells[CELL.lastIncoming] = id + 1;
    this.#cells[CELL.activity] = INCOMING;
  }

  beginStored(queueId: number, fingerprint: Fingerprint): void {
    this.#cells[CELL.fingerprint] = fingerprint;
    this.#cells[CELL.activity] = queueId;
  }

  end(): void {
    this.#cells[CELL.activity] = IDLE;
  }
}
