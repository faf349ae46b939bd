import { Cluster } from '../../../clients/kafka/cluster.ts';
import { Fetcher } from '../../../clients/kafka/fetcher.ts';
import { GroupMember } from '../../../clients/kafka/member.ts';
import { TopicWatch } from '../../../clients/kafka/topic-watch.ts';
import type { CreateReceiver } from '../../../contract/runtime.ts';
import { deadLettering } from './dead-letters.ts';
import { MessageDecoder } from './decoder.ts';
import type { Config } from './definition.ts';
import { PartitionMemory } from './memory.ts';
import { Partition, type PartitionContext } from './partition.ts';
import { topicsOf } from './topics.ts';

export const create: CreateReceiver<Config> = async (config, context) => {
  const { autocommit, error_backoff: backoff } = config;
  const topics = topicsOf(config, context.signals);
  const cluster = new Cluster(config, context);
  const watch = new TopicWatch(topics, cluster, context);
  const limits = {
    waitMs: Math.ceil(config.max_fetch_wait),
    minBytes: config.min_fetch_size,
    maxBytes: config.max_fetch_size,
    maxPartitionBytes: config.max_partition_fetch_size,
    rack: config.rack_id,
  };
  const fetcher = new Fetcher(cluster, limits, context);

  const memories = new Map<string, PartitionMemory>();

  const shared: PartitionContext = {
    config,
    context,
    output: context.output('kafka'),
    decoder: new MessageDecoder(config, context),
    retry: {
      enabled: true,
      initialInterval: backoff.initial_interval,
      maxInterval: backoff.max_interval,
      multiplier: backoff.multiplier,
      randomizationFactor: backoff.randomization_factor,
      maxElapsedTime: backoff.enabled ? backoff.max_elapsed_time : 0,
    },
    deadLetter: await deadLettering(config, cluster, context),
    wantsMore: () => fetcher.pump(),
    progressed() {
      if (!autocommit.enable) void member.commit();
    },
  };

  const member: GroupMember = new GroupMember(
    {
      group: config.group_id,
      instance: config.group_instance_id ? `${config.group_instance_id}-${context.thread.index}` : null,
      strategies: config.group_rebalance_strategies ?? [config.group_rebalance_strategy ?? 'cooperative-sticky'],
      sessionTimeoutMs: Math.ceil(config.session_timeout),
      heartbeatMs: config.heartbeat_interval,
      commitMs: autocommit.interval,
      onAssigned(assigned, committed) {
        const signals = topics.signalsOf(assigned.topic);
        const memory = memories.get(signals.join()) ?? new PartitionMemory();
        memories.set(signals.join(), memory);
        const partition = new Partition(assigned, signals, committed, shared, memory);
        fetcher.add(partition, watch.isNew(assigned) ? 'earliest' : config.initial_offset);
        return partition;
      },
    },
    context,
    cluster,
    watch,
  );

  return {
    start: () => member.start(),
    async stop() {
      await member.stop();
      cluster.close();
    },
  };
};
