// How much of the stored data may be in memory to be sent.
import type { Store } from '../queue/store.ts';

const WINDOW_BYTES = 12 * 1024 * 1024;

/**
 * The memory that all queues on disk of one thread share. Each may always use an equal share of it, and more while the
 * others leave some idle.
 */
export class ReadBudget {
  readonly bytes: number;
  #used = 0;
  #holders = 0;

  constructor(bytes = WINDOW_BYTES) {
    this.bytes = bytes;
  }

  /** The limit of a queue that holds this much now. */
  limitFor(heldBytes: number): number {
    if (this.#used === heldBytes) return this.bytes;
    return Math.max(this.bytes / (this.#holders + (heldBytes > 0 ? 0 : 1)), this.bytes - this.#used + heldBytes);
  }

  /** Notes that what one queue holds has changed. */
  change(before: number, after: number): void {
    this.#used += after - before;
    this.#holders += Math.sign(after) - Math.sign(before);
  }
}

/** What a partition wants from a store that holds only its data. */
export interface Demand {
  readonly isFailing: boolean;
  readonly isPaused: boolean;
  /** How many of its calls are in flight. */
  readonly sending: number;
  /** Whether it wants the next entry in the usual order. */
  isHungry(now: number): boolean;
  /** It wants the newest entry ahead of the others, if that was enqueued at or after this time. Infinity for none. */
  aheadSince(now: number): number;
}

/** A store that is being read, and how much of it is in memory. */
export interface ReadWindow {
  readonly store: Store;
  /** The `shared` parking store holds many partitions. The `kept` one holds what found no room as a dead letter. */
  readonly kind: 'main' | 'parking' | 'shared' | 'kept';
  /**
   * The one partition whose data is in the store, if that is known. Otherwise the store is read while there is room.
   */
  partition: Demand | undefined;
  heldBytes: number;
  /** For a window without a partition: entries enqueued at or after this time are read ahead of the backlog. */
  aheadSince: number;
  /** Nothing is read before this time. */
  restsUntil: number;
  /** The store has unread entries, but the window is full. */
  isBlocked: boolean;
}
