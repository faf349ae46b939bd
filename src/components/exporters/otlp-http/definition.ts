import { z } from 'zod';
import { section } from '../../../config/fields.ts';
import { hasValidLevel, httpClientKeys, httpUrl } from '../../../config/network/client.ts';
import type { ExporterDefinition } from '../../../contract/definition.ts';
import { deliveryKeys, deliverySettings } from '../../../contract/delivery-keys.ts';
import { SIGNALS } from '../../../otlp/signal.ts';

const schema = section({
  endpoint: httpUrl().optional().describe('/v1/logs, /v1/traces or /v1/metrics is added to it.'),
  logs_endpoint: httpUrl().optional().describe('Used as written.'),
  traces_endpoint: httpUrl().optional().describe('Used as written.'),
  metrics_endpoint: httpUrl().optional().describe('Used as written.'),
  encoding: z.enum(['proto', 'json']).default('proto'),
  ...httpClientKeys,
  ...deliveryKeys('30s'),
}).check(hasValidLevel);

export type Config = z.output<typeof schema>;

export const otlpHttpExporter: ExporterDefinition<Config> = {
  kind: 'exporter',
  type: 'otlp_http',
  aliases: ['otlphttp'],
  summary: 'Sends OTLP over HTTP, as protobuf or JSON.',
  signals: SIGNALS,
  schema,
  module: new URL('./exporter.js', import.meta.url),
  delivery: (config) => ({ ...deliverySettings(config), encodes: config.encoding === 'json' }),
  checkSignal: (config, signal) =>
    (config[`${signal}_endpoint`] ?? config.endpoint) ? undefined : `set endpoint or ${signal}_endpoint`,
};
