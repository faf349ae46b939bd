// Reads a queue's stores into memory, a bounded window of each at a time, and releases the entries that are finished.
import type { Batching } from '../../contract/delivery-settings.ts';
import { plainSize } from '../../otlp/payload.ts';
import type { QueueGuard } from '../poison/queue-guard.ts';
import type { Queue } from '../queue/queue.ts';
import type { Store } from '../queue/store.ts';
import type { EntryPart, LoadedEntry, ReadWindow } from './entry-part.ts';

/** How much of a store on disk is in memory at once. All parking stores together get the same amount again. */
const WINDOW_BYTES = 16 * 1024 * 1024;
/** The memory of an entry's objects, roughly. Counting it bounds a backlog of tiny requests too. */
const ENTRY_BYTES = 512;
/** `allowOneMore` stops once this many windows' worth of bytes is in memory. */
const MAX_WINDOWS = 3;

export class QueueReader {
  readonly #guard: QueueGuard;
  readonly #queue: Queue;
  readonly #windowBytes: number;
  readonly #windows = new Map<Store, ReadWindow>();
  /** Entries that were queued before this reader started, and are still unread. Their tenants are not known yet. */
  #unknownEntries: number;

  constructor(queue: Queue, batching: Batching | undefined, guard: QueueGuard) {
    const batchBytes = batching?.sizer === 'bytes' ? batching.minSize : 0;
    this.#queue = queue;
    this.#windowBytes = queue.isPersistent ? Math.max(WINDOW_BYTES, 2 * batchBytes) : Number.POSITIVE_INFINITY;
    this.#guard = guard;
    this.#unknownEntries = [queue.main, ...queue.adopted].reduce((sum, store) => sum + store.backlog.entries, 0);
  }

  get hasUnknownBacklog(): boolean {
    return this.#unknownEntries > 0 && [...this.#windows.values()].some((each) => !each.isParking && each.isBlocked);
  }

  get isReading(): boolean {
    return [...this.#windows.values()].some((window) => window.store.hasUnread && !window.isBlocked);
  }

  add(store: Store): void {
    const isParking = store !== this.#queue.main && !this.#queue.adopted.has(store);
    if (!this.#windows.has(store))
      this.#windows.set(store, { store, isParking, heldBytes: 0, isBlocked: false, allowsOneMore: false });
  }

  /** Gives `take` whole entries until the windows are full, or until it returns false. */
  fill(readAt: number, take: (part: EntryPart) => boolean): void {
    this.#guard.begin();
    this.#fillWindows(readAt, take);
    this.#guard.end();
  }

  /**
   * Lets one more entry into a full window. A bad record keeps its whole request in memory, so a few of them can fill
   * the window. That would shut out the good data that shows whether the backend works.
   */
  allowOneMore(window: ReadWindow): void {
    let heldBytes = 0;
    for (const each of this.#windows.values()) if (each.isParking === window.isParking) heldBytes += each.heldBytes;
    window.allowsOneMore = window.isBlocked && heldBytes < MAX_WINDOWS * this.#windowBytes;
  }

  release({ window, entry }: LoadedEntry): void {
    window.heldBytes -= plainSize(entry.payload) + ENTRY_BYTES;
    window.store.release(entry);
  }

  /** Removes the parking logs and adopted logs that are empty. */
  retireDrained(isInUse: (store: Store) => boolean): void {
    for (const { store } of this.#windows.values()) {
      if (store === this.#queue.main || store.backlog.entries > 0 || isInUse(store)) continue;
      this.#windows.delete(store);
      this.#queue.retire(store);
    }
  }

  #fillWindows(readAt: number, take: (part: EntryPart) => boolean): void {
    for (const window of this.#windows.values()) {
      const limit = window.isParking ? this.#windowBytes / this.#queue.parked.size : this.#windowBytes;
      while (window.heldBytes < limit || window.allowsOneMore) {
        const entry = window.store.next();
        if (!entry) break;
        window.allowsOneMore = false;
        if (!window.isParking) this.#unknownEntries--;
        window.heldBytes += plainSize(entry.payload) + ENTRY_BYTES;
        const origin: LoadedEntry = {
          entry,
          window,
          readAt,
          fingerprint: this.#guard.fingerprint(entry, (MAX_WINDOWS + 1) * this.#windowBytes),
          parts: 1,
          searches: 0,
          copiedBytes: 0,
          failedAt: undefined,
          refusal: undefined,
        };
        this.#guard.begin(origin.fingerprint);
        if (!take({ origin, payload: entry.payload, items: entry.items })) return;
      }
      window.isBlocked = window.heldBytes >= limit && window.store.hasUnread;
    }
  }
}
