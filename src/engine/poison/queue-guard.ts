// Keeps a stored request that kills or hangs its shard from doing so for ever. A mark in shared memory outlives the
// shard, and says what it was doing.
//
//   The last life ended                        This life
//   while this queue was routing or encoding   sends the first of the backlog unmerged, marking each request
//   on one marked request                      does the same, and makes that request a dead letter unread
import { crc32c } from '../../base/addon/crc32c.ts';
import { isPlain, plainSize } from '../../otlp/payload.ts';
import type { Queue } from '../queue/queue.ts';
import { type Quota, Use } from '../queue/quota.ts';
import type { Entry } from '../queue/store.ts';

export const IDLE = 0;
/** Busy, but with nothing that could be blamed alone. */
export const UNMARKED = 1;

export class Probation {
  readonly #quota: Quota;
  readonly #lastMark: number;
  #entriesLeft: number;
  #bytesLeft: number;

  /** The killer was in memory, so it is within the first `bytes` of the backlog. */
  constructor(queue: Queue, bytes: number) {
    this.#quota = queue.quota;
    this.#lastMark = queue.quota.own(Use.mark);
    this.#entriesLeft = this.#lastMark === IDLE ? 0 : queue.backlog.entries;
    this.#bytesLeft = bytes;
    this.busyWith(IDLE);
  }

  markOf({ payload }: Entry): number {
    if (this.#entriesLeft === 0 || this.#bytesLeft <= 0) return UNMARKED;
    this.#entriesLeft--;
    this.#bytesLeft -= plainSize(payload);
    return UNMARKED + 1 + crc32c(isPlain(payload) ? payload : payload.deflate, 0);
  }

  isKiller(mark: number): boolean {
    return mark !== UNMARKED && mark === this.#lastMark;
  }

  busyWith(mark: number): void {
    this.#quota.set(Use.mark, mark);
  }
}
