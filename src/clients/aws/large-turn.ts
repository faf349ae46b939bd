// Lets one of a receiver's objects at a time hold a large value in memory. The others wait before they read more of
// theirs, so memory does not grow with the number of objects in work.
import type { SerialQueue } from '../../base/serial-queue.ts';

/** An object may hold this much without a turn. */
export const SMALL_VALUE_BYTES = 3 * 1024 * 1024;

/** One object's use of its receiver's turns. */
export class LargeTurn {
  readonly #turns: SerialQueue;
  #end: (() => void) | undefined;
  /** Set while the whole object is in memory. */
  isKept = false;

  constructor(turns: SerialQueue) {
    this.#turns = turns;
  }

  async take(): Promise<void> {
    this.#end ??= await new Promise<() => void>((begin) => void this.#turns.run(() => new Promise<void>(begin)));
  }

  end(): void {
    this.#end?.();
    this.#end = undefined;
  }
}
