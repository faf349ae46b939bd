import { z } from 'zod';
import { section } from '../../../config/fields.ts';
import type { ProcessorDefinition } from '../../../contract/definition.ts';

const schema = section({
  keys: z
    .enum(['unchanged', 'nested', 'dotted'])
    .default('unchanged')
    .describe('`nested` makes objects of keys with dots. `dotted` makes one level of all, with dots in its keys.'),
  parse_json: z.boolean().default(false).describe('A body or attribute that is the text of a JSON object is parsed.'),
  keep_attributes: z.boolean().default(false).describe('Leaves the attributes on the record as well.'),
});

export type Config = z.output<typeof schema>;

export const flattenProcessor: ProcessorDefinition<Config> = {
  kind: 'processor',
  type: 'flatten',
  summary: "Makes each log record's body one JSON event that has its time, severity, attributes, resource and scope.",
  signals: ['logs'],
  schema,
  module: new URL('./processor.js', import.meta.url),
};
