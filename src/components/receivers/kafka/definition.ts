import { z } from 'zod';
import {
  clientKeys,
  DEFAULT_TOPICS,
  encodingName,
  topicName,
  unsupportedEncodingError,
} from '../../../clients/kafka/config.ts';
import { SIGNAL_HEADER, TOPIC_NAME } from '../../../clients/kafka/names.ts';
import { count, duration, goOnly, orSize, parsed, rule, section } from '../../../config/fields.ts';
import type { ReceiverDefinition } from '../../../contract/definition.ts';
import { checkPattern, pattern } from '../../../formats/regex/field.ts';
import { SIGNALS, type Signal } from '../../../otlp/signal.ts';

const MIB = 1024 * 1024;
const size = (fallback: number, description: string) =>
  orSize(count(1).max(2 ** 31 - 1))
    .prefault(fallback)
    .describe(description);

const topic = parsed((name) => {
  if (name.startsWith('^')) checkPattern(name);
  else if (!TOPIC_NAME.test(name))
    throw new Error(`must be a topic's name, or a pattern that starts with ^, not "${name}"`);
  return name;
});

const perSignal = (signal: Signal) =>
  section({
    topics: z
      .array(topic)
      .min(1)
      .optional()
      .describe(`Names, or patterns that start with ^. Default: ${DEFAULT_TOPICS[signal]}.`),
    topic: topic.optional().describe('The older form of topics.'),
    exclude_topics: z.array(pattern()).default([]).describe('Patterns of topics that a pattern must not bring in.'),
    encoding: encodingName().optional(),
  })
    .check(
      rule('topic', 'cannot be set beside topics', (value) => !(value.topic && value.topics)),
      rule(
        'exclude_topics',
        'needs a pattern among the topics',
        ({ topics, topic, exclude_topics }) =>
          exclude_topics.length === 0 || (topics ?? [topic]).some((each) => each?.startsWith('^')),
      ),
    )
    .prefault({});

const strategy = z.enum(['range', 'roundrobin', 'sticky', 'cooperative-sticky']);

const schema = section({
  ...clientKeys,
  logs: perSignal('logs'),
  metrics: perSignal('metrics'),
  traces: perSignal('traces'),
  topic: topic.optional().describe('The older form: for the signals that name none.'),
  encoding: encodingName().optional().describe('The older form: for the signals that name none. Default: otlp_proto.'),
  signal_header: z
    .boolean()
    .default(false)
    .describe(`Take a message's signal from its header ${SIGNAL_HEADER}, so that signals can share a topic.`),
  group_id: z.string().min(1).default('otel-collector').describe('The consumer group. Each shard is a member.'),
  group_instance_id: z
    .string()
    .default('')
    .describe('Makes the members static. Each shard adds a dash and its number.'),
  group_rebalance_strategies: z
    .array(strategy)
    .min(1)
    .optional()
    .describe('In order of preference. Default: cooperative-sticky.'),
  group_rebalance_strategy: strategy.optional().describe('The older form of group_rebalance_strategies.'),
  initial_offset: z
    .enum(['latest', 'earliest'])
    .default('latest')
    .describe('Where to start in a partition with no committed offset.'),
  session_timeout: duration('10s', { positive: true }).describe(
    "How long the group waits before it takes a silent member's partitions.",
  ),
  heartbeat_interval: duration('3s', { positive: true }).describe('How often a member shows that it is alive.'),
  rack_id: z.string().default('').describe('Lets brokers direct fetches to a replica in this rack.'),
  min_fetch_size: size(1, 'The bytes that a fetch waits for.'),
  max_fetch_size: size(MIB, 'The most bytes in a fetch. One larger batch still comes.'),
  max_partition_fetch_size: size(MIB, 'The same for each partition.'),
  max_fetch_wait: duration('250ms', { positive: true }).describe(
    'How long a fetch waits for min_fetch_size; at most 20s.',
  ),
  max_decompress_batch_bytes: size(
    32 * MIB,
    'A record batch that inflates to more, or a message that decodes to more, is set aside.',
  ),
  autocommit: section({
    enable: z.boolean().default(true).describe('false also commits as soon as each fetch is stored.'),
    interval: duration('1s', { positive: true }).describe('How often the offsets of what is stored are committed.'),
  }).prefault({}),
  message_marking: section({
    after: goOnly('has no effect: an offset is always committed after its data is stored'),
    on_error: z
      .boolean()
      .default(false)
      .describe('Set a message aside when error_backoff runs out, instead of trying on.'),
    on_permanent_error: z
      .boolean()
      .optional()
      .describe(
        'Set a message aside that a pipeline rejects for good, instead of holding its partition. Default: true with on_error or dead_letters::topic.',
      ),
  }).prefault({}),
  error_backoff: section({
    enabled: z
      .boolean()
      .default(false)
      .describe('Without it, a message waits for room in a full queue, and other failures are retried without limit.'),
    initial_interval: duration('500ms').describe('The first pause of a partition whose message was refused.'),
    max_interval: duration('30s').describe('The longest pause.'),
    multiplier: z.number().min(0).default(1.5).describe('By how much each pause grows.'),
    randomization_factor: z.number().min(0).max(1).default(0.5).describe('The share by which a pause varies.'),
    max_elapsed_time: duration('0').describe('When message_marking::on_error applies. 0: never.'),
  }).prefault({}),
  dead_letters: section({
    topic: topicName()
      .optional()
      .describe('A message that is set aside is copied here before its offset is committed.'),
  }).prefault({}),
  header_extraction: section({
    extract_headers: z
      .boolean()
      .default(false)
      .describe('Copy headers to the resource attributes kafka.header.<name>.'),
    headers: z.array(z.string()).default([]).describe('Their exact names.'),
  }).prefault({}),
  use_leader_epoch: goOnly('has no effect: leader epochs are not sent'),
  default_fetch_size: goOnly('has no effect: set max_partition_fetch_size'),
  partition_processing: goOnly('has no effect: partitions are always independent, and each keeps its order'),
  telemetry: goOnly('has no effect: the receiver has a fixed set of metrics'),
})
  .check(
    rule(
      'group_rebalance_strategy',
      'cannot be set beside group_rebalance_strategies',
      (config) => !(config.group_rebalance_strategy && config.group_rebalance_strategies),
    ),
    rule(
      'heartbeat_interval',
      'must be less than session_timeout',
      (config) => config.heartbeat_interval < config.session_timeout,
    ),
    rule(
      'max_fetch_size',
      'must be at least min_fetch_size',
      (config) => config.max_fetch_size >= config.min_fetch_size,
    ),
    rule('max_fetch_wait', 'must be at most 20s', (config) => config.max_fetch_wait <= 20_000),
  )
  .transform((config) => {
    const resolved = (signal: Signal) => ({
      topics: config[signal].topics ?? [config[signal].topic ?? config.topic ?? DEFAULT_TOPICS[signal]],
      exclude_topics: config[signal].exclude_topics,
      encoding: config[signal].encoding ?? config.encoding ?? 'otlp_proto',
    });
    return { ...config, logs: resolved('logs'), metrics: resolved('metrics'), traces: resolved('traces') };
  });

export type Config = z.output<typeof schema>;

export const kafkaReceiver: ReceiverDefinition<Config> = {
  kind: 'receiver',
  type: 'kafka',
  summary: 'Reads Kafka topics in a consumer group, and commits offsets only for what is stored.',
  signals: SIGNALS,
  schema,
  module: new URL('./receiver.js', import.meta.url),
  checkSignal: (config, signal) => unsupportedEncodingError(config[signal].encoding, signal),
};
