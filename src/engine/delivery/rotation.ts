// Paces the reading of the shared parking store. An entry whose partition cannot send goes back to the end of the
// store, so that the entries behind it are reached. That rewrites data, so it is done at a limited rate, and not at all
// while every partition in the store is backing off.
import type { ReadWindow } from './read-window.ts';

const BYTES_PER_SECOND = 8 * 1024 * 1024;
const MIN_PAUSE_MS = 1000;
const MAX_PAUSE_MS = 30_000;

export class Rotation {
  readonly #window: ReadWindow;
  /** How many entries are left of this pass through the store. */
  #entriesLeft = 0;
  #hasRewritten = false;
  #rewrittenBytes = 0;
  /** When the first of the partitions whose entries went into the store during this pass can send again. */
  #nextDueAt = Number.POSITIVE_INFINITY;
  /** Reading rests until the later of these. The first keeps the rate, and the second waits for a partition. */
  #notBefore = 0;
  #idleUntil = 0;

  constructor(window: ReadWindow) {
    this.#window = window;
  }

  /** A partition with data in the store can send at this time. */
  dueAt(time: number): void {
    this.#nextDueAt = Math.min(this.#nextDueAt, time);
    this.#idleUntil = Math.min(this.#idleUntil, time);
    this.#window.restsUntil = Math.max(this.#notBefore, this.#idleUntil);
  }

  /** An entry of this weight goes from the store to its end. */
  rewritten(bytes: number, now: number): void {
    this.#hasRewritten = true;
    this.#rewrittenBytes += bytes;
    if (this.#rewrittenBytes < BYTES_PER_SECOND) return;
    this.#notBefore = now + (1000 * this.#rewrittenBytes) / BYTES_PER_SECOND;
    this.#window.restsUntil = Math.max(this.#notBefore, this.#idleUntil);
    this.#rewrittenBytes = 0;
  }

  /** Call it for each entry that was read, after it was placed. */
  read(now: number): void {
    if (this.#entriesLeft <= 0) this.#entriesLeft = this.#window.store.backlog.entries;
    if (--this.#entriesLeft > 0 || !this.#hasRewritten) return;
    this.#notBefore = Math.max(this.#notBefore, now + MIN_PAUSE_MS);
    this.#idleUntil = Math.min(this.#nextDueAt, now + MAX_PAUSE_MS);
    this.#window.restsUntil = Math.max(this.#notBefore, this.#idleUntil);
    this.#nextDueAt = Number.POSITIVE_INFINITY;
    this.#hasRewritten = false;
  }
}
