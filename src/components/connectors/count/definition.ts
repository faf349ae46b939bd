import { z } from 'zod';
import { section, unsupportedKey } from '../../../config/fields.ts';
import type { ConnectorDefinition } from '../../../contract/definition.ts';
import type { ContextName } from '../../../languages/ottl/contexts.ts';
import { conditions } from '../../../languages/ottl/field.ts';
import { SIGNALS } from '../../../otlp/signal.ts';

const attribute = section({
  key: z.string().min(1).describe('Looked for in the record, then its scope, then its resource.'),
  default_value: z
    .union([z.string(), z.number(), z.boolean()])
    .optional()
    .describe('Without one, what lacks the attribute is not counted.'),
});

function counts(context: ContextName, defaultName: string, itemsName: string) {
  const metric = section({
    description: z.string().default(''),
    conditions: conditions(context).default([]).describe('Only what meets any of these OTTL conditions is counted.'),
    attributes: z
      .array(attribute)
      .refine((list) => context !== 'metric' || list.length === 0, 'cannot be used for metrics; count datapoints')
      .default([])
      .describe('Each combination of their values has a count of its own.'),
  });
  return z
    .record(z.string().min(1), metric)
    .prefault({ [defaultName]: { description: `The number of ${itemsName} observed.` } })
    .describe(`Counts of ${itemsName}, by the name of the metric to make.`);
}

const schema = section({
  logs: counts('log', 'log.record.count', 'log records'),
  spans: counts('span', 'trace.span.count', 'spans'),
  spanevents: counts('spanevent', 'trace.span.event.count', 'span events'),
  metrics: counts('metric', 'metric.count', 'metrics'),
  datapoints: counts('datapoint', 'metric.datapoint.count', 'data points'),
  profiles: unsupportedKey('Sluice does not take profiles'),
});

export type CountConfig = z.output<typeof schema>;

export const countConnector: ConnectorDefinition<CountConfig> = {
  kind: 'connector',
  type: 'count',
  summary: 'Counts log records, spans, span events, metrics or data points into delta sums.',
  converts: SIGNALS.map((signal) => [signal, 'metrics']),
  schema,
  module: new URL('./connector.js', import.meta.url),
};
