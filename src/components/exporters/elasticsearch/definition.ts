import { z } from 'zod';
import {
  count,
  duration,
  goOnly,
  headerValue,
  metadataKeys,
  orSize,
  parsed,
  rule,
  secret,
  section,
  unsupportedKey,
  unsupportedSwitch,
} from '../../../config/fields.ts';
import { hasValidLevel, httpClientKeys } from '../../../config/network/client.ts';
import type { ExporterDefinition } from '../../../contract/definition.ts';
import { deliveryKeys, deliverySettings, retryOnFailure } from '../../../contract/delivery-keys.ts';
import { type DeliverySettings, MAX_PARTITIONS } from '../../../contract/delivery-settings.ts';
import { strptimeLayout } from '../../../formats/time/layout.ts';
import { cloudUrl, nodeUrl, urlsOf } from './addresses.ts';
import { MAPPING_MODES } from './modes.ts';

const MIN_BATCH_BYTES = 1_000_000;

const switchFor = (description: string) =>
  section({ enabled: z.boolean().default(false).describe(description) }).prefault({});
const logsOnly = () => unsupportedKey('this exporter takes logs only');
const mode = () => z.preprocess((name) => (name === 'no' ? 'none' : name), z.enum(MAPPING_MODES));
const NO_DISCOVERY = 'list the nodes in endpoints';
const NO_BODIES = 'rejected documents are kept with their reasons; see "sluice queue"';

const { sending_queue, timeout } = deliveryKeys('90s');

const schema = section({
  endpoint: parsed(nodeUrl).optional().describe('A URL. Without a scheme it is https. Default: ELASTICSEARCH_URL.'),
  endpoints: z.array(parsed(nodeUrl)).default([]).describe('Several URLs, which take turns.'),
  cloudid: parsed(cloudUrl).optional().describe('The ID of an Elastic Cloud deployment, in place of a URL.'),
  user: z.string().optional().describe('For basic authentication.'),
  password: secret().optional().describe('For basic authentication.'),
  api_key: headerValue.optional().describe('In its encoded form. It wins over user and password.'),
  logs_index: z
    .string()
    .default('')
    .describe('One index or data stream for all records. Default: by their attributes.'),
  logs_dynamic_index: section({
    enabled: z.boolean().default(false).describe('Routing by attributes is on whenever logs_index is empty.'),
  }).prefault({}),
  logs_dynamic_id: switchFor("Take a document's ID from the attribute elasticsearch.document_id."),
  logs_dynamic_pipeline: switchFor('Take the ingest pipeline from the attribute elasticsearch.ingest_pipeline.'),
  pipeline: z.string().default('').describe('The ingest pipeline.'),
  logstash_format: section({
    enabled: z.boolean().default(false).describe("Add the record's date, in UTC, to the name of its index."),
    prefix_separator: z.string().default('-').describe('What stands before the date.'),
    date_format: parsed((text) => strptimeLayout(text).source)
      .prefault('%Y.%m.%d')
      .describe('As for strftime.'),
  }).prefault({}),
  mapping: section({
    mode: mode().default('otel').describe('The shape of documents, unless their scope or sender asks for another.'),
    allowed_modes: z
      .array(mode())
      .default([...MAPPING_MODES])
      .describe('A record that asks for any other is rejected.'),
  })
    .check(rule('mode', 'must be one of allowed_modes', ({ mode, allowed_modes }) => allowed_modes.includes(mode)))
    .prefault({}),
  metadata_keys: metadataKeys().describe('Request headers that are kept, such as x-elastic-mapping-mode.'),
  include_source_on_error: z
    .boolean()
    .optional()
    .describe("Whether a rejection may quote the document's values. Setting it needs Elasticsearch 8.18."),
  suppress_conflict_errors: z
    .boolean()
    .default(true)
    .describe('Count a document whose own ID is in the index already as delivered.'),
  bulk_response_filter_path: goOnly("has no effect: only each item's status and error are asked for"),
  flush: section({
    bytes: orSize(count(1))
      .prefault(5_000_000)
      .describe('The most in one bulk request, uncompressed. A larger document goes alone.'),
    interval: duration('10s', { positive: true }).describe(
      'Without sending_queue::batch: how long a batch waits to fill.',
    ),
  }).prefault({}),
  num_workers: count(1).optional().describe('The older name of sending_queue::num_consumers.'),
  retry: section({
    enabled: z.boolean().default(true).describe('Whether what failed is sent again.'),
    max_retries: count(0).default(0).describe('0: no limit with storage, and 5 minutes without.'),
    max_requests: count(0).default(0).describe('The older way to say max_retries plus one.'),
    initial_interval: duration('100ms').describe('The first wait.'),
    max_interval: duration('1m').describe('The longest wait.'),
    retry_on_status: z
      .array(count(400).max(599))
      .default([429, 502, 503, 504])
      .describe('For whole requests and for single items. 408, 429 and 500 are always retried.'),
  })
    .check(
      rule('max_requests', 'cannot be used with max_retries', (retry) => !(retry.max_requests && retry.max_retries)),
    )
    .prefault({}),
  discover: section({
    on_start: unsupportedSwitch(NO_DISCOVERY),
    interval: duration('0')
      .refine((ms) => ms === 0, `is not supported: ${NO_DISCOVERY}`)
      .describe('It must be 0.'),
  }).optional(),
  telemetry: section({
    log_request_body: unsupportedSwitch(NO_BODIES),
    log_response_body: unsupportedSwitch(NO_BODIES),
    log_failed_docs_input: unsupportedSwitch(NO_BODIES),
    log_failed_docs_input_rate_limit: unsupportedKey(NO_BODIES),
  }).optional(),
  batcher: unsupportedKey('use sending_queue::batch'),
  retry_on_failure: unsupportedKey('this exporter calls it retry'),
  metrics_index: logsOnly(),
  metrics_dynamic_index: logsOnly(),
  traces_index: logsOnly(),
  traces_dynamic_index: logsOnly(),
  traces_dynamic_id: logsOnly(),
  ...httpClientKeys,
  sending_queue,
  timeout,
}).check(
  hasValidLevel,
  rule('compression', 'must be gzip or none', ({ compression }) => compression === 'gzip' || compression === 'none'),
  rule(
    '',
    'needs exactly one of endpoint, endpoints and cloudid, or URLs in the variable ELASTICSEARCH_URL',
    (keys) => [keys.endpoint, keys.endpoints[0], keys.cloudid].filter(Boolean).length <= 1 && urlsOf(keys).length > 0,
  ),
  rule(
    'logs_index',
    'must be empty for logs_dynamic_index',
    (keys) => !(keys.logs_index && keys.logs_dynamic_index.enabled),
  ),
);

