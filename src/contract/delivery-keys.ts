// The keys that all exporters share: `sending_queue`, `retry_on_failure` and `timeout`.
import { z } from 'zod';
import { isMap } from '../config/document.ts';
import {
  byteSize,
  count,
  duration,
  extensionRef,
  metadataKeys,
  parseByteSize,
  rule,
  section,
} from '../config/fields.ts';
import { type DeliverySettings, MAX_PARTITIONS, type QueueSettings } from './delivery-settings.ts';

const MIB = 1024 * 1024;
const DISK_QUEUE_BYTES = 10 * 1024 * MIB;
const MEMORY_QUEUE_BYTES = 256 * MIB;
/** The Collector's default `queue_size`. It applies only to a queue in memory. */
const MEMORY_QUEUE_SIZE = 1000;

/** A number in the unit of a `sizer`. `withSizesAsNumbers` has already converted text such as `20GiB`. */
const amount = (min: number) => count(min).meta({ kind: 'integer or size' });

const batch = section({
  enabled: z.boolean().default(true),
  flush_timeout: duration('200ms', { positive: true }).describe('The longest that a batch waits to fill.'),
  sizer: z
    .enum(['items', 'bytes'])
    .optional()
    .describe("The unit of the sizes. By default the queue's, or else items."),
  min_size: amount(0).default(8192).describe('A batch is sent once it is this large.'),
  max_size: amount(0).default(0).describe('Larger batches are split. 0: no limit.'),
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

const NEEDS_QUEUE = 'needs sending_queue to be enabled';

const queueSection = section({
  enabled: z.boolean().default(true),
  storage: extensionRef('storage').optional().describe('A file_storage extension. Without it the queue is in memory.'),
  sizer: z.enum(['requests', 'items', 'bytes']).optional().describe('The unit of queue_size. Default: requests.'),
  queue_size: amount(1)
    .optional()
    .describe(
      'For each signal, over all shards. With sizer: bytes it may be a size, such as 20GiB. Default: 1000 in memory; with storage, only max_bytes limits the queue.',
    ),
  max_bytes: byteSize()
    .refine((bytes) => bytes > 0, 'must be above 0, or every request would be refused for good')
    .optional()
    .describe(
      'The limit in inflated bytes. Default: 10GiB on disk, 256MiB in memory, or queue_size if that is in bytes.',
    ),
  num_consumers: count(1).default(10).describe('Requests in flight to one backend, shared among the shards.'),
  block_on_overflow: z.boolean().default(false).describe('Make requests wait for room instead of refusing them.'),
  wait_for_result: z.boolean().default(false).describe('Answer the sender only on delivery.'),
  drain: z
    .enum(['oldest_first', 'newest_first'])
    .default('oldest_first')
    .describe('With newest_first, current data is sent before the backlog of an outage.'),
  when_full: z
    .enum(['refuse', 'drop_oldest'])
    .default('refuse')
    .describe('With drop_oldest, a full queue drops its oldest data to take new data.'),
  max_age: duration('0').describe('Data that has waited longer in the queue is dropped. 0: no limit.'),
  batch: batch.optional(),
  parking: section({
    max_bytes: byteSize()
      .optional()
      .describe("For each stuck backend or tenant. Default: no limit but the queue's own."),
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
  rule('batch', NEEDS_QUEUE, (queue) => queue.enabled || !queue.batch?.enabled),
  rule('drain', NEEDS_QUEUE, (queue) => queue.enabled || queue.drain === 'oldest_first'),
  rule('when_full', NEEDS_QUEUE, (queue) => queue.enabled || queue.when_full === 'refuse'),
  rule('max_age', NEEDS_QUEUE, (queue) => queue.enabled || queue.max_age === 0),
  rule(
    'when_full',
    'cannot be drop_oldest with block_on_overflow: a full queue either drops old data or makes senders wait',
    (queue) => !(queue.when_full === 'drop_oldest' && queue.block_on_overflow),
  ),
  rule(
    'max_age',
    'must be longer than batch::flush_timeout, or data would be dropped while its batch fills',
    ({ max_age, batch }) => max_age === 0 || !batch?.enabled || max_age > batch.flush_timeout,
  ),
  rule(
    'batch',
    'has a min_size above queue_size',
    ({ enabled, batch, storage, sizer = 'requests', queue_size = storage ? Infinity : MEMORY_QUEUE_SIZE }) =>
      !enabled ||
      !batch?.enabled ||
      (batch.sizer ?? sizer) !== sizer ||
      sizer === 'requests' ||
      batch.min_size <= queue_size,
  ),
);

/** Converts sizes such as `20GiB` to numbers. Only the whole section can tell whether a key counts bytes. */
function withSizesAsNumbers(queue: unknown, context: z.core.ParsePayload): unknown {
  if (!isMap(queue)) return queue;
  const toNumber = (value: unknown, sizer: unknown, ...path: string[]): unknown => {
    if (typeof value !== 'string') return value;
    try {
      if (/^\d+$/.test(value)) return Number(value);
      if (sizer === 'bytes') return parseByteSize(value);
      throw new Error(`must be a whole number of ${sizer}; for a size such as 20GiB, set sizer: bytes beside it`);
    } catch (error) {
      context.issues.push({ code: 'custom', message: (error as Error).message, path, input: value });
      return value;
    }
  };
  const converted = { ...queue, queue_size: toNumber(queue.queue_size, queue.sizer ?? 'requests', 'queue_size') };
  if (!isMap(queue.batch)) return converted;
  const batch = { ...queue.batch };
  for (const key of ['min_size', 'max_size']) {
    if (typeof batch[key] !== 'string') continue;
    // The batch keeps its unit even if `load_balancing` uses it with a queue that has another sizer.
    batch.sizer ??= queue.sizer === 'bytes' ? 'bytes' : 'items';
    batch[key] = toNumber(batch[key], batch.sizer, 'batch', key);
  }
  return { ...converted, batch };
}

export const sendingQueue = z.preprocess(withSizesAsNumbers, queueSection);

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
  drainsNewestFirst: false,
  dropsOldest: false,
  maxAge: 0,
  parkingBytes: 0,
  deadLetterBytes: 0,
  dropOldestDeadLetters: false,
};

function queueSettings(queue: DeliveryKeysConfig['sending_queue']): QueueSettings {
  if (!queue?.enabled) return NO_QUEUE;
  const usualBytes = queue.storage ? DISK_QUEUE_BYTES : MEMORY_QUEUE_BYTES;
  const size = queue.queue_size ?? (queue.storage ? undefined : MEMORY_QUEUE_SIZE);
  const sizer = size === undefined ? 'bytes' : (queue.sizer ?? 'requests');
  const maxBytes = queue.max_bytes ?? (sizer === 'bytes' ? size : undefined) ?? usualBytes;
  return {
    storage: queue.storage,
    sizer,
    // Of two limits in bytes only the smaller one is ever reached, so that one is the queue's capacity.
    size: size === undefined || sizer === 'bytes' ? Math.min(size ?? maxBytes, maxBytes) : size,
    maxBytes,
    consumers: queue.num_consumers,
    blockOnOverflow: queue.block_on_overflow,
    waitForResult: queue.wait_for_result,
    drainsNewestFirst: queue.drain === 'newest_first',
    dropsOldest: queue.when_full === 'drop_oldest',
    maxAge: queue.max_age,
    parkingBytes: queue.parking.max_bytes ?? Infinity,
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
          sizer: batch.sizer ?? (config.sending_queue?.sizer === 'bytes' ? 'bytes' : 'items'),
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
