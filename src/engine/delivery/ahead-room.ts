// The room for entries that are read ahead of a backlog. It lies beside the windows, so a full window cannot stop them.
import { NEW_DATA_MS } from './backlog-watch.ts';
import type { LoadedEntry } from './entry-part.ts';

/** Looking through the entries for old ones is done at most this often. */
const SWEEP_EVERY_MS = 100;

export class AheadRoom {
  readonly #maxBytes: number;
  readonly #entries = new Set<LoadedEntry>();
  #bytes = 0;
  #sweptAt = 0;

  constructor(maxBytes: number) {
    this.#maxBytes = maxBytes;
  }

  /** Of the entries that were enqueued at or after `since`, the time from which there is room. Infinity for none. */
  roomSince(since: number, now: number): number {
    if (this.#bytes < this.#maxBytes / 2) return since;
    if (now >= this.#sweptAt + SWEEP_EVERY_MS) {
      this.#sweptAt = now;
      // Going back from the newest entry ends in the backlog. Entries that have turned out to be of it make way.
      for (const origin of this.#entries) if (origin.entry.enqueuedAt < since) this.delete(origin);
    }
    if (this.#bytes >= this.#maxBytes) return Number.POSITIVE_INFINITY;
    // Half of the room is kept for what has just come.
    return this.#bytes < this.#maxBytes / 2 ? since : Math.max(since, now - NEW_DATA_MS);
  }

  add(origin: LoadedEntry): void {
    this.#entries.add(origin);
    this.#bytes += origin.heldBytes;
  }

  delete(origin: LoadedEntry): void {
    if (this.#entries.delete(origin)) this.#bytes -= origin.heldBytes;
  }
}
