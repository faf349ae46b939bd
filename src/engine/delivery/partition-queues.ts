// A dispatcher's partitions. Past the limit on their number, the least recently used is flushed, and forgotten once
// empty.
import { MAX_PARTITIONS } from '../../contract/delivery-settings.ts';
import { type Metadata, NO_METADATA } from '../../otlp/batch.ts';
import { type PartitionOwner, PartitionQueue } from './partition-queue.ts';

/** How long an unused partition is remembered. Parking needs to know whether its backend or tenant was working. */
const IDLE_MS = 60_000;

export const partitionKey = (destination: string, metadata: Metadata): string =>
  metadata === NO_METADATA ? destination : `${destination}\n${JSON.stringify(metadata)}`;

export class PartitionQueues {
  readonly #owner: PartitionOwner;
  readonly #limit: number;
  /** Least recently used first. */
  readonly #byKey = new Map<string, PartitionQueue>();
  #newest: PartitionQueue | undefined;

  constructor(owner: PartitionOwner) {
    this.#owner = owner;
    const { batching } = owner.settings;
    this.#limit = batching?.metadataKeys.length ? batching.maxPartitions : MAX_PARTITIONS;
  }

  all(): PartitionQueue[] {
    return [...this.#byKey.values()];
  }

  get(destination: string, metadata: Metadata, now: number): PartitionQueue {
    const key = partitionKey(destination, metadata);
    const partition = this.#byKey.get(key) ?? new PartitionQueue(this.#owner, key, destination, metadata);
    partition.usedAt = now;
    if (partition === this.#newest) return partition;
    this.#newest = partition;
    const isNew = !this.#byKey.delete(key);
    if (isNew && this.#byKey.size >= this.#limit) this.#evict();
    this.#byKey.set(key, partition);
    return partition;
  }

  forgetIdle(now: number): void {
    for (const partition of this.#byKey.values())
      if (partition.isIdle && now - partition.usedAt > IDLE_MS) this.#forget(partition);
  }

  #evict(): void {
    let excess = this.#byKey.size - this.#limit + 1;
    for (const partition of this.#byKey.values()) {
      if (excess-- <= 0) break;
      if (partition.isIdle) this.#forget(partition);
      else partition.flush();
    }
  }

  #forget(partition: PartitionQueue): void {
    this.#byKey.delete(partition.key);
    if (partition === this.#newest) this.#newest = undefined;
    if (partition.failure === undefined) return;
    partition.failure = undefined;
    this.#owner.failureChanged(partition, undefined);
  }
}
