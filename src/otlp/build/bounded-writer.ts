// A writer that refuses its request before it grows past the memory that the request may still take.
import { allocate } from '../../base/addon/large-buffer.ts';
import type { AckHandle } from '../ack-handle.ts';
import { lease, releaseBuffer } from '../lease.ts';
import { Writer } from '../writer.ts';

export type Room = Pick<AckHandle, 'roomBytes' | 'charge'>;

export const ANY_ROOM: Room = { roomBytes: Number.POSITIVE_INFINITY, charge() {} };

/** Up to this size the buffer doubles, and the writer keeps it for the next request. */
const SMALL_BYTES = 2 * 1024 * 1024;
/**
 * Past the small size, the writer takes this much at once, or all that its room allows if that is less. Pages that it
 * never writes to take no memory, whereas each doubling would leave a full buffer behind.
 */
const LARGE_BYTES = 64 * 1024 * 1024;

/**
 * What was written is copied out in the end, and is in memory twice for a moment. Both must fit the room but for this
 * much, which lets a body of the largest size be inflated and converted.
 */
const UNCOUNTED_COPY_BYTES = 8 * 1024 * 1024;

/**
 * The part of a request's room that one piece of work may take. No budget counts it, and the allocator keeps it for a
 * while, so it costs more than the slices of a request do.
 */
const SHARE_AT_ONCE = 2 / 3;

/** Throws the RefusalError of `charge` unless there is room for memory that is needed only for a moment. */
export function needRoom(room: Room, bytes: number): void {
  if (bytes > room.roomBytes * SHARE_AT_ONCE) room.charge(Math.ceil(bytes / SHARE_AT_ONCE) + 1);
}

export class BoundedWriter extends Writer {
  #room = ANY_ROOM;
  #small = this.bytes;
  #charged = 0;

  /** Empties the writer, for a request with this room. */
  start(room: Room): this {
    this.reset();
    this.#room = room;
    return this;
  }

  override reserve(count: number): void {
    if (this.at + count > this.bytes.length) this.#grow(this.at + count);
  }

  /** Charges what was written since the last call. */
  chargeWritten(): void {
    if (this.at <= this.#charged) return;
    this.#room.charge(this.at - this.#charged);
    this.#charged = this.at;
  }

  override reset(): void {
    this.at = this.#charged = 0;
    this.#use(this.#small);
  }

  #grow(size: number): void {
    needRoom(this.#room, Math.max(size, 2 * size - UNCOUNTED_COPY_BYTES) - this.#charged);
    const room = this.#charged + Math.floor(this.#room.roomBytes * SHARE_AT_ONCE);
    const isSmall = size <= SMALL_BYTES;
    const larger = allocate(
      isSmall
        ? Math.min(2 * size, SMALL_BYTES)
        : Math.min(Math.max(2 * size, LARGE_BYTES), room, Math.floor((room + UNCOUNTED_COPY_BYTES) / 2)),
    );
    this.bytes.copy(larger, 0, 0, this.at);
    if (isSmall) this.bytes = this.#small = larger;
    else {
      lease(larger);
      this.#use(larger);
    }
  }

  #use(bytes: Buffer): void {
    if (this.bytes !== this.#small) releaseBuffer(this.bytes);
    this.bytes = bytes;
  }
}
