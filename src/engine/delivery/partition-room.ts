// Decides by a request's partitions whether it may enter a queue that is full, or must stay out of one that is not.
// A stuck backend or tenant may fill the whole queue. The reserve past the limit (room.ts) is for data that will leave
// at once: that of the other backends and tenants, and new data for a backend that refuses only the backlog.
import type { Router } from '../../contract/runtime.ts';
import type { Batch, Metadata } from '../../otlp/batch.ts';
import type { Queue } from '../queue/queue.ts';
import { Use } from '../queue/quota.ts';
import type { Parking } from './parking.ts';
import type { ParkingPolicy } from './parking-policy.ts';
import type { PartitionOwner, PartitionQueue } from './partition-queue.ts';
import type { PartitionQueues } from './partition-queues.ts';
import type { QueueReader } from './queue-reader.ts';
import type { Report } from './report.ts';
import type { Room } from './room.ts';

/** A tenant that has not been delivered to yet may be stuck too. Many of those must leave room for the known ones. */
const UNTRIED_SHARE = 1 / 2;
/** Requests that are taken as probes stay in the queue for as long as the backend rejects everything. */
const PROBE_SHARE = 1 / 4;

export interface PartitionRoomOwner extends Pick<PartitionOwner, 'settings' | 'clock'> {
  readonly queue: Queue;
  readonly room: Room;
  readonly reader: QueueReader;
  readonly report: Report;
  readonly router: Router | undefined;
  readonly partitions: PartitionQueues;
  readonly parking: Parking;
  readonly policy: ParkingPolicy;
  /** Whether stuck partitions are parked. */
  readonly mayPark: boolean;
}

export class PartitionRoom {
  readonly #owner: PartitionRoomOwner;
  /** Routing splits a batch, and one that waits for room is asked about many times a second. */
  readonly #destinations = new WeakMap<Batch, string[]>();

  constructor(owner: PartitionRoomOwner) {
    this.#owner = owner;
  }

  /** The fraction of the queue's reserve that the batch may use. */
  reserveFor(batch: Batch, tenant: Metadata): number {
    const now = this.#owner.clock.now();
    return Math.min(...this.#partitionsOf(batch, tenant).map((partition) => this.#reserveOf(partition, now)));
  }

  /** Whether any of the batch's items belong to a partition that has reached `parking::max_bytes`. */
  isParkingFull(batch: Batch, tenant: Metadata): boolean {
    const { settings, parking, report, clock } = this.#owner;
    const { parkingBytes, dropsOldest } = settings.queue;
    if (parking.count === 0 || parkingBytes === Number.POSITIVE_INFINITY || dropsOldest) return false;
    // Each shard parks by itself, so each may use only its share of the partition's limit.
    const limit = parkingBytes / report.context.thread.count;
    return this.#partitionsOf(batch, tenant).some((partition) => {
      const home = partition?.parkedIn;
      if (!home || this.#reserveOf(partition, clock.now()) > 0) return false;
      return (home.kind === 'shared' ? partition.sharedBytes : home.store.backlog.bytes) >= limit;
    });
  }

  #partitionsOf(batch: Batch, tenant: Metadata): (PartitionQueue | undefined)[] {
    const { router, partitions } = this.#owner;
    if (!router) return [partitions.find('', tenant)];
    const destinations = this.#destinations.get(batch) ?? router.route(batch).map(({ destination }) => destination);
    this.#destinations.set(batch, destinations);
    return destinations.map((destination) => partitions.find(destination, tenant));
  }

  #reserveOf(partition: PartitionQueue | undefined, now: number): number {
    const { mayPark, policy, queue, room, reader, parking } = this.#owner;
    if (partition?.isPaused) return partition.needsNewProbe(now) ? PROBE_SHARE : 0;
    if (partition?.isRefusingBacklog(now)) return 1;
    if (partition?.parkedIn || partition?.isFailing) return 0;
    // The refused backlog may be on another shard, or may be kept because the dead-letter store is full.
    if (!mayPark) return queue.quota.total(Use.refusedBacklogs) > 0 ? 1 : 0;
    if (policy.isBackendDown) return 0;
    if (!partition) return UNTRIED_SHARE;
    const { heldBytes, isIdle, turn } = partition;
    const holdsLittle = heldBytes <= room.reserveBytes / 2 && (parking.count > 0 || 2 * heldBytes < reader.heldBytes);
    if (!isIdle && !holdsLittle) return 0;
    return turn.deliveredAt > 0 ? 1 : UNTRIED_SHARE;
  }
}
