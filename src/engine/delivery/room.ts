// The size limits of an exporter's queue, and the room that requests have reserved in it but not yet used.
import type { QueueSettings } from '../../contract/delivery-settings.ts';
import type { Batch } from '../../otlp/batch.ts';
import { type Refusal, tooLarge, unavailable } from '../../otlp/refusal.ts';
import { type Quota, Use } from '../queue/quota.ts';

const USE_OF_SIZER = { requests: Use.entries, items: Use.items, bytes: Use.bytes } as const;

export class Room {
  /** The counter of the quota that `sending_queue::queue_size` limits. */
  readonly sizer: Use;
  readonly #exporter: string;
  readonly #quota: Quota;
  readonly #settings: QueueSettings;
  #reservedUnits = 0;
  #reservedBytes = 0;

  constructor(exporter: string, quota: Quota, settings: QueueSettings) {
    this.#exporter = exporter;
    this.#quota = quota;
    this.#settings = settings;
    this.sizer = USE_OF_SIZER[settings.sizer];
  }

  get isHalfFull(): boolean {
    const { size, maxBytes } = this.#settings;
    return this.#quota.total(this.sizer) * 2 >= size || this.#quota.total(Use.bytes) * 2 >= maxBytes;
  }

  /** Why the batch does not fit now, or undefined if it does. */
  refusal(batch: Batch): Refusal | undefined {
    const { size, sizer, maxBytes } = this.#settings;
    const units = this.#unitsOf(batch);
    const bytes = batch.bytes.length;
    const usedUnits = this.#quota.total(this.sizer) + this.#reservedUnits;
    const usedBytes = this.#quota.total(Use.bytes) + this.#reservedBytes;
    if (usedUnits + units <= size && usedBytes + bytes <= maxBytes) return undefined;

    if (units > size || bytes > maxBytes) {
      if (batch.ack.pressure !== 'wait') {
        const limit = units > size ? `${size} ${sizer}` : `${maxBytes} bytes`;
        return tooLarge(`the request is larger than the whole sending queue of exporter ${this.#exporter}: ${limit}`);
      }
      // The sender of a stream cannot be told to send less, so a chunk that is too large goes into an empty queue.
      if (usedBytes === 0) return undefined;
    }
    return unavailable(`sending queue is full (exporter ${this.#exporter})`);
  }

  reserve(batch: Batch): void {
    this.#reservedUnits += this.#unitsOf(batch);
    this.#reservedBytes += batch.bytes.length;
  }

  unreserve(batch: Batch): void {
    this.#reservedUnits -= this.#unitsOf(batch);
    this.#reservedBytes -= batch.bytes.length;
  }

  #unitsOf(batch: Batch): number {
    return this.sizer === Use.entries ? 1 : this.sizer === Use.items ? batch.items : batch.bytes.length;
  }
}
