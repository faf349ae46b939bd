// A dispatcher's partitions. Nothing here that is called for a request takes longer with more of them.
import { type Metadata, NO_METADATA } from '../../otlp/batch.ts';
import { type PartitionOwner, PartitionQueue } from './partition-queue.ts';

/** How long an unused partition is remembered, with how its backend has treated it. */
const IDLE_MS = 60_000;
/** Past this much memory, the least recently used partitions that hold no data are forgotten. */
const MAX_BYTES = 24 * 1024 * 1024;
/** A Map gets slow at finding its first entry after many deletions, so this fraction of a limit is evicted at once. */
const EVICTED_AT_ONCE = 1 / 16;

const bytesOf = ({ key }: PartitionQueue): number => 1024 + 4 * key.length;

const partitionKey = (destination: string, metadata: Metadata): string =>
  metadata === NO_METADATA ? destination : `${destination}\n${JSON.stringify(metadata)}`;

export interface PartitionsOwner extends PartitionOwner {
  created(partition: PartitionQueue): void;
  forgotten(partition: PartitionQueue): void;
}

export class PartitionQueues {
  /** Those that have had work since `dropIdle` was called. The read windows bound their number. */
  readonly active = new Set<PartitionQueue>();
  readonly #owner: PartitionsOwner;
  /** Least recently used first. */
  readonly #byKey = new Map<string, PartitionQueue>();
  /** With batches by tenant: those whose batches may be filling, least recently used first. */
  readonly #filling: Set<PartitionQueue> | undefined;
  #newest: PartitionQueue | undefined;
  #bytes = 0;
  #evictAtBytes = MAX_BYTES;
  #sweptAt = 0;

  constructor(owner: PartitionsOwner) {
    this.#owner = owner;
    if (owner.settings.batching?.metadataKeys.length) this.#filling = new Set();
  }

  all(): Iterable<PartitionQueue> {
    return this.#byKey.values();
  }

  find(destination: string, metadata: Metadata): PartitionQueue | undefined {
    return this.#byKey.get(partitionKey(destination, metadata));
  }

  get(destination: string, metadata: Metadata, now: number): PartitionQueue {
    const key = partitionKey(destination, metadata);
    const known = this.#byKey.get(key);
    const partition = known ?? new PartitionQueue(this.#owner, key, destination, metadata);
    partition.usedAt = now;
    if (partition === this.#newest) return partition;
    this.#newest = partition;
    if (known) this.#byKey.delete(key);
    else this.#makeRoomFor(partition);
    this.#byKey.set(key, partition);
    if (this.#filling) this.#limitFilling(this.#filling, partition);
    if (!known) this.#owner.created(partition);
    return partition;
  }

  /** Takes the idle partitions out of `active`, and forgets those that were not used for long. */
  dropIdle(now: number): void {
    for (const partition of this.active) if (partition.isIdle && this.active.delete(partition)) partition.compact();
    if (now < this.#sweptAt + IDLE_MS / 6) return;
    this.#sweptAt = now;
    for (const partition of this.#byKey.values()) {
      if (now - partition.usedAt <= IDLE_MS) break;
      if (now - partition.dueAt > IDLE_MS) this.#forget(partition);
    }
  }

  #makeRoomFor(added: PartitionQueue): void {
    this.#bytes += bytesOf(added);
    if (this.#bytes <= this.#evictAtBytes) return;
    for (const partition of this.#byKey.values()) {
      if (this.#bytes <= MAX_BYTES * (1 - EVICTED_AT_ONCE)) break;
      this.#forget(partition);
    }
    this.#evictAtBytes = this.#bytes + MAX_BYTES * EVICTED_AT_ONCE;
  }

  /** Past `metadata_cardinality_limit`, the batches of the least recently used partitions are sent as they are. */
  #limitFilling(filling: Set<PartitionQueue>, used: PartitionQueue): void {
    const limit = this.#owner.settings.batching?.maxPartitions ?? 0;
    if (!filling.delete(used) && filling.size >= limit) {
      for (const partition of filling) {
        if (filling.size < limit * (1 - EVICTED_AT_ONCE)) break;
        filling.delete(partition);
        if (partition.hasWaiting) partition.flush();
      }
    }
    filling.add(used);
  }

  /** Does nothing to a partition that holds data, or that a store is read for. */
  #forget(partition: PartitionQueue): void {
    if (!partition.isIdle || partition.key === '' || partition.parkedIn?.kind === 'parking') return;
    this.#byKey.delete(partition.key);
    this.#filling?.delete(partition);
    this.active.delete(partition);
    this.#bytes -= bytesOf(partition);
    if (partition === this.#newest) this.#newest = undefined;
    partition.stop();
    this.#owner.forgotten(partition);
  }
}
