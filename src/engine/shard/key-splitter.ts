// Splits a receiver's batches among the shards by `service::sharding::key`, before any processor sees them.
import { type Batch, type Consumer, derive } from '../../otlp/batch.ts';
import { hashTraceIds, type KeyHasher, mix, NO_KEY, resourceHasher } from '../../otlp/keys.ts';
import type { Refusal } from '../../otlp/refusal.ts';
import { split } from '../../otlp/split.ts';
import type { AdmissionTarget } from '../delivery/ack.ts';
import { ackOf } from '../delivery/ack.ts';
import type { Delivery } from '../delivery/delivery.ts';
import type { ShardingConfig } from '../plan/service-config.ts';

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

/** `owners` has a consumer for each shard, and `self` is this shard's index in it. */
export function keySplitter(
  hasher: KeyHasher,
  owners: readonly Consumer[],
  self: number,
  downstream: readonly Delivery[],
): Consumer {
  const room = roomIn(downstream);
  return {
    consume(batch: Batch): void {
      const hashes = hasher(batch.signal, batch.bytes, batch.items);
      const shardOfItem = new Uint16Array(batch.items);
      // A load balancer uses the same hash. Without mixing it again, each shard would feed only some of the backends.
      for (let i = 0; i < hashes.length; i++)
        shardOfItem[i] = hashes[i] === NO_KEY ? self : (mix(hashes[i]) >>> 0) % owners.length;
      const parts = split(batch.signal, batch.bytes, shardOfItem, owners.length);
      if (parts[self]?.items !== batch.items) ackOf(batch).stage(room, batch);
      for (const [shard, part] of parts.entries())
        if (part) owners[shard].consume(derive(batch, part.bytes, part.items));
    },
  };
}
