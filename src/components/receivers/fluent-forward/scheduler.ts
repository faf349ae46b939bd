// Gives the connections that have messages to convert one slice each in turn, and limits the converted bytes that wait
// to be stored. The more bytes wait, the less a connection gets, but one with nothing waiting always gets a little.
import type { Clock, Timer } from '../../../base/clock.ts';
import { FLUSH_BYTES } from '../../../formats/framing/batcher.ts';

/** Up to this much, a connection may have several slices waiting. */
const PIPELINED_BYTES = 3 * 1024 * 1024;
/** Past this much, slices are small. */
const CROWDED_BYTES = 8 * 1024 * 1024;
const SMALL_SLICE_BYTES = 16 * 1024;
/** A connection that waits for memory to inflate in tries again this often. */
const POLL_MS = 20;

export interface SliceSource {
  readonly unstoredBytes: number;
  /** Converts and sends a slice of up to about this size. Returns false if it could do nothing. */
  sendSlice(roomBytes: number): boolean;
}

export class SliceScheduler {
  readonly #clock: Clock;
  readonly #sources = new Set<SliceSource>();
  #unstoredBytes = 0;
  #timer: Timer | undefined;
  #isSoon = false;

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  add(source: SliceSource): void {
    this.#sources.add(source);
    this.#wake();
  }

  delete(source: SliceSource): void {
    this.#sources.delete(source);
  }

  /** Counts bytes that were sent, or with a negative number, bytes that were stored. */
  count(bytes: number): void {
    this.#unstoredBytes += bytes;
    if (bytes < 0) this.#wake();
  }

  #wake(): void {
    if (this.#isSoon || this.#sources.size === 0) return;
    this.#isSoon = true;
    this.#timer?.cancel();
    this.#timer = this.#clock.after(0, () => this.#turn());
  }

  #roomFor({ unstoredBytes }: SliceSource): number {
    if (unstoredBytes > 0) return this.#unstoredBytes < PIPELINED_BYTES ? FLUSH_BYTES : 0;
    return this.#unstoredBytes < CROWDED_BYTES ? Number.POSITIVE_INFINITY : SMALL_SLICE_BYTES;
  }

  #turn(): void {
    [this.#isSoon, this.#timer] = [false, undefined];
    let hasRoom = false;
    for (const source of this.#sources) {
      const room = this.#roomFor(source);
      hasRoom ||= room > 0;
      if (room === 0 || !source.sendSlice(room)) continue;
      if (this.#sources.delete(source)) this.#sources.add(source);
      this.#wake();
      return;
    }
    if (hasRoom) this.#timer ??= this.#clock.after(POLL_MS, () => this.#turn());
  }
}
