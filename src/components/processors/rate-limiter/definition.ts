import { z } from 'zod';
import { byteSize, count, duration, headerName, rule, section } from '../../../config/fields.ts';
import type { ProcessorDefinition } from '../../../contract/definition.ts';
import { SIGNALS } from '../../../otlp/signal.ts';
import { newBucketMemory } from './buckets.ts';

const rates = {
  records_per_second: z.number().min(0.001).optional().describe('Log records, spans and data points together.'),
  bytes_per_second: byteSize()
    .refine((bytes) => bytes > 0, 'must be more than 0')
    .optional()
    .describe('Of protobuf, inflated.'),
};

const schema = section({
  tenant: section({
    header: headerName.toLowerCase().optional().describe('Its receiver needs include_metadata.'),
    identity: z.string().optional().describe('From the authenticator: subject, username, membership or claims.NAME.'),
    resource_attribute: z.string().optional().describe('A request with several tenants passes whole or not at all.'),
  })
    .check(rule('', 'takes only one of its keys', (tenant) => Object.values(tenant).filter(Boolean).length <= 1))
    .prefault({})
    .describe('What names a tenant. All data that has no name is one tenant.'),
  ...rates,
  burst: duration('1s', { positive: true }).describe('How much of its rate a tenant may save up.'),
  overrides: z
    .record(z.string(), section(rates))
    .default({})
    .describe('Other rates, by tenant. One that is left out stays as above.'),
  max_tenants: count(1).max(1_000_000).default(10_000).describe('Active at once. Those beyond it share one limit.'),
})
  .check(
    rule('', 'needs records_per_second, bytes_per_second or overrides', (config) =>
      [config, ...Object.values(config.overrides)].some((each) => each.records_per_second || each.bytes_per_second),
    ),
  )
  // Copying the config to a thread shares this memory, so all shards and pipelines count together.
  .transform((config) => ({ ...config, memory: newBucketMemory(config.max_tenants) }));

export type Config = z.output<typeof schema>;

export const rateLimiterProcessor: ProcessorDefinition<Config> = {
  kind: 'processor',
  type: 'rate_limiter',
  summary: "Limits each tenant's records and bytes a second, over all shards. Requests are refused, and streams wait.",
  signals: SIGNALS,
  schema,
  offline: () => undefined,
  module: new URL('./processor.js', import.meta.url),
};
