import { z } from 'zod';
import { duration, goOnly, section } from '../../../config/fields.ts';
import type { ProcessorDefinition } from '../../../contract/definition.ts';
import { SIGNALS } from '../../../otlp/signal.ts';

const schema = section({
  providers: section({
    maxmind: section({
      database_path: z.string().min(1).describe('A City or Country database in the MaxMind DB format.'),
      reload_interval: duration('10s').describe('How often to look whether the file has changed. 0 is never.'),
    }).describe('GeoIP2, GeoLite2, or another database with their layout.'),
  }).describe('Where locations come from.'),
  context: z.enum(['resource', 'record']).default('resource').describe('Whose attributes are read and set.'),
  attributes: z
    .array(z.string())
    .min(1)
    .default(['client.address', 'source.address'])
    .describe('The first of these that holds an IP address is looked up.'),
  error_mode: goOnly('has no effect: an address that cannot be located leaves its record as it is'),
});

export type Config = z.output<typeof schema>;

export const geoipProcessor: ProcessorDefinition<Config> = {
  kind: 'processor',
  type: 'geoip',
  summary: 'Adds the `geo.*` attributes of an IP address, from a MaxMind database.',
  signals: SIGNALS,
  schema,
  module: new URL('./processor.js', import.meta.url),
};
