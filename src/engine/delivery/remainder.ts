import { plainOf } from '../../otlp/gzip.ts';
import { ItemSlicer } from '../../otlp/item-walker.ts';
import { lease } from '../../otlp/lease.ts';
import { plainSize } from '../../otlp/payload.ts';
import { type EntryPart, releasePartBuffer } from './entry-part.ts';

/**
 * What is left of a large part that is sent slice by slice. A slice is copied only when it is needed, so the part is
 * never in memory twice. The remainder counts as one of its entry's parts until it is empty.
 */
export class Remainder {
  items: number;
  readonly #whole: EntryPart;
  readonly #slicer: ItemSlicer;

  constructor(whole: EntryPart) {
    this.items = whole.items;
    this.#whole = whole;
    this.#slicer = new ItemSlicer(whole.origin.entry.signal, plainOf(whole.payload));
  }

  /** An estimate, which takes all items to be of one size. */
  get bytes(): number {
    return Math.ceil((plainSize(this.#whole.payload) * this.items) / this.#whole.items);
  }

  take(maxItems: number, maxBytes?: number): EntryPart {
    const { origin } = this.#whole;
    const { bytes, items } = this.#slicer.take(maxItems, maxBytes);
    lease(bytes);
    origin.cutBytes += bytes.length;
    this.items -= items;
    if (this.items > 0) origin.parts++;
    else releasePartBuffer(this.#whole);
    return { origin, payload: bytes, items };
  }
}
