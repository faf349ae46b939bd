import { z } from 'zod';
import { count, section } from '../../../config/fields.ts';
import type { ProcessorDefinition } from '../../../contract/definition.ts';

const schema = section({
  sampling_percentage: z
    .number()
    .min(0)
    .refine((percent) => percent === 0 || percent / 100 >= 2 ** -56, 'is too small to sample by')
    .default(0)
    .describe('The share to keep. 100 or more keeps all.'),
  mode: z
    .enum(['hash_seed', 'proportional', 'equalizing'])
    .default('hash_seed')
    .describe('Decides by a hash of the ID; keeps that share of what arrives; or evens all out to that share.'),
  hash_seed: count(0)
    .max(2 ** 32 - 1)
    .default(0)
    .describe('For `hash_seed`: samplers with equal seeds decide alike.'),
  fail_closed: z.boolean().default(true).describe('Drops what has nothing to decide by, or has invalid sampling data.'),
  sampling_precision: count(1).max(14).default(4).describe('The hexadecimal digits that a threshold is rounded to.'),
  attribute_source: z
    .enum(['traceID', 'record'])
    .default('traceID')
    .describe('For logs in `hash_seed` mode: `record` hashes `from_attribute` even where there is a trace ID.'),
  from_attribute: z.string().optional().describe('For logs in `hash_seed` mode: the attribute to hash.'),
  sampling_priority: z.string().optional().describe("For logs: an attribute that holds the record's own percentage."),
});

export type Config = z.output<typeof schema>;

export const probabilisticSamplerProcessor: ProcessorDefinition<Config> = {
  kind: 'processor',
  type: 'probabilistic_sampler',
  summary: 'Keeps a share of spans or log records, by trace ID or an attribute, as the Collector would.',
  signals: ['logs', 'traces'],
  schema,
  module: new URL('./processor.js', import.meta.url),
};
