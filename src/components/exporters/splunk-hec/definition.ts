import { z } from 'zod';
import { metadataAttributes } from '../../../clients/splunk/config.ts';
import {
  count,
  duration,
  headerValue,
  orSize,
  rule,
  section,
  unsupportedKey,
  unsupportedSwitch,
} from '../../../config/fields.ts';
import { hasValidLevel, httpClientKeys, httpUrl } from '../../../config/network/client.ts';
import { urlPath } from '../../../config/network/server.ts';
import type { ExporterDefinition } from '../../../contract/definition.ts';
import { deliveryKeys, deliverySettings } from '../../../contract/delivery-keys.ts';
import { SIGNALS } from '../../../otlp/signal.ts';

const MIB = 1024 * 1024;
/** Splunk's own default for max_content_length. */
const MAX_BYTES = 800 * MIB;

const requestLimit = (of: string) =>
  orSize(count(0).max(MAX_BYTES))
    .prefault(2 * MIB)
    .describe(`The most bytes of ${of} in one request, uncompressed. A larger item goes alone. 0: 8 MiB.`);
const printable = () => z.string().regex(/^[\x20-\x7e]*$/, 'must be printable ASCII');
const fallback = (of: string) => z.string().default('').describe(`The ${of} of events whose attributes name none.`);
const field = (name: string, of: string) =>
  z.string().min(1).default(name).describe(`The field for a log record's ${of}.`);

const schema = section({
  endpoint: httpUrl().describe('A URL. Without a path it is /services/collector, or with export_raw its /raw.'),
  token: headerValue.refine(Boolean, 'must not be empty').meta({ secret: true }).describe('The HEC token.'),
  source: fallback('source'),
  sourcetype: fallback('source type'),
  index: fallback('index'),
  otel_attrs_to_hec_metadata: metadataAttributes(),
  hec_metadata_to_otel_attrs: unsupportedKey('it is now called otel_attrs_to_hec_metadata'),
  otel_to_hec_fields: section({
    severity_text: field('otel.log.severity.text', 'severity text'),
    severity_number: field('otel.log.severity.number', 'severity number'),
    name: field('otel.log.name', 'event name'),
  }).prefault({}),
  export_raw: z.boolean().default(false).describe('Send only the bodies of log records, a line each.'),
  log_data_enabled: z.boolean().default(true).describe('Whether log records are sent, or dropped.'),
  profiling_data_enabled: z.boolean().default(true).describe('The same, for those of the scope otel.profiling.'),
  max_content_length_logs: requestLimit('logs'),
  max_content_length_metrics: requestLimit('metrics'),
  max_content_length_traces: requestLimit('spans'),
  max_event_size: orSize(count(0).max(MAX_BYTES))
    .prefault(5 * MIB)
    .describe('A larger item is rejected. 0: 12 MiB.'),
  disable_compression: z.boolean().default(false).describe('The same as `compression: none`.'),
  splunk_app_name: printable().default('Sluice').describe('Tells Splunk who sends.'),
  splunk_app_version: printable().optional().describe("Default: the gateway's."),
  health_path: urlPath('/services/collector/health').describe('For health_check_enabled.'),
  health_check_enabled: z
    .boolean()
    .default(false)
    .describe('Ask at the start whether Splunk is well, and warn if not.'),
  heartbeat: section({
    interval: duration('0').describe('How often to send an event to the index _internal. 0: never.'),
    startup: z.boolean().default(false).describe('Send one at the start.'),
  }).prefault({}),
  use_multi_metric_format: unsupportedSwitch('each value is an event of its own'),
  telemetry: section({ enabled: unsupportedSwitch('a heartbeat that fails is logged') }).optional(),
  batcher: unsupportedKey('use sending_queue::batch'),
  ...httpClientKeys,
  ...deliveryKeys('10s'),
}).check(
  hasValidLevel,
  rule('compression', 'must be gzip or none', ({ compression }) => compression === 'gzip' || compression === 'none'),
  rule(
    'log_data_enabled',
    'and profiling_data_enabled cannot both be false',
    (keys) => keys.log_data_enabled || keys.profiling_data_enabled,
  ),
);

export type Config = z.output<typeof schema>;

export const splunkHecExporter: ExporterDefinition<Config> = {
  kind: 'exporter',
  type: 'splunk_hec',
  summary: "Sends logs, metrics and spans to Splunk's HTTP Event Collector.",
  signals: SIGNALS,
  schema,
  module: new URL('./exporter.js', import.meta.url),
  delivery: (config) => ({ ...deliverySettings(config), encodes: true }),
  checkSignal: (config, signal) => (config.export_raw && signal !== 'logs' ? 'export_raw is for logs only' : undefined),
};
