// The size limits of an exporter's queue, and the room that requests have claimed in it but not yet used.
//
// Both limits cover all that waits, with one exception. Once other partitions flow past parked data, it no longer
// counts against a `queue_size` in requests or items, or a stuck tenant would use up a small one in seconds. Past each
// limit lies a reserve, which only data that is likely to leave at once may use: partition-room.ts decides that.
import type { QueueSettings } from '../../contract/delivery-settings.ts';
import type { Batch } from '../../otlp/batch.ts';
import { type Refusal, tooLarge, unavailable } from '../../otlp/refusal.ts';
import { type Quota, Use } from '../queue/quota.ts';

const USE_OF_SIZER = { requests: Use.entries, items: Use.items, bytes: Use.bytes } as const;
/** The size of the reserve, as a fraction of the limit. */
const RESERVE = 1 / 8;
/** With `drop_oldest`, new data comes in before old data is dropped. Dropping may be this far behind. */
const UNDROPPED_BYTES = 32 * 1024 * 1024;
/** In memory, a tiny request takes several times its size. Past this much of such overhead, it counts as queued. */
const FREE_OVERHEAD_BYTES = 16 * 1024 * 1024;

export class Room {
  /** The counter of the quota that `sending_queue::queue_size` limits. */
  readonly sizer: Use;
  readonly #exporter: string;
  readonly #quota: Quota;
  readonly #settings: QueueSettings;
  readonly #maxBytes: number;
  /** In requests or items. Infinite if `queue_size` counts bytes. */
  readonly #maxUnits: number;
  /** Both are of the one request that is being admitted, which may have several batches. */
  #claimedItems = 0;
  #claimedBytes = 0;

  constructor(exporter: string, quota: Quota, settings: QueueSettings) {
    const { sizer, size, maxBytes } = settings;
    this.#exporter = exporter;
    this.#quota = quota;
    this.#settings = settings;
    this.#maxBytes = sizer === 'bytes' ? Math.min(size, maxBytes) : maxBytes;
    this.#maxUnits = sizer === 'bytes' ? Number.POSITIVE_INFINITY : size;
    this.sizer = USE_OF_SIZER[sizer];
  }

  get reserveBytes(): number {
    return this.#maxBytes * RESERVE;
  }

  /** Whether the data that is not parked has used half of the room that is left for it. */
  get isHalfFull(): boolean {
    const parked = this.#quota.total(Use.parkedBytes);
    const room = Math.max(this.#maxBytes - parked, this.reserveBytes);
    return this.#usedUnits * 2 >= this.#maxUnits || (this.#usedBytes - parked) * 2 >= room;
  }

  /** How much of its nearer limit the queue uses, parked data included. 1 is full. */
  get usage(): number {
    return Math.max(this.#usedBytes / this.#maxBytes, this.#quota.total(this.sizer) / this.#maxUnits);
  }

  /** Why the batch does not fit now, or undefined if it does. It may use this fraction of the reserve. */
  refusal(batch: Batch, ofReserve = 0): Refusal | undefined {
    // The slices of one request count as one, or a small queue could never take a large request.
    const units = this.sizer === Use.items ? this.#claimedItems + batch.items : 1;
    const bytes = this.#claimedBytes + batch.bytes.length;
    const usedUnits = this.#usedUnits;
    const usedBytes = this.#usedBytes;
    if (usedUnits + units <= this.#maxUnits && usedBytes + bytes <= this.#maxBytes) return undefined;

    const { dropsOldest, sizer } = this.#settings;
    if (units > this.#maxUnits || bytes > this.#maxBytes) {
      if (batch.ack.pressure !== 'wait') {
        const limit = units > this.#maxUnits ? `${this.#maxUnits} ${sizer}` : `${this.#maxBytes} bytes`;
        return tooLarge(`the request is larger than the whole sending queue of exporter ${this.#exporter}: ${limit}`);
      }
      // The sender of a stream cannot be told to send less, so a chunk that is too large goes into an empty queue.
      if (usedBytes === 0) return undefined;
    }
    if (dropsOldest && usedBytes <= this.#maxBytes + Math.max(this.reserveBytes, UNDROPPED_BYTES)) return undefined;
    // The last request to use the reserve may reach past it, so that a small queue's reserve holds at least one.
    const stretch = 1 + RESERVE * ofReserve;
    if (ofReserve > 0 && usedUnits < this.#maxUnits * stretch && usedBytes < this.#maxBytes * stretch) return undefined;
    return unavailable(`sending queue is full (exporter ${this.#exporter})`);
  }

  claim(batch: Batch): void {
    this.#claimedItems += batch.items;
    this.#claimedBytes += batch.bytes.length;
  }

  unclaim(batch: Batch): void {
    this.#claimedItems -= batch.items;
    this.#claimedBytes -= batch.bytes.length;
  }

  get #usedBytes(): number {
    return this.#quota.total(Use.bytes) + Math.max(0, this.#quota.total(Use.overheadBytes) - FREE_OVERHEAD_BYTES);
  }

  get #usedUnits(): number {
    if (this.sizer === Use.bytes) return 0;
    const parked = this.sizer === Use.items ? Use.parkedItems : Use.parkedEntries;
    return this.#quota.total(this.sizer) - this.#quota.totalWhere(parked, Use.parkedIsExempt);
  }
}
