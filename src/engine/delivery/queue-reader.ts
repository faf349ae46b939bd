// Reads a queue's stores into memory, a bounded window of each at a time, and releases the entries that are finished.

import type { DeliverySettings } from '../../contract/delivery-settings.ts';
import { type Metadata, NO_METADATA } from '../../otlp/batch.ts';
import { plainSize } from '../../otlp/payload.ts';
import type { QueueGuard } from '../poison/queue-guard.ts';
import { KEPT_LOG, SHARED_PARKING_LOG } from '../queue/layout.ts';
import type { Queue } from '../queue/queue.ts';
import type { Entry, Store } from '../queue/store.ts';
import { AheadRoom } from './ahead-room.ts';
import { NEW_DATA_MS } from './backlog-watch.ts';
import type { EntryPart, LoadedEntry } from './entry-part.ts';
import { type Demand, ReadBudget, type ReadWindow } from './read-window.ts';
import { BACKEND_KEY, headersOf, REASON_KEY } from './stored-metadata.ts';

/** The memory of an entry's objects, roughly. Counting it bounds a backlog of tiny requests too. */
const ENTRY_BYTES = 512;
/** The same for a tenant's entry, which may have a partition and a timer to itself. */
const TENANT_ENTRY_BYTES = 4096;
/**
 * Beside the main window, as fractions of it: all parking windows together, and all that is read ahead of a backlog.
 */
const PARKING_FRACTION = 1 / 2;
const AHEAD_FRACTION = 1 / 4;
/** A queue in memory with one partition needs its window only to bound the objects of its entries. */
const MEMORY_WINDOW_BYTES = 32 * 1024 * 1024;
/** Nothing is read ahead once this many windows' worth is in memory. */
const MAX_WINDOWS = 3;
/** Kept data was rejected before, so little of it is tried at a time. */
const KEPT_WINDOW_BYTES = 16 * 1024;
/** Windows take turns after this many entries. */
const ENTRIES_IN_A_TURN = 16;
/** A dead worker had its poison request within this many windows of the start of its backlog. */
const WATCHED_WINDOWS = 5;

function tenantOf(metadata: Metadata): Metadata {
  if (metadata[BACKEND_KEY] === undefined && metadata[REASON_KEY] === undefined) return metadata;
  const headers = headersOf(metadata);
  return Object.keys(headers).length === 0 ? NO_METADATA : Object.assign(Object.create(null), headers);
}

function overheadOf(tenant: Metadata): number {
  if (tenant === NO_METADATA) return ENTRY_BYTES;
  let bytes = TENANT_ENTRY_BYTES;
  // The values are also in the partition's key, and a character may take two bytes.
  for (const key in tenant) bytes += 4 * tenant[key].length;
  return bytes;
}

export interface ReaderOptions {
  readonly queue: Queue;
  readonly settings: DeliverySettings;
  readonly guard: QueueGuard;
  readonly readBudget: ReadBudget;
}

export class QueueReader {
  readonly windows: ReadWindow[] = [];
  /** The last `fill` wanted an entry that is still on its way from the disk. */
  isReading = false;
  readonly #options: ReaderOptions;
  readonly #budget: ReadBudget;
  /** The partition of every store, when the exporter has neither tenants nor a router. */
  readonly #onlyPartition: Demand | undefined;
  readonly #minWindowBytes: number;
  /** For the main stores, and for the parking stores. */
  readonly #aheadRooms: readonly [AheadRoom, AheadRoom];
  #heldBytes = 0;
  #parkingBytes = 0;
  /**
   * The part of that which failing partitions could not put back. It must not stop the others for as long as they fail.
   */
  #restingBytes = 0;
  /** The largest entry so far. One of these may be in memory whatever its size, and must not stop new data. */
  #largestBytes = 0;
  #entriesRead = 0;
  #firstTurn = 0;

