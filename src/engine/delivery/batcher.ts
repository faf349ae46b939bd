// Merges and cuts a partition's waiting parts into batches of the configured size. Without batching, each part is a
// batch.
import { Fifo } from '../../base/fifo.ts';
import type { Batching } from '../../contract/delivery-settings.ts';
import { plainSize } from '../../otlp/payload.ts';
import { NO_FINGERPRINT } from '../poison/fingerprint.ts';
import { cut, type EntryPart } from './entry-part.ts';

/** A request that might be poison is not merged, so that a death can be blamed on it alone. */
const mustGoAlone = (part: EntryPart): boolean => part.origin.fingerprint !== NO_FINGERPRINT;

export class Batcher {
  /** The limit on merging, once the backend has refused a batch as too large. */
  maxMergedBytes = Number.POSITIVE_INFINITY;
  readonly #minSize: number;
  readonly #maxSize: number;
  readonly #countsBytes: boolean;
  readonly #waiting = new Fifo<EntryPart>();
  #size = 0;

  constructor(batching: Batching | undefined) {
    this.#minSize = batching?.minSize ?? 0;
    this.#maxSize = batching?.maxSize || Number.POSITIVE_INFINITY;
    this.#countsBytes = batching?.sizer === 'bytes';
  }

  get oldest(): EntryPart | undefined {
    return this.#waiting.peek();
  }

  get length(): number {
    return this.#waiting.length;
  }

  get isFull(): boolean {
    return this.#size >= this.#minSize;
  }

  add(part: EntryPart): void {
    this.#waiting.push(part);
    this.#size += this.#sizeOf(part);
  }

  /** The next batch, even if it is below the minimum size. Call it only when a part is waiting. */
  take(): EntryPart[] {
    const batch: EntryPart[] = [];
    let size = 0;
    let bytes = 0;
    for (let part = this.oldest; part && (batch.length === 0 || size < this.#minSize); part = this.oldest) {
      if (batch.length > 0 && bytes + plainSize(part.payload) > this.maxMergedBytes) break;
      if (batch.length > 0 && (mustGoAlone(part) || mustGoAlone(batch[0]))) break;
      const room = this.#maxSize - size;
      if (this.#sizeOf(part) > room) {
        const fitting = this.#itemsWithin(part, room);
        if (batch.length > 0 && fitting === 0) break;
        // A single item above the limit goes alone.
        if (part.items > 1) {
          this.#cutOldest(Math.max(1, fitting));
          continue;
        }
      }
      this.#waiting.shift();
      batch.push(part);
      size += this.#sizeOf(part);
      bytes += plainSize(part.payload);
    }
    this.#size -= size;
    return batch;
  }

  takeAll(): EntryPart[] {
    this.#size = 0;
    return this.#waiting.takeAll();
  }

  #sizeOf(part: EntryPart): number {
    return this.#countsBytes ? plainSize(part.payload) : part.items;
  }

  /**
   * How many of the part's items fit in `room`. This is exact when the sizer is items, and an estimate when it is
   * bytes.
   */
  #itemsWithin(part: EntryPart, room: number): number {
    return Math.floor((part.items * room) / this.#sizeOf(part));
  }

  #cutOldest(first: number): void {
    const part = this.#waiting.shift() as EntryPart;
    this.#size -= this.#sizeOf(part);
    for (const smaller of cut(part, first, Math.max(1, this.#itemsWithin(part, this.#maxSize))).reverse()) {
      this.#waiting.unshift(smaller);
      this.#size += this.#sizeOf(smaller);
    }
  }
}
