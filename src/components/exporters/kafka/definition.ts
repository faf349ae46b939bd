import { z } from 'zod';
import {
  clientKeys,
  DEFAULT_TOPICS,
  encodingName,
  topicName,
  unsupportedEncodingError,
} from '../../../clients/kafka/config.ts';
import { SIGNAL_HEADER } from '../../../clients/kafka/names.ts';
import { count, goOnly, metadataKeys, orSize, rule, section, unsupportedKey } from '../../../config/fields.ts';
import type { ExporterDefinition } from '../../../contract/definition.ts';
import { deliveryKeys, deliverySettings } from '../../../contract/delivery-keys.ts';
import { SIGNALS, type Signal } from '../../../otlp/signal.ts';

const flag = (description: string) => z.boolean().default(false).describe(description);
const metadataKey = (description: string) => z.string().toLowerCase().default('').describe(description);

const perSignal = (signal: Signal) =>
  section({
    topic: topicName().optional().describe(`Default: ${DEFAULT_TOPICS[signal]}.`),
    encoding: encodingName().optional(),
    topic_from_metadata_key: metadataKey('A request header that names the topic. It wins over the other ways.'),
    message_key_from_metadata_key: metadataKey("A request header that holds the message's key."),
  }).prefault({});

const producer = section({
  max_message_bytes: orSize(count(1024))
    .prefault(1_000_000)
    .describe("Before compression. A larger batch is split. Keep it within the topic's max.message.bytes."),
  max_broker_write_bytes: orSize(count(1024)).prefault(104_857_600).describe('The most in one request to a broker.'),
  required_acks: z
    .preprocess((value) => (value === 'all' ? -1 : Number(value)), z.literal([-1, 0, 1], 'must be all, -1, 0 or 1'))
    .prefault('all')
    .describe('all: every replica that is in sync. 1: the leader alone. 0: no answer is awaited.'),
  compression: z.enum(['none', 'gzip', 'snappy', 'lz4', 'zstd']).default('none').describe('Of record batches.'),
  compression_params: section({
    level: z.int().min(-1).max(22).default(-1).describe('For gzip and zstd. -1 or 0: their default.'),
  }).prefault({}),
  allow_auto_topic_creation: z.boolean().default(true).describe('Ask the broker to create a topic that is missing.'),
  linger: goOnly('has no effect: batch with sending_queue::batch'),
  flush_max_messages: goOnly('has no effect: sending_queue bounds what is held'),
  max_inflight_requests_per_broker: goOnly('has no effect: sending_queue::num_consumers bounds the requests in flight'),
}).check(
  rule(
    'max_broker_write_bytes',
    'must be at least max_message_bytes',
    (value) => value.max_broker_write_bytes >= value.max_message_bytes,
  ),
  rule(
    'compression_params::level',
    'is for gzip, up to 9, and zstd',
    ({ compression, compression_params: { level } }) => level <= ({ gzip: 9, zstd: 22 }[compression as string] ?? 0),
  ),
);

const keys = section({
  ...clientKeys,
  ...deliveryKeys(),
  logs: perSignal('logs'),
  metrics: perSignal('metrics'),
  traces: perSignal('traces'),
  topic: topicName().optional().describe('The older form: for the signals that name none.'),
  encoding: encodingName().optional().describe('The older form: for the signals that name none. Default: otlp_proto.'),
  topic_from_attribute: z.string().default('').describe('A resource attribute that names the topic.'),
  include_metadata_keys: metadataKeys().describe('Request headers to pass on as message headers.'),
  record_headers: z
    .preprocess(
      (value) => (Array.isArray(value) ? Object.fromEntries(value.map((pair) => [pair?.name, pair?.value])) : value),
      z.record(z.string(), z.string()),
    )
    .prefault({})
    .describe('Headers for every message.'),
  signal_header: flag(`Add the header ${SIGNAL_HEADER}, so that signals can share a topic.`),
  partition_traces_by_id: flag('A message for each trace, with its ID as the key.'),
  partition_logs_by_trace_id: flag('The same for logs. Records with no trace ID have no key.'),
  partition_logs_by_resource_attributes: flag('A message for each resource, with a hash of its attributes as the key.'),
  partition_metrics_by_resource_attributes: flag('The same for metrics.'),
  record_partitioner: section({
    sticky_key: section({
      hasher: z
        .enum(['sarama_compat', 'murmur2'])
        .default('sarama_compat')
        .describe("murmur2 is what Java's clients use."),
    })
      .optional()
      .describe('The default: equal keys go to one partition.'),
    round_robin: section({}).optional().describe('Each message to the next partition, whatever its key.'),
    least_backup: section({}).optional().describe('To the partition with the fewest requests in flight.'),
    extension: unsupportedKey('use sticky_key, round_robin or least_backup'),
  })
    .check(rule('', 'takes only one partitioner', (value) => Object.values(value).filter(Boolean).length <= 1))
    .prefault({}),
  producer: producer.prefault({}),
});

type Keys = z.output<typeof keys>;

function keyedBy(config: Keys, signal: Signal): 'trace_id' | 'resource' | undefined {
  if (signal === 'traces') return config.partition_traces_by_id ? 'trace_id' : undefined;
  if (config[`partition_${signal}_by_resource_attributes`]) return 'resource';
  return signal === 'logs' && config.partition_logs_by_trace_id ? 'trace_id' : undefined;
}

const schema = keys
  .check(
    rule(
      'partition_logs_by_trace_id',
      'cannot be set beside partition_logs_by_resource_attributes',
      (config) => !(config.partition_logs_by_trace_id && config.partition_logs_by_resource_attributes),
    ),
    rule(
      'signal_header',
      `needs ${SIGNAL_HEADER} for itself`,
      (config) =>
        !config.signal_header ||
        ![...Object.keys(config.record_headers), ...config.include_metadata_keys].includes(SIGNAL_HEADER),
    ),
    ...SIGNALS.map((signal) =>
      rule<Keys>(
        `${signal}::message_key_from_metadata_key`,
        `cannot be set while ${signal} are partitioned by trace ID or resource`,
        (config) => !(config[signal].message_key_from_metadata_key && keyedBy(config, signal)),
      ),
    ),
  )
  .transform((config) => {
    const resolved = (signal: Signal) => ({
      ...config[signal],
      topic: config[signal].topic ?? config.topic ?? DEFAULT_TOPICS[signal],
      encoding: config[signal].encoding ?? config.encoding ?? 'otlp_proto',
      keyedBy: keyedBy(config, signal),
    });
    return { ...config, logs: resolved('logs'), metrics: resolved('metrics'), traces: resolved('traces') };
  });

export type Config = z.output<typeof schema>;

export const kafkaExporter: ExporterDefinition<Config> = {
  kind: 'exporter',
  type: 'kafka',
  summary: 'Writes to Kafka topics.',
  signals: SIGNALS,
  schema,
  module: new URL('./exporter.js', import.meta.url),
  checkSignal: (config, signal) => unsupportedEncodingError(config[signal].encoding, signal),
  delivery(config) {
    const read = SIGNALS.flatMap((signal) => [
      config[signal].topic_from_metadata_key,
      config[signal].message_key_from_metadata_key,
    ]);
    return {
      ...deliverySettings(config),
      encodes: true,
      metadataKeys: [...new Set([...config.include_metadata_keys, ...read.filter(Boolean)])],
    };
  },
};
