import { Fifo } from '../../base/fifo.ts';
import type { Batching } from '../../contract/delivery-settings.ts';
import { plainSize } from '../../otlp/payload.ts';
import { NO_FINGERPRINT } from '../poison/fingerprint.ts';
import { cut, type Piece } from './entry-part.ts';

/** A request that might be poison is not merged, so that a death can be blamed on it alone. */
const mustGoAlone = (piece: Piece): boolean => piece.ticket.fingerprint !== NO_FINGERPRINT;

/** Pieces waiting to become batches. Without `batching`, each is a batch. */
export class Batcher {
  /** No more than this is merged, once the backend has found a batch too large. */
  ceilingBytes = Number.POSITIVE_INFINITY;
  readonly #minSize: number;
  readonly #maxSize: number;
  readonly #countsBytes: boolean;
  readonly #waiting = new Fifo<Piece>();
  #size = 0;

  constructor(batching: Batching | undefined) {
    this.#minSize = batching?.minSize ?? 0;
    this.#maxSize = batching?.maxSize || Number.POSITIVE_INFINITY;
    this.#countsBytes = batching?.sizer === 'bytes';
  }

  get oldest(): Piece | undefined {
    return this.#waiting.peek();
  }

  get length(): number {
    return this.#waiting.length;
  }

  get isFull(): boolean {
    return this.#size >= this.#minSize;
  }

  add(piece: Piece): void {
    this.#waiting.push(piece);
    this.#size += this.#sizeOf(piece);
  }

  /** The next batch, however small. Something must be waiting. */
  take(): Piece[] {
    const batch: Piece[] = [];
    let size = 0;
    let bytes = 0;
    for (let piece = this.oldest; piece && (batch.length === 0 || size < this.#minSize); piece = this.oldest) {
      if (batch.length > 0 && bytes + plainSize(piece.payload) > this.ceilingBytes) break;
      if (batch.length > 0 && (mustGoAlone(piece) || mustGoAlone(batch[0]))) break;
      const room = this.#maxSize - size;
      if (this.#sizeOf(piece) > room) {
        const fitting = this.#itemsWithin(piece, room);
        if (batch.length > 0 && fitting === 0) break;
        // A single item above the limit goes alone.
        if (piece.items > 1) {
          this.#cutOldest(Math.max(1, fitting));
          continue;
        }
      }
      this.#waiting.shift();
      batch.push(piece);
      size += this.#sizeOf(piece);
      bytes += plainSize(piece.payload);
    }
    this.#size -= size;
    return batch;
  }

  takeAll(): Piece[] {
    this.#size = 0;
    return this.#waiting.takeAll();
  }

  #sizeOf(piece: Piece): number {
    return this.#countsBytes ? plainSize(piece.payload) : piece.items;
  }

  /** Exact for items, an estimate for bytes. */
  #itemsWithin(piece: Piece, room: number): number {
    return Math.floor((piece.items * room) / this.#sizeOf(piece));
  }

  #cutOldest(first: number): void {
    const piece = this.#waiting.shift() as Piece;
    this.#size -= this.#sizeOf(piece);
    for (const part of cut(piece, first, Math.max(1, this.#itemsWithin(piece, this.#maxSize))).reverse()) {
      this.#waiting.unshift(part);
      this.#size += this.#sizeOf(part);
    }
  }
}
