import type { Batching } from '../../contract/delivery-settings.ts';
import { plainSize } from '../../otlp/payload.ts';
import type { QueueGuard } from '../poison/queue-guard.ts';
import type { Queue } from '../queue/queue.ts';
import type { Store } from '../queue/store.ts';
import type { Piece, Source, Ticket } from './entry-part.ts';

/** How much of a queue on disk is in memory at once. The parking logs share as much again. */
const WINDOW_BYTES = 16 * 1024 * 1024;
/** About what an entry's objects take, so that a backlog of tiny requests is bounded too. */
const ENTRY_BYTES = 512;
/** How far `stretch` goes, in windows. */
const MOST_WINDOWS = 3;

/** Brings a window of each of a queue's stores into memory, and releases entries when they are done with. */
export class Feed {
  readonly #guard: QueueGuard;
  readonly #queue: Queue;
  readonly #windowBytes: number;
  readonly #sources = new Map<Store, Source>();
  /** Of the backlog that an earlier reader left. */
  #unknownEntries: number;

  constructor(queue: Queue, batching: Batching | undefined, guard: QueueGuard) {
    const batchBytes = batching?.sizer === 'bytes' ? batching.minSize : 0;
    this.#queue = queue;
    this.#windowBytes = queue.shelf.isPersistent ? Math.max(WINDOW_BYTES, 2 * batchBytes) : Number.POSITIVE_INFINITY;
    this.#guard = guard;
    this.#unknownEntries = [queue.main, ...queue.adopted].reduce((sum, store) => sum + store.backlog.entries, 0);
  }

  get hasUnknownBacklog(): boolean {
    return this.#unknownEntries > 0 && [...this.#sources.values()].some((each) => !each.isParking && each.isBlocked);
  }

  get isReading(): boolean {
    return [...this.#sources.values()].some((source) => source.store.hasUnread && !source.isBlocked);
  }

  add(store: Store): void {
    const isParking = store !== this.#queue.main && !this.#queue.adopted.has(store);
    if (!this.#sources.has(store))
      this.#sources.set(store, { store, isParking, heldBytes: 0, isBlocked: false, isStretched: false });
  }

  /** Gives `take` whole entries until the windows are full, or until it returns false. */
  fill(readAt: number, take: (piece: Piece) => boolean): void {
    this.#guard.begin();
    this.#fillWindows(readAt, take);
    this.#guard.end();
  }

  /**
   * Lets one more entry into a full window. One bad record holds its whole request there, so a few of them can fill it
   * and shut out the good data that would show the backend to be well.
   */
  stretch(source: Source): void {
    let heldBytes = 0;
    for (const each of this.#sources.values()) if (each.isParking === source.isParking) heldBytes += each.heldBytes;
    source.isStretched = source.isBlocked && heldBytes < MOST_WINDOWS * this.#windowBytes;
  }

  release({ source, entry }: Ticket): void {
    source.heldBytes -= plainSize(entry.payload) + ENTRY_BYTES;
    source.store.release(entry);
  }

  /** Removes the parking logs and adopted logs that are empty. */
  retireDrained(isInUse: (store: Store) => boolean): void {
    for (const { store } of this.#sources.values()) {
      if (store === this.#queue.main || store.backlog.entries > 0 || isInUse(store)) continue;
      this.#sources.delete(store);
      this.#queue.retire(store);
    }
  }

  #fillWindows(readAt: number, take: (piece: Piece) => boolean): void {
    for (const source of this.#sources.values()) {
      const window = source.isParking ? this.#windowBytes / this.#queue.parked.size : this.#windowBytes;
      while (source.heldBytes < window || source.isStretched) {
        const entry = source.store.next();
        if (!entry) break;
        source.isStretched = false;
        if (!source.isParking) this.#unknownEntries--;
        source.heldBytes += plainSize(entry.payload) + ENTRY_BYTES;
        const ticket: Ticket = {
          entry,
          source,
          readAt,
          fingerprint: this.#guard.fingerprint(entry, (MOST_WINDOWS + 1) * this.#windowBytes),
          pieces: 1,
          searches: 0,
          copiedBytes: 0,
          failedAt: undefined,
          refusal: undefined,
        };
        this.#guard.begin(ticket.fingerprint);
        if (!take({ ticket, payload: entry.payload, items: entry.items })) return;
      }
      source.isBlocked = source.heldBytes >= window && source.store.hasUnread;
    }
  }
}