  constructor(options: ReaderOptions, onlyPartition: Demand | undefined) {
    const { queue, settings, readBudget } = options;
    const { batching } = settings;
    this.#options = options;
    this.#onlyPartition = onlyPartition;
    // A queue in memory has its entries in memory already. Its window only shows which partition is behind.
    this.#budget = queue.isPersistent ? readBudget : new ReadBudget(readBudget.bytes);
    const aheadBytes = readBudget.bytes * AHEAD_FRACTION;
    this.#aheadRooms = [new AheadRoom(aheadBytes), new AheadRoom(aheadBytes)];
    // Senders that wait for the result are bounded by the ingress budget, and none of them can be parked.
    if (settings.queue.waitForResult) this.#minWindowBytes = Number.POSITIVE_INFINITY;
    else if (batching?.sizer === 'bytes') this.#minWindowBytes = 2 * batching.minSize;
    else this.#minWindowBytes = !queue.isPersistent && onlyPartition ? MEMORY_WINDOW_BYTES : 0;
  }

  /** The limit of the main window just now. */
  get windowBytes(): number {
    return Math.max(this.#minWindowBytes, this.#budget.limitFor(this.#heldBytes));
  }

  get heldBytes(): number {
    return this.#heldBytes;
  }

  /** Whether the main log, or one that was adopted, has unread entries that do not fit its window. */
  get isBlocked(): boolean {
    return this.windows.some((window) => window.isBlocked && window.kind === 'main');
  }

  /** Starts reading the store, unless it is being read already. */
  add(store: Store): ReadWindow {
    const known = this.windows.find((window) => window.store === store);
    if (known) return known;
    const window: ReadWindow = {
      store,
      kind: this.#kindOf(store),
      partition: this.#onlyPartition,
      heldBytes: 0,
      aheadSince: Number.POSITIVE_INFINITY,
      restsUntil: 0,
      isBlocked: false,
    };
    this.windows.push(window);
    return window;
  }

  /** Gives `take` whole entries while they are wanted and fit, or until it returns false. */
  fill(now: number, take: (part: EntryPart) => boolean): void {
    this.#options.guard.begin();
    this.isReading = false;
    this.#fillWindows(now, take);
    this.#options.guard.end();
  }

  /** The oldest unread entry, whether or not it is wanted. The caller must release it or put it back at once. */
  takeOldest(window: ReadWindow, now: number): EntryPart | undefined {
    const entry = window.store.next();
    return entry && this.#load(window, entry, now, false);
  }

  release(origin: LoadedEntry): void {
    this.#count(origin, -origin.heldBytes);
    origin.window.store.release(origin.entry);
  }

  /** Frees an entry's memory and makes it unread again. */
  putBack(origin: LoadedEntry): void {
    this.#count(origin, -origin.heldBytes);
    origin.window.store.putBack(origin.entry);
  }

  /** Removes the parking logs and adopted logs that are empty. */
  retireDrained(isInUse: (window: ReadWindow) => boolean): void {
    const { queue } = this.#options;
    for (const window of [...this.windows]) {
      if (window.store === queue.main || window.store.backlog.entries > 0 || isInUse(window)) continue;
      this.windows.splice(this.windows.indexOf(window), 1);
      queue.retire(window.store);
    }
  }

  /** Gives the thread's budget back. The entries stay in their stores, for the next reader. */
  stop(): void {
    this.#budget.change(this.#heldBytes, 0);
    this.#heldBytes = 0;
  }

  #kindOf(store: Store): ReadWindow['kind'] {
    const { main, adopted, parked } = this.#options.queue;
    if (store === main || adopted.has(store)) return 'main';
    if (store === parked.get(SHARED_PARKING_LOG)) return 'shared';
    return store === parked.get(KEPT_LOG) ? 'kept' : 'parking';
  }

  #fillWindows(now: number, take: (part: EntryPart) => boolean): void {
    const { windows } = this;
    let parkingWindows = 0;
    this.#restingBytes = 0;
    for (const window of windows) {
      if (window.kind === 'main') continue;
      if (this.#isWanted(window, now)) parkingWindows++;
      if (window.partition?.isFailing && window.partition.sending === 0) this.#restingBytes += window.heldBytes;
    }
    // The first turn goes round, since one large entry can use up what all parking windows share.
    const first = this.#firstTurn++;
    for (let hasMore = true; hasMore; ) {
      hasMore = false;
      for (let i = 0; i < windows.length; i++) {
        const window = windows[(first + i) % windows.length];
        let taken = 0;
        for (; taken < ENTRIES_IN_A_TURN; taken++) {
          const part = this.#next(window, now, Math.max(1, parkingWindows));
          if (!part) break;
          if (!take(part)) return;
        }
        if (taken === ENTRIES_IN_A_TURN) hasMore = true;
      }
    }
  }

