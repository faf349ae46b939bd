import { z } from 'zod';
import { count, section } from '../../../config/fields.ts';
import type { ExporterDefinition } from '../../../contract/definition.ts';
import { deliverySettings, sendingQueue } from '../../../contract/delivery-keys.ts';
import { SIGNALS } from '../../../otlp/signal.ts';

const schema = section({
  verbosity: z
    .string()
    .toLowerCase()
    .pipe(z.enum(['basic', 'normal', 'detailed']))
    .prefault('basic')
    .describe('Counts, a line for each record, or every field.'),
  sampling_initial: count(0).default(2).describe('Batches shown each second, on each shard, before sampling starts.'),
  sampling_thereafter: count(0).default(1).describe('After those, one batch in this many is shown.'),
  use_internal_logger: z
    .boolean()
    .default(true)
    .describe("false writes to standard output instead of the gateway's log."),
  sending_queue: sendingQueue.optional(),
});

export type Config = z.output<typeof schema>;

export const debugExporter: ExporterDefinition<Config> = {
  kind: 'exporter',
  type: 'debug',
  summary: 'Shows data in the log.',
  signals: SIGNALS,
  schema,
  module: new URL('./exporter.js', import.meta.url),
  delivery: (config) => ({ ...deliverySettings(config), encodes: config.verbosity !== 'basic' }),
};
