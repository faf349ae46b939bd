// Keeps a stuck, slow or flooding backend or tenant from holding up the others. Its data is moved to a parking store,
// from which it is read and routed again when it can be sent, so that the main store keeps flowing. parking-policy.ts
// says whom to park.
//
// The first few parked partitions get a store each. The rest share one, which rotation.ts reads round and round.
// Rejected data that the dead-letter store cannot take is kept in one more store, and tried again now and then.
import { messageOf } from '../../base/errors.ts';
import type { Router } from '../../contract/runtime.ts';
import { plainSize } from '../../otlp/payload.ts';
import { KEPT_LOG, parkingLogName, SHARED_PARKING_LOG } from '../queue/layout.ts';
import type { Queue } from '../queue/queue.ts';
import { type Entry, extentOf, minus, plus, type Store } from '../queue/store.ts';
import { type EntryPart, enqueuedAt, weightOf } from './entry-part.ts';
import type { PartitionOwner, PartitionQueue } from './partition-queue.ts';
import type { QueueReader } from './queue-reader.ts';
import type { ReadWindow } from './read-window.ts';
import type { Report } from './report.ts';
import { Rotation } from './rotation.ts';
import { BACKEND_KEY, withReason } from './stored-metadata.ts';

/** For each thread and signal. Failing partitions get at most half, since one that is only slow needs its own more. */
const MAX_OWN_STORES = 32;
/** A partition of the shared store may hold this much new data in memory. */
const SHARED_HELD_BYTES = 256 * 1024;
/** What is left of a larger entry is written again, and not held through a back-off. */
const MAX_RESTING_BYTES = 256 * 1024;
/** The main store is behind when its oldest entry has waited this long. */
const BEHIND_MS = 1000;
/** While the main store's backlog is being parked, entries this young are read ahead of it. */
const AHEAD_MS = 5000;
const MIN_KEPT_RETRY_MS = 1000;
/** The reason is stored with every entry that is moved, so it is kept short. */
const REASON_CHARS = 200;

export interface ParkingOwner extends Pick<PartitionOwner, 'settings' | 'clock' | 'isDraining' | 'backlogWatch'> {
  readonly queue: Queue;
  readonly reader: QueueReader;
  readonly router: Router | undefined;
  readonly report: Report;
  /** Starts reading the store. */
  read(store: Store): ReadWindow;
  readonly settler: { finish(part: EntryPart): void; putBack(parts: readonly EntryPart[]): EntryPart[] };
}

/** A failing partition of the shared store takes one entry at a time, when its back-off has ended. */
const canSend = (partition: PartitionQueue, now: number): boolean =>
  now >= partition.dueAt && (!partition.isFailing || partition.isIdle);

export class Parking {
  /** How many partitions are parked. */
  count = 0;
  readonly #owner: ParkingOwner;
  /** One consumer promises order, so a partition's data must then reach its store in order, and pass none of it. */
  readonly #keepsOrder: boolean;
  /** The partitions that have a store of their own. */
  readonly #owners = new Set<PartitionQueue>();
  /** By the name of each store that is being opened: what to do then. */
  readonly #opening = new Map<string, Map<unknown, (window: ReadWindow | undefined) => void>>();
  /** The partitions that are parked when their call has ended, each with its store's window. */
  readonly #due = new Map<PartitionQueue, ReadWindow>();
  readonly #rotations = new WeakMap<ReadWindow, Rotation>();
  #aheadSince = Number.POSITIVE_INFINITY;

  constructor(owner: ParkingOwner) {
    this.#owner = owner;
    this.#keepsOrder = owner.settings.queue.consumers === 1;
  }

  get isBusy(): boolean {
    return this.#owner.queue.moving.entries + this.#opening.size > 0;
  }

