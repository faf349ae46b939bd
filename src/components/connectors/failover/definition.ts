import { z } from 'zod';
import { duration, goOnly, section, unsupportedKey } from '../../../config/fields.ts';
import type { ConnectorDefinition } from '../../../contract/definition.ts';
import { SIGNALS } from '../../../otlp/signal.ts';

const OUTDATED = 'is outdated; only retry_interval decides when a level is tried again';

const schema = section({
  priority_levels: z
    .array(z.array(z.string()).min(1))
    .min(1)
    .describe('Lists of pipelines. Data goes to all those of the first healthy list.'),
  retry_interval: duration('10m', { positive: true }).describe(
    'How long a failed level is left alone, unless its exporters are retrying queued data and get through.',
  ),
  condition: section({
    error: section({
      contains: z
        .array(z.string().min(1).toLowerCase())
        .min(1)
        .describe('Only an error with one of these texts, in any case, fails a level.'),
    }),
  }).optional(),
  retry_gap: goOnly(OUTDATED),
  max_retries: goOnly(OUTDATED),
  sending_queue: unsupportedKey('give each exporter its own queue; failover follows their health'),
});

export type FailoverConfig = z.output<typeof schema>;

export const failoverConnector: ConnectorDefinition<FailoverConfig> = {
  kind: 'connector',
  type: 'failover',
  summary: 'Sends data to the first level of pipelines whose exporters are healthy.',
  converts: SIGNALS.map((signal) => [signal, signal]),
  schema,
  module: new URL('./connector.js', import.meta.url),
  pipelines: (config) => config.priority_levels.flat(),
};
