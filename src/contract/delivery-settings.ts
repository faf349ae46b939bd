// An exporter's settings for the queue, batching, retries and timeout that the engine runs for it.
// Durations are in milliseconds.

export interface Batching {
  readonly flushTimeout: number;
  readonly sizer: 'items' | 'bytes';
  readonly minSize: number;
  /** 0 for no limit. */
  readonly maxSize: number;
  /** Lower case. A batch never mixes their values. */
  readonly metadataKeys: readonly string[];
  readonly maxPartitions: number;
  /** The ID of the `batch` processor that these settings come from, for its metrics. */
  readonly processor?: string;
}

export interface RetrySettings {
  readonly enabled: boolean;
  readonly initialInterval: number;
  readonly randomizationFactor: number;
  readonly multiplier: number;
  readonly maxInterval: number;
  /** 0 for no limit. */
  readonly maxElapsedTime: number;
  /** For exporters whose config counts tries. Left out: no limit. */
  readonly maxRetries?: number;
}

export interface QueueSettings {
  /** A storage extension. Without one the queue is in memory. */
  readonly storage: string | undefined;
  /** The unit of `size`. A queue that only `maxBytes` limits has that as its size, in bytes. */
  readonly sizer: 'requests' | 'items' | 'bytes';
  readonly size: number;
  readonly maxBytes: number;
  readonly consumers: number;
  readonly blockOnOverflow: boolean;
  /** The sender is answered on delivery, which is also how an exporter without a queue works. */
  readonly waitForResult: boolean;
  /** After an outage, the newest data is sent before the backlog. */
  readonly drainsNewestFirst: boolean;
  /** A full queue drops its oldest data to take new data. */
  readonly dropsOldest: boolean;
  /** Data that has waited longer than this is dropped. 0 for no limit. */
  readonly maxAge: number;
  /** How much may be parked for each stuck backend or tenant. Infinite if only the queue's own limits apply. */
  readonly parkingBytes: number;
  readonly deadLetterBytes: number;
  readonly dropOldestDeadLetters: boolean;
}

/** What the config tells of an exporter's credentials, so that logs and the status never show one. */
export interface Credentials {
  /** The metadata keys that its authenticator forwards as credentials, whatever they are called. */
  readonly forwarded: readonly string[];
  /** The secret values of its config and its authenticator's, each with the name of its key or header. */
  readonly configured: readonly (readonly [name: string, value: string])[];
}

export interface DeliverySettings {
  readonly queue: QueueSettings;
  readonly batching: Batching | undefined;
  readonly retry: RetrySettings;
  /** For each attempt; 0 for none. */
  readonly timeout: number;
  /**
   * Set by an exporter that converts or splits the stored bytes, which takes memory. It is then given a large entry in
   * slices, and the encodings of its requests in flight are limited.
   */
  readonly encodes?: boolean;
  /** The metadata keys that the exporter itself reads. With the batching's, they are the only ones kept. */
  readonly metadataKeys: readonly string[];
  readonly credentials?: Credentials;
}

export const MAX_PARTITIONS = 10_000;

/** The longest that a batch may wait to fill while its senders wait for their answers. */
const MAX_WAITING_FLUSH_MS = 200;

/** An exporter's settings when `batch` processors are upstream of it. Its own `sending_queue::batch` wins. */
export function behindBatchProcessors(settings: DeliverySettings, processors: readonly Batching[]): DeliverySettings {
  if (processors.length === 0) return settings;
  const { queue } = settings;
  const [first] = processors;
  const flushTimeout = queue.waitForResult ? Math.min(first.flushTimeout, MAX_WAITING_FLUSH_MS) : first.flushTimeout;
  const metadataKeys = [
    ...new Set([...(settings.batching ? [settings.batching] : []), ...processors].flatMap((each) => each.metadataKeys)),
  ];
  const batching = { ...(settings.batching ?? { ...first, flushTimeout }), metadataKeys };
  // The Collector batches before the queue, so its `queue_size` counts whole batches. Sluice batches after the queue,
  // so the size is converted to items.
  const holdsBatches = queue.sizer === 'requests' && first.minSize > 0;
  return {
    ...settings,
    batching,
    queue: holdsBatches ? { ...queue, sizer: 'items', size: queue.size * first.minSize } : queue,
  };
}