  /** The parking store that a new entry of the partition is written to, which saves moving it there. */
  storeFor(partition: PartitionQueue, entry: Entry): Store | undefined {
    const home = partition.parkedIn;
    if (!home || this.#keepsOrder || this.#givesLastTry || this.#takes(partition, home, entry, false)) return undefined;
    this.#noteAppend(partition, home, plainSize(entry.payload));
    return home.store;
  }

  /** Gives the part to its partition, or to the partition's parking store. */
  place(partition: PartitionQueue, part: EntryPart): void {
    const { window } = part.origin;
    const home = partition.parkedIn;
    if (window.kind === 'shared') partition.sharedBytes = Math.max(0, partition.sharedBytes - plainSize(part.payload));
    if (home && this.#mustMove(partition, home, part)) this.#move(partition, home, part);
    else partition.add(part);
    if (window.kind === 'shared' && !this.#givesLastTry) this.#rotationOf(window).read(this.#owner.clock.now());
  }

  /** After a restart or reload, keeps a partition's new data behind what it has parked. */
  resume(partition: PartitionQueue): void {
    const { parked } = this.#owner.queue;
    const store = parked.size === 0 ? undefined : parked.get(parkingLogName(partition.key));
    if (store?.backlog.entries) this.#settle(partition, this.#owner.read(store));
  }

  park(partition: PartitionQueue): void {
    if (partition.parkedIn?.kind === 'parking') {
      this.#evict(partition);
      return;
    }
    const { parked } = this.#owner.queue;
    const maxStores = partition.isFailing ? MAX_OWN_STORES / 2 : MAX_OWN_STORES;
    const name = parkingLogName(partition.key);
    const getsOwn = parked.has(name) || this.#opening.has(name) || parked.size + this.#opening.size < maxStores;
    this.#withStore(getsOwn ? name : SHARED_PARKING_LOG, partition, (window) => {
      if (!window || partition.isIdle || partition.parkedIn?.kind === 'parking') return;
      // If the call in flight failed, its data would reach the store after newer data.
      if (this.#keepsOrder && partition.sending > 0) this.#due.set(partition, window);
      else this.#parkIn(partition, window);
    });
  }

  /** Call it when a call of the partition has ended. */
  answered(partition: PartitionQueue): void {
    const window = this.#due.get(partition);
    if (window && this.#due.delete(partition)) this.#parkIn(partition, window);
  }

  /** Takes the parts of a parked partition that cannot send out of memory. Returns those that must stay. */
  shed(partition: PartitionQueue, home: ReadWindow, parts: readonly EntryPart[]): EntryPart[] {
    const now = this.#owner.clock.now();
    const isOwn = ({ origin }: EntryPart): boolean => home.kind === 'parking' && origin.window === home;
    const notPutBack = new Set(this.#owner.settler.putBack(parts.filter(isOwn)));
    return parts.filter((part) => {
      if (isOwn(part) && !notPutBack.has(part)) return false;
      const { heldBytes, isAhead } = part.origin;
      const isSmall = isOwn(part) && heldBytes <= MAX_RESTING_BYTES;
      if (isSmall || (this.#keepsOrder && isOwn(part))) return true;
      // In the store, new data would be buried under the backlog that is still being moved there.
      if (partition.sendsAhead(enqueuedAt(part), isAhead, now)) return true;
      this.#move(partition, home, part);
      return false;
    });
  }

  /**
   * Keeps rejected parts that the dead-letter store cannot take. Those that cannot be stored go back to the partition.
   */
  keep(partition: PartitionQueue, parts: EntryPart[], reason: string): void {
    const { clock, settings } = this.#owner;
    this.#withStore(KEPT_LOG, parts, (window) => {
      if (!window) return partition.retryLater(parts);
      if (clock.now() >= window.restsUntil)
        window.restsUntil = clock.now() + Math.max(MIN_KEPT_RETRY_MS, settings.retry.maxInterval);
      for (const part of parts) this.#append(partition, window, part, reason, () => partition.retryLater([part]));
    });
  }

  /** Stops parking the partitions that have caught up, and lets new data pass a backlog that is still being moved. */
  review(active: Iterable<PartitionQueue>, now: number): void {
    const { reader, queue } = this.#owner;
    for (const partition of this.#owners) if (this.#hasCaughtUp(partition, now)) this.unpark(partition);
    for (const partition of active) {
      if (partition.parkedIn?.kind !== 'shared' || partition.isFailing || partition.hasWaiting || partition.isSlow(now))
        continue;
      this.#rotationOf(partition.parkedIn).dueAt(now);
      this.unpark(partition);
    }
    const main = reader.add(queue.main);
    const isBehind = queue.main.hasUnread && now - (queue.main.oldestAt ?? now) > BEHIND_MS;
    if (!queue.main.hasUnread) this.#aheadSince = Number.POSITIVE_INFINITY;
    else if (isBehind && this.count > 0 && !this.#keepsOrder)
      this.#aheadSince = Math.min(this.#aheadSince, now - AHEAD_MS);
    // The watch knows better what is new, since it has seen what is rejected.
    const watched = this.#owner.backlogWatch.aheadSince(now);
    main.aheadSince = isBehind && Number.isFinite(watched) ? watched : this.#aheadSince;
  }

  /** A partition's own store is read only when it can send, but its keys may have moved to another backend. */
  routesChanged(): void {
    for (const partition of this.#owners) {
      if (this.#owner.router?.destinations.includes(partition.destination)) partition.retryNow();
      else this.unpark(partition);
    }
  }

  unpark(partition: PartitionQueue): void {
    const home = partition.parkedIn;
    if (!home) return;
    if (this.#owners.delete(partition)) home.partition = undefined;
    partition.parkedIn = undefined;
    this.count--;
    this.#owner.report.unparked(partition);
  }

  isInUse(window: ReadWindow): boolean {
    if ([...this.#due.values()].includes(window)) return true;
    if (window.kind === 'shared') return this.count > this.#owners.size;
    return [...this.#owners].some(({ parkedIn }) => parkedIn === window);
  }

  /** At a shutdown, a queue in memory gives everything one try, so nothing is moved or held back. */
  get #givesLastTry(): boolean {
    return this.#owner.isDraining && !this.#owner.queue.isPersistent;
  }

  #hasCaughtUp(partition: PartitionQueue, now: number): boolean {
    const { store } = partition.parkedIn as ReadWindow;
    if (store.hasUnread || (this.#keepsOrder && this.#owner.queue.moving.entries > 0)) return false;
    if (partition.isFailing) return store.backlog.entries === 0 && partition.isIdle && now >= partition.dueAt;
    // A slow backend reports no failure, and its whole parking store may be in memory long before it is sent.
    return !(partition.hasWaiting && partition.sending > 0) && !partition.isSlow(now);
  }

  #parkIn(partition: PartitionQueue, window: ReadWindow): void {
    this.#settle(partition, window);
    this.#evict(partition);
  }

  #settle(partition: PartitionQueue, window: ReadWindow): void {
    if (!partition.parkedIn) this.count++;
    partition.parkedIn = window;
    this.#owner.report.parked(partition);
    if (window.kind === 'shared') return;
    window.partition = partition;
    this.#owners.add(partition);
  }

  /** A partition that is only slow keeps the batches that it has begun, such as those of a search for bad records. */
  #evict(partition: PartitionQueue): void {
    const home = partition.parkedIn as ReadWindow;
    if (partition.isFailing) {
      partition.rest();
      return;
    }
    const now = this.#owner.clock.now();
    const parts = this.#keepsOrder && partition.sending === 0 ? partition.takeBack() : partition.takeWaiting();
    // The end of a store counts as its newest data.
    if (this.#owner.settings.queue.drainsNewestFirst) parts.sort((a, b) => enqueuedAt(a) - enqueuedAt(b));
    for (const part of parts) {
      const { window, isAhead, readAt } = part.origin;
      const isNew = partition.sendsAhead(enqueuedAt(part), isAhead, now) && now - readAt < AHEAD_MS;
      if (isNew || (window === home && home.kind === 'parking')) partition.add(part);
      else this.#move(partition, home, part);
    }
  }

  #mustMove(partition: PartitionQueue, home: ReadWindow, { origin }: EntryPart): boolean {
    const { router, clock } = this.#owner;
    const { window } = origin;
    if (this.#givesLastTry) return false;
    if (window === home) return home.kind === 'shared' && !canSend(partition, clock.now());
    // Items without a routing key take turns among the backends, so they could move between two stores for ever.
    if (router && window.kind === 'parking' && window.partition) return false;
    return !this.#takes(partition, home, origin.entry, origin.isAhead);
  }

  /** Whether a parked partition takes an entry that is not from its store into memory. */
  #takes(partition: PartitionQueue, home: ReadWindow, entry: Entry, isAhead: boolean): boolean {
    const now = this.#owner.clock.now();
    if (partition.sendsAhead(entry.enqueuedAt, isAhead, now)) return true;
    return home.kind === 'shared' && partition.heldBytes < SHARED_HELD_BYTES && canSend(partition, now);
  }

  #move(partition: PartitionQueue, home: ReadWindow, part: EntryPart): void {
    if (home.kind === 'shared' && part.origin.window === home)
      this.#rotationOf(home).rewritten(weightOf(part), this.#owner.clock.now());
    this.#noteAppend(partition, home, plainSize(part.payload));
    this.#append(partition, home, part, partition.failure?.reason, () => partition.add(part));
  }

  #noteAppend(partition: PartitionQueue, home: ReadWindow, bytes: number): void {
    if (home.kind !== 'shared') return;
    partition.sharedBytes += bytes;
    this.#rotationOf(home).dueAt(partition.dueAt);
  }

  #append(
    { destination }: PartitionQueue,
    { store }: ReadWindow,
    part: EntryPart,
    reason: string | undefined,
    failed: () => void,
  ): void {
    const { entry, tenant } = part.origin;
    const routed = destination === '' ? tenant : { ...tenant, [BACKEND_KEY]: destination };
    // The reason is for `sluice queue`, which cannot see a queue in memory.
    const metadata =
      reason && this.#owner.queue.isPersistent ? withReason(routed, reason.slice(0, REASON_CHARS)) : routed;
    const { queue } = this.#owner;
    const moved = { ...entry, payload: part.payload, items: part.items, metadata };
    const extent = extentOf(moved);
    queue.moving = plus(queue.moving, extent);
    store.append(moved, (error) => {
      queue.moving = minus(queue.moving, extent);
      if (error) failed();
      else this.#owner.settler.finish(part);
    });
  }

  #rotationOf(window: ReadWindow): Rotation {
    const rotation = this.#rotations.get(window) ?? new Rotation(window);
    this.#rotations.set(window, rotation);
    return rotation;
  }

  /** Calls `use` when the store is open, or with nothing if it cannot be opened. Of calls with one key, one is made. */
  #withStore(name: string, key: unknown, use: (window: ReadWindow | undefined) => void): void {
    const { queue, report } = this.#owner;
    const store = queue.parked.get(name);
    if (store) {
      use(this.#owner.read(store));
      return;
    }
    if (this.#opening.get(name)?.set(key, use)) return;
    const users = new Map([[key, use]]);
    this.#opening.set(name, users);
    const opened = (store: Store | undefined): void => {
      this.#opening.delete(name);
      const window = store && this.#owner.read(store);
      for (const each of users.values()) each(window);
    };
    queue.openParking(name).then(opened, (error: unknown) => {
      report.context.log.warn('A parking log could not be opened', { error: messageOf(error) });
      opened(undefined);
    });
  }
}
