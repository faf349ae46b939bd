// Splits a receiver's batches among the shards by `service::sharding::key`, before any processor sees them.
import { type Batch, type Consumer, derive } from '../../otlp/batch.ts';
import { hashTraceIds, type KeyHasher, mix, NO_KEY, resourceHasher } from '../../otlp/keys.ts';
import type { Refusal } from '../../otlp/refusal.ts';
import { split } from '../../otlp/split.ts';
import type { AdmissionTarget } from '../delivery/ack.ts';
import { ackOf } from '../delivery/ack.ts';
import type { Delivery } from '../delivery/delivery.ts';
import type { ShardingConfig } from '../plan/service-config.ts';
import { gathered } from './sliced-batch.ts';

export function hasherFor({ key, keys }: ShardingConfig): KeyHasher | undefined {
  return key === 'trace_id' ? hashTraceIds : key === 'resource' ? resourceHasher(keys) : undefined;
}

/**
 * A target that stores nothing, and only checks that the whole request would fit. Other shards then accept their parts
 * unchecked.
 */
function roomIn(deliveries: readonly Delivery[]): AdmissionTarget {
  return {
    blocks: deliveries.length > 0 && deliveries.every((delivery) => delivery.blocks),
    reserve: (batch) =>
      deliveries.reduce<Refusal | undefined>((refusal, delivery) => refusal ?? delivery.check(batch), undefined),
    unreserve: () => {},
    write: () => {},
    refused: () => {},
  };
}

/**
 * `owners` has a consumer for each shard, and `self` is this shard's index in it. `inSlices` wraps the splitting, which
 * needs memory for each item, so that it gets a large batch in slices.
 */
export function keySplitter(
  hasher: KeyHasher,
  owners: readonly Consumer[],
  self: number,
  downstream: readonly Delivery[],
  inSlices: (consumer: Consumer) => Consumer,
): Consumer {
  const room = roomIn(downstream);
  const outputs = owners.map(gathered);
  /** The sliced batches that are checked for room already. One check of the whole serves all slices. */
  const checked = new WeakSet<object>();
  return inSlices({
    consume(batch: Batch): void {
      const hashes = hasher(batch.signal, batch.bytes, batch.items);
      const shardOfItem = new Uint16Array(batch.items);
      // A load balancer uses the same hash. Without mixing it again, each shard would feed only some of the backends.
      for (let i = 0; i < hashes.length; i++)
        shardOfItem[i] = hashes[i] === NO_KEY ? self : (mix(hashes[i]) >>> 0) % owners.length;
      const parts = split(batch.signal, batch.bytes, shardOfItem, owners.length);
      const { slice } = batch;
      if (batch.items > (parts[self]?.items ?? 0) && !(slice && checked.has(slice.run))) {
        if (slice) checked.add(slice.run);
        ackOf(batch).stage(room, slice?.run.whole ?? batch);
      }
      for (const [shard, part] of parts.entries()) {
        if (!part) continue;
        if (part.bytes !== batch.bytes) (slice ?? batch.ack).own(part.bytes);
        outputs[shard].consume(derive(batch, part.bytes, part.items));
      }
    },
  });
}
