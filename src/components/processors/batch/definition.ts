import type { z } from 'zod';
import { count, duration, metadataKeys, rule, section } from '../../../config/fields.ts';
import type { ProcessorDefinition } from '../../../contract/definition.ts';
import { MAX_PARTITIONS } from '../../../contract/delivery-settings.ts';
import { SIGNALS } from '../../../otlp/signal.ts';

const schema = section({
  timeout: duration('200ms').describe('0 sends at once.'),
  send_batch_size: count(0).default(8192).describe('A batch is sent once it has this many items. 0 sends at once.'),
  send_batch_max_size: count(0).default(0).describe('Larger batches are split. 0: no limit.'),
  metadata_keys: metadataKeys().describe('Request headers whose values a batch never mixes.'),
  metadata_cardinality_limit: count(0)
    .default(1000)
    .describe('Past this many partitions, the least recently used is flushed.'),
}).check(
  rule(
    'send_batch_max_size',
    'must be at least send_batch_size',
    (keys) => keys.send_batch_max_size === 0 || keys.send_batch_max_size >= keys.send_batch_size,
  ),
);

export const batchProcessor: ProcessorDefinition<z.output<typeof schema>> = {
  kind: 'processor',
  type: 'batch',
  summary:
    "Sets how the pipeline's exporters batch. That happens after their queues, so nothing acknowledged waits in memory.",
  signals: SIGNALS,
  schema,
  batching: (config) => ({
    flushTimeout: config.timeout,
    sizer: 'items',
    minSize: config.send_batch_size,
    maxSize: config.send_batch_max_size,
    metadataKeys: config.metadata_keys,
    maxPartitions: config.metadata_cardinality_limit || MAX_PARTITIONS,
  }),
};
