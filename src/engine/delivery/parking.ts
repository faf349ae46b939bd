// Keeps one stuck backend or tenant from filling the whole queue. While other partitions can send, the stuck
// partition's data is moved to a parking store of its own, from which it is read and routed again. When all partitions
// are stuck, that is an outage, and nothing is moved.
import type { Router } from '../../contract/runtime.ts';
import type { Batch, Metadata } from '../../otlp/batch.ts';
import { parkingLogName } from '../queue/layout.ts';
import type { Queue } from '../queue/queue.ts';
import { Use } from '../queue/quota.ts';
import type { Store } from '../queue/store.ts';
import type { EntryPart } from './entry-part.ts';
import type { PartitionOwner, PartitionQueue } from './partition-queue.ts';
import { partitionKey } from './partition-queues.ts';
import type { Report } from './report.ts';

/** A partition is stuck when a part has waited this much longer than the flush timeout of its batch. */
const STUCK_AFTER_MS = 2000;
/** The limit for each thread and signal. Any further stuck partitions stay in the main store. */
const MAX_PARKING_STORES = 64;

export interface ParkingOwner extends Pick<PartitionOwner, 'settings' | 'clock' | 'consumers'> {
  readonly queue: Queue;
  readonly router: Router | undefined;
  readonly report: Report;
  /** Whether the unread backlog is from an earlier run, and so may hold tenants that were not seen yet. */
  readonly hasUnknownBacklog: boolean;
  /** Starts reading the store. */
  read(store: Store): void;
  finish(part: EntryPart): void;
}

export class Parking {
  readonly #owner: ParkingOwner;
  /** The parked partitions, by key, each with the store that its new parts go to. */
  readonly #parked = new Map<string, Store>();
  readonly #opening = new Set<string>();
  /** How many parts are being appended to a parking store and are not synced yet. */
  #moving = 0;

  constructor(owner: ParkingOwner) {
    this.#owner = owner;
  }

  get isBusy(): boolean {
    return this.#moving + this.#opening.size > 0;
  }

  /** Whether the parking store of any partition is full. */
  get isAnyFull(): boolean {
    for (const key of this.#parked.keys()) if (this.#isFull(key)) return true;
    return false;
  }

  /** Whether any of the batch's items belong to a partition whose parking store is full. */
  isFullFor(batch: Batch, tenant: Metadata): boolean {
    const destinations = this.#owner.router?.route(batch).map(({ destination }) => destination) ?? [''];
    return destinations.some((destination) => this.#isFull(partitionKey(destination, tenant)));
  }

  #isFull(key: string): boolean {
    const store = this.#parked.get(key);
    if (!store) return false;
    const { settings, queue, report } = this.#owner;
    // Each shard parks by itself, so each may use only its share of the partition's limit.
    const limit = settings.queue.parkingBytes / report.context.thread.count;
    return store.backlog.bytes >= limit || queue.quota.total(Use.parkedBytes) >= settings.queue.maxBytes;
  }

  /** Gives the part to its partition, or to the partition's parking store. */
  place(partition: PartitionQueue, part: EntryPart): void {
    const store = this.#parked.size === 0 || part.origin.window.isParking ? undefined : this.#parked.get(partition.key);
    if (!store) {
      partition.add(part);
      return;
    }
    this.#moving++;
    store.append({ ...part.origin.entry, payload: part.payload, items: part.items }, (error) => {
      this.#moving--;
      if (error) partition.add(part);
      else this.#owner.finish(part);
    });
  }

  /** After a restart, keeps a partition's new data behind what it has parked. */
  resume(partition: PartitionQueue): void {
    if (this.#owner.queue.parked.size === 0 || this.#parked.has(partition.key)) return;
    const store = this.#owner.queue.parked.get(parkingLogName(partition.key));
    if (store?.hasUnread) this.#parked.set(partition.key, store);
  }

  /** Parks the stuck partitions, and stops parking those that have caught up. Called about once a second. */
  review(partitions: readonly PartitionQueue[]): void {
    const { clock, settings, consumers } = this.#owner;
    const longAgo = clock.now() - STUCK_AFTER_MS - (settings.batching?.flushTimeout ?? 0);
    const oldParts = (partition: PartitionQueue): EntryPart[] =>
      [...partition.oldestParts()].filter(({ origin }) => origin.readAt < longAgo);
    // A partition that is not parked is also stuck on old parts from a parking store, since its new parts wait behind
    // those.
    const stuck = partitions.filter((partition) =>
      oldParts(partition).some(({ origin }) => !origin.window.isParking || !this.#parked.has(partition.key)),
    );
    if (stuck.length > 0 && this.#othersCanFlow(partitions, new Set(stuck))) {
      // One consumer promises order, so the partition is parked only when it has no request in flight.
      for (const partition of stuck) if (consumers > 1 || partition.sending === 0) void this.#park(partition);
    }
    // A slow backend reports no failure, and its whole parking store may be in memory long before it is sent.
    const isBehind = (partition: PartitionQueue): boolean =>
      partition.failure !== undefined ||
      (partition.hasWaiting && partition.sending >= consumers) ||
      oldParts(partition).length > 0;
    const behind = new Set(
      partitions.filter((partition) => this.#parked.has(partition.key) && isBehind(partition)).map(({ key }) => key),
    );
    for (const [key, store] of this.#parked) {
      if (!behind.has(key) && !store.hasUnread && (consumers > 1 || this.#moving === 0)) this.#parked.delete(key);
    }
  }

  /** Called when an attempt has failed, so that a partition that is always in flight gets its turn to be parked. */
  reviewAfterFailure(partition: PartitionQueue, partitions: () => readonly PartitionQueue[]): void {
    if (this.#owner.consumers === 1 && !this.#parked.has(partition.key)) this.review(partitions());
  }

  isInUse(store: Store): boolean {
    return [...this.#parked.values()].includes(store);
  }

  #othersCanFlow(partitions: readonly PartitionQueue[], stuck: ReadonlySet<PartitionQueue>): boolean {
    const { router, hasUnknownBacklog } = this.#owner;
    if (hasUnknownBacklog || partitions.some((partition) => !stuck.has(partition) && partition.failure === undefined))
      return true;
    const used = new Set(partitions.map((partition) => partition.destination));
    return !used.has('') && (router?.destinations.some((destination) => !used.has(destination)) ?? false);
  }

  async #park(partition: PartitionQueue): Promise<void> {
    const { queue, report } = this.#owner;
    if (!this.#parked.has(partition.key)) {
      if (this.#opening.has(partition.key) || queue.parked.size + this.#opening.size >= MAX_PARKING_STORES) return;
      this.#opening.add(partition.key);
      try {
        const store = await queue.openParking(parkingLogName(partition.key));
        this.#parked.set(partition.key, store);
        this.#owner.read(store);
        report.parked(partition);
      } catch (error) {
        report.context.log.warn('A parking log could not be opened', { error: (error as Error).message });
        return;
      } finally {
        this.#opening.delete(partition.key);
      }
    }
    for (const part of partition.takeBack()) this.place(partition, part);
  }
}
