// The keys that all exporters share: `sending_queue`, `retry_on_failure` and `timeout`.
import { z } from 'zod';
import { byteSize, count, duration, extensionRef, metadataKeys, rule, section } from '../config/fields.ts';
import { type DeliverySettings, MAX_PARTITIONS, type QueueSettings } from './delivery-settings.ts';

const MIB = 1024 * 1024;
const DISK_QUEUE_BYTES = 10 * 1024 * MIB;
const MEMORY_QUEUE_BYTES = 256 * MIB;

const batch = section({
  enabled: z.boolean().default(true),
  flush_timeout: duration('200ms', { positive: true }).describe('The longest that a batch waits to fill.'),
  sizer: z
    .enum(['items', 'bytes'])
    .optional()
    .describe("The unit of the sizes. By default the queue's, or else items."),
  min_size: count(0).default(8192).describe('A batch is sent once it is this large.'),
  max_size: count(0).default(0).describe('Larger batches are split. 0: no limit.'),
  partition: section({
    metadata_keys: metadataKeys().describe('Request headers whose values a batch never mixes.'),
  }).prefault({}),
}).check(
  rule(
    'max_size',
    'must be at least min_size',
    (value) => !value.enabled || value.max_size === 0 || value.max_size >= value.min_size,
  ),
);

export const sendingQueue = section({
  enabled: z.boolean().default(true),
  storage: extensionRef('storage').optional().describe('A file_storage extension. Without it the queue is in memory.'),
  sizer: z.enum(['requests', 'items', 'bytes']).optional().describe('The unit of queue_size. Default: requests.'),
  queue_size: count(1).default(1000).describe('For each signal, over all shards.'),
  max_bytes: byteSize()
    .refine((bytes) => bytes > 0, 'must be above 0, or every request would be refused for good')
    .optional()
    .describe('A second limit, in inflated bytes. Default: 10GiB on disk, 256MiB in memory.'),
  num_consumers: count(1).default(10).describe('Requests in flight to one backend, shared among the shards.'),
  block_on_overflow: z.boolean().default(false).describe('Make requests wait for room instead of refusing them.'),
  wait_for_result: z.boolean().default(false).describe('Answer the sender only on delivery.'),
  batch: batch.optional(),
  parking: section({
    max_bytes: byteSize()
      .optional()
      .describe("For each stuck backend or tenant. Default: a quarter of the queue's max_bytes."),
  }).prefault({}),
  dead_letters: section({
    max_bytes: byteSize().prefault('256MiB'),
    when_full: z.enum(['keep_queued', 'drop_oldest']).default('keep_queued'),
  }).prefault({}),
}).check(
  rule(
    'wait_for_result',
    'cannot be used with storage',
    (queue) => !(queue.enabled && queue.storage && queue.wait_for_result),
  ),
  rule('batch', 'needs sending_queue to be enabled', (queue) => queue.enabled || !queue.batch?.enabled),
  rule(
    'batch',
    'has a min_size above queue_size',
    ({ enabled, batch, sizer = 'requests', queue_size }) =>
      !enabled ||
      !batch?.enabled ||
      (batch.sizer ?? sizer) !== sizer ||
      sizer === 'requests' ||
      batch.min_size <= queue_size,
  ),
);

export const retryOnFailure = section({
  enabled: z.boolean().default(true),
  initial_interval: duration('5s'),
  randomization_factor: z.number().min(0).max(1).default(0.5),
  multiplier: z.number().min(0).default(1.5),
  max_interval: duration('30s'),
  max_elapsed_time: duration().optional().describe('0: no limit. Default: no limit with storage, else 5m.'),
}).check(
  rule(
    'max_elapsed_time',
    'must be 0, or at least initial_interval and max_interval',
    (retry) =>
      !retry.enabled ||
      !retry.max_elapsed_time ||
      retry.max_elapsed_time >= Math.max(retry.initial_interval, retry.max_interval),
  ),
);

/** To spread into the schema of an exporter that queues and retries by default. */
export const deliveryKeys = (defaultTimeout = '5s') => ({
  sending_queue: sendingQueue.prefault({}),
  retry_on_failure: retryOnFailure.prefault({}),
  timeout: duration(defaultTimeout).describe('For each attempt. 0: none.'),
});

export interface DeliveryKeysConfig {
  readonly sending_queue?: z.output<typeof sendingQueue>;
  readonly retry_on_failure?: z.output<typeof retryOnFailure>;
  readonly timeout?: number;
}

/** Senders wait for delivery, so what is held is bounded by their bytes in flight. */
const NO_QUEUE: QueueSettings = {
  storage: undefined,
  sizer: 'bytes',
  size: MEMORY_QUEUE_BYTES,
  maxBytes: MEMORY_QUEUE_BYTES,
  consumers: 1024,
  blockOnOverflow: false,
  waitForResult: true,
  parkingBytes: 0,
  deadLetterBytes: 0,
  dropOldestDeadLetters: false,
};

function queueSettings(queue: DeliveryKeysConfig['sending_queue']): QueueSettings {
  if (!queue?.enabled) return NO_QUEUE;
  const usualBytes = queue.storage ? DISK_QUEUE_BYTES : MEMORY_QUEUE_BYTES;
  const maxBytes = queue.max_bytes ?? (queue.sizer === 'bytes' ? queue.queue_size : usualBytes);
  return {
    storage: queue.storage,
    sizer: queue.sizer ?? 'requests',
    size: queue.queue_size,
    maxBytes,
    consumers: queue.num_consumers,
    blockOnOverflow: queue.block_on_overflow,
    waitForResult: queue.wait_for_result,
    parkingBytes: queue.parking.max_bytes ?? maxBytes / 4,
    deadLetterBytes: queue.dead_letters.max_bytes,
    dropOldestDeadLetters: queue.dead_letters.when_full === 'drop_oldest',
  };
}

/** A section that is left out is off. */
export function deliverySettings(config: DeliveryKeysConfig): DeliverySettings {
  const queue = queueSettings(config.sending_queue);
  const batch = config.sending_queue?.batch;
  const retry = config.retry_on_failure ?? retryOnFailure.parse({ enabled: false });
  return {
    queue,
    batching: batch?.enabled
      ? {
          flushTimeout: batch.flush_timeout,
          sizer: batch.sizer ?? (queue.sizer === 'bytes' ? 'bytes' : 'items'),
          minSize: batch.min_size,
          maxSize: batch.max_size,
          metadataKeys: batch.partition.metadata_keys,
          maxPartitions: MAX_PARTITIONS,
        }
      : undefined,
    retry: {
      enabled: retry.enabled,
      initialInterval: retry.initial_interval,
      randomizationFactor: retry.randomization_factor,
      multiplier: retry.multiplier,
      maxInterval: retry.max_interval,
      maxElapsedTime: retry.max_elapsed_time ?? (queue.storage ? 0 : 300_000),
    },
    timeout: config.timeout ?? 0,
    metadataKeys: [],
  };
}
