import { z } from 'zod';
import { section } from '../../../config/fields.ts';
import type { ExtensionDefinition } from '../../../contract/definition.ts';

const schema = section({
  mode: z
    .enum(['body', 'body_with_inline_attributes'])
    .default('body')
    .describe(
      'What is written: the body, or an object of body, resourceAttributes and logAttributes. A value is always read as a body.',
    ),
  array_mode: z
    .boolean()
    .default(true)
    .describe('The records are the elements of an array. false: one value after another.'),
  parse_ints: z.boolean().default(false).describe('Read whole numbers as exact integers instead of doubles.'),
});

export type Config = z.output<typeof schema>;

export const jsonLogEncodingExtension: ExtensionDefinition<Config> = {
  kind: 'extension',
  type: 'json_log_encoding',
  summary: 'Log bodies as JSON values.',
  provides: ['encoding'],
  threads: ['worker'],
  schema,
  module: new URL('./extension.js', import.meta.url),
};
