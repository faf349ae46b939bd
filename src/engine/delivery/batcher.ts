// Merges and cuts a partition's waiting parts into batches of the configured size. Without batching, each part is a
// batch. An exporter that encodes gets a large part in slices.
import { Fifo } from '../../base/fifo.ts';
import type { DeliverySettings } from '../../contract/delivery-settings.ts';
import { plainSize } from '../../otlp/payload.ts';
import { NO_FINGERPRINT } from '../poison/fingerprint.ts';
import { cut, type EntryPart, MANY_ITEMS } from './entry-part.ts';
import { Remainder } from './remainder.ts';

/** A part above the first size is sent in slices of the second, unless the config asks for larger batches. */
const LARGE_BYTES = 4 * 1024 * 1024;
const SLICE_BYTES = 1024 * 1024;
/** What a batch size in items allows for each of them. */
const BYTES_PER_ITEM = 1024;

/** A request that might be poison is not merged, so that a death can be blamed on it alone. */
const mustGoAlone = (part: EntryPart): boolean => part.origin.fingerprint !== NO_FINGERPRINT;

export class Batcher {
  /** The limit on merging, once the backend has refused a batch as too large. */
  maxMergedBytes = Number.POSITIVE_INFINITY;
  readonly #minSize: number;
  readonly #maxSize: number;
  readonly #countsBytes: boolean;
  readonly #encodes: boolean;
  readonly #sliceItems: number;
  readonly #sliceBytes: number;
  /** The limit on merging that keeps an encoder's input small. */
  readonly #maxEncodedBytes: number;
  readonly #waiting = new Fifo<EntryPart>();
  /** The rest of a large part. It follows the first `#slices` waiting parts, which were cut from it. */
  #remainder: Remainder | undefined;
  #slices = 0;
  #size = 0;

  constructor({ batching, encodes = false }: Pick<DeliverySettings, 'batching' | 'encodes'>) {
    this.#minSize = batching?.minSize ?? 0;
    this.#maxSize = batching?.maxSize || Number.POSITIVE_INFINITY;
    this.#countsBytes = batching?.sizer === 'bytes';
    this.#encodes = encodes;
    const configured = batching?.maxSize || this.#minSize;
    const configuredBytes = this.#countsBytes ? configured : configured * BYTES_PER_ITEM;
    this.#sliceItems = Math.max(MANY_ITEMS, this.#countsBytes ? 0 : configured);
    this.#sliceBytes = Math.max(SLICE_BYTES, configuredBytes);
    this.#maxEncodedBytes = encodes ? configuredBytes + LARGE_BYTES : Number.POSITIVE_INFINITY;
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
    const maxBytes = Math.min(this.maxMergedBytes, this.#maxEncodedBytes);
    for (let part = this.oldest; part && (batch.length === 0 || size < this.#minSize); part = this.oldest) {
      if (batch.length > 0 && bytes + plainSize(part.payload) > maxBytes) break;
      if (batch.length > 0 && (mustGoAlone(part) || mustGoAlone(batch[0]))) break;
      const room = this.#maxSize - size;
      if (this.#slices === 0 && this.#needsSlicing(part, room)) {
        this.#size -= this.#sizeOf(part);
        this.#waiting.shift();
        this.#remainder = new Remainder(part);
        this.#size += this.#remainderSize;
        this.#addSlice(room);
        continue;
      }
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
      if (this.#slices > 0 && --this.#slices === 0)
        this.#addSlice(size < this.#minSize ? this.#maxSize - size : this.#maxSize);
    }
    this.#size -= size;
    return batch;
  }

  takeAll(): EntryPart[] {
    const parts = this.#waiting.takeAll();
    if (this.#remainder) parts.splice(this.#slices, 0, this.#remainder.take(this.#remainder.items));
    this.#remainder = undefined;
    this.#slices = 0;
    this.#size = 0;
    return parts;
  }

  get #remainderSize(): number {
    return (this.#countsBytes ? this.#remainder?.bytes : this.#remainder?.items) ?? 0;
  }

  #needsSlicing(part: EntryPart, room: number): boolean {
    const isLarge = part.items > this.#sliceItems || plainSize(part.payload) > Math.max(LARGE_BYTES, this.#sliceBytes);
    return isLarge && part.items > 1 && (this.#encodes || this.#sizeOf(part) > room);
  }

  /** Puts the remainder's next slice, if there is one, in front of the waiting parts. */
  #addSlice(room: number): void {
    const remainder = this.#remainder;
    if (!remainder) return;
    this.#size -= this.#remainderSize;
    const slice = remainder.take(
      this.#countsBytes ? this.#sliceItems : Math.min(this.#sliceItems, room),
      this.#countsBytes ? Math.min(this.#sliceBytes, room) : this.#encodes ? this.#sliceBytes : undefined,
    );
    if (remainder.items === 0) this.#remainder = undefined;
    this.#waiting.unshift(slice);
    this.#slices = 1;
    this.#size += this.#remainderSize + this.#sizeOf(slice);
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
    const parts = cut(part, first, Math.max(1, this.#itemsWithin(part, this.#maxSize)));
    if (this.#slices > 0) this.#slices += parts.length - 1;
    for (const smaller of parts.reverse()) {
      this.#waiting.unshift(smaller);
      this.#size += this.#sizeOf(smaller);
    }
  }
}