export type Config = z.output<typeof schema>;

function delivery(config: Config): DeliverySettings {
  const { enabled, initial_interval, max_interval, max_retries, max_requests } = config.retry;
  const retry_on_failure = { ...retryOnFailure.parse({}), enabled, initial_interval, max_interval };
  const { queue, retry, batching } = deliverySettings({ ...config, retry_on_failure });
  const { bytes, interval } = config.flush;
  const byFlush = {
    flushTimeout: interval,
    sizer: 'bytes' as const,
    minSize: Math.min(MIN_BATCH_BYTES, bytes),
    maxSize: bytes,
    metadataKeys: [],
    maxPartitions: MAX_PARTITIONS,
  };
  return {
    queue: { ...queue, consumers: config.num_workers ?? queue.consumers },
    // With wait_for_result, `flush` does not batch, because senders would have to wait for the batch to fill as well.
    batching: batching ?? (config.sending_queue.batch || queue.waitForResult ? undefined : byFlush),
    retry: { ...retry, maxRetries: max_requests ? max_requests - 1 : max_retries || undefined },
    timeout: config.timeout,
    encodes: true,
    metadataKeys: config.metadata_keys,
  };
}

export const elasticsearchExporter: ExporterDefinition<Config> = {
  kind: 'exporter',
  type: 'elasticsearch',
  summary: "Sends logs to Elasticsearch's bulk API, and resends only the documents that failed.",
  signals: ['logs'],
  schema,
  module: new URL('./exporter.js', import.meta.url),
  delivery,
};