  #isWanted(window: ReadWindow, now: number): boolean {
    return window.store.hasUnread && now >= window.restsUntil && (window.partition?.isHungry(now) ?? true);
  }

  #next(window: ReadWindow, now: number, parkingWindows: number): EntryPart | undefined {
    const { store } = window;
    window.isBlocked = false;
    if (!store.hasUnread || now < window.restsUntil) return undefined;
    const hasRoom = this.#hasRoom(window, parkingWindows);
    window.isBlocked = !hasRoom;

    const since = window.partition?.aheadSince(now) ?? window.aheadSince;
    if (since < Number.POSITIVE_INFINITY && this.#heldBytes < MAX_WINDOWS * this.windowBytes + this.#largestBytes) {
      const withRoom = this.#aheadRoomOf(window).roomSince(since, now);
      const newest = store.nextNewest(hasRoom ? Math.min(withRoom, Math.max(since, now - NEW_DATA_MS)) : withRoom);
      if (newest) return this.#load(window, newest, now, true);
    }
    if (!hasRoom || !this.#isWanted(window, now)) return undefined;
    // The shared store is read in order, since what cannot be sent yet goes back to its end. Probes try both ends.
    const isNewestFirst =
      this.#options.settings.queue.drainsNewestFirst && window.kind !== 'shared' && !window.partition?.isPaused;
    const entry = isNewestFirst ? store.nextNewest(0) : store.next();
    if (!entry) this.isReading = true;
    return entry && this.#load(window, entry, now, false);
  }

  #hasRoom(window: ReadWindow, parkingWindows: number): boolean {
    const limit = this.windowBytes;
    if (window.kind === 'main') return window.heldBytes < limit;
    if (window.kind === 'kept') return window.heldBytes < KEPT_WINDOW_BYTES;
    return (
      window.heldBytes < (limit * PARKING_FRACTION) / parkingWindows && this.#parkingBytes - this.#restingBytes < limit
    );
  }

  #aheadRoomOf(window: ReadWindow): AheadRoom {
    return this.#aheadRooms[window.kind === 'main' ? 0 : 1];
  }

  #load(window: ReadWindow, entry: Entry, readAt: number, isAhead: boolean): EntryPart {
    const { guard } = this.#options;
    const tenant = tenantOf(entry.metadata);
    const origin: LoadedEntry = {
      entry,
      number: ++this.#entriesRead,
      tenant,
      window,
      heldBytes: plainSize(entry.payload) + overheadOf(tenant),
      isAhead,
      readAt,
      fingerprint: guard.fingerprint(
        entry,
        readAt,
        WATCHED_WINDOWS * Math.max(this.#budget.bytes, this.#minWindowBytes),
      ),
      parts: 1,
      isIntact: true,
      acceptedBy: undefined,
      searches: 0,
      cutBytes: 0,
      addedBytes: 0,
      failedAt: undefined,
      refusal: undefined,
    };
    this.#count(origin, origin.heldBytes);
    guard.begin(origin.fingerprint);
    return { origin, payload: entry.payload, items: entry.items };
  }

  #count(origin: LoadedEntry, bytes: number): void {
    const { window } = origin;
    this.#largestBytes = Math.max(this.#largestBytes, bytes);
    this.#budget.change(this.#heldBytes, this.#heldBytes + bytes);
    this.#heldBytes += bytes;
    window.heldBytes += bytes;
    if (window.kind !== 'main') this.#parkingBytes += bytes;
    if (!origin.isAhead) return;
    if (bytes > 0) this.#aheadRoomOf(window).add(origin);
    else this.#aheadRoomOf(window).delete(origin);
  }
}
