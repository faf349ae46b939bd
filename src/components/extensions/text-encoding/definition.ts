import { z } from 'zod';
import { parsed, section } from '../../../config/fields.ts';
import type { ExtensionDefinition } from '../../../contract/definition.ts';
import { pattern } from '../../../formats/regex/field.ts';
import { charsetNamed } from '../../../formats/text/charsets.ts';

const schema = section({
  encoding: parsed((name) => charsetNamed(name) && name)
    .prefault('utf8')
    .describe('The character set. nop reads bodies as bytes.'),
  marshaling_separator: z.string().default('\n').describe('Written between records.'),
  unmarshaling_separator: pattern()
    .prefault('\r?\n')
    .describe(
      'A pattern between records; empty for none. A line end or NUL streams, and any other needs the whole input in memory.',
    ),
});

export type Config = z.output<typeof schema>;

export const textEncodingExtension: ExtensionDefinition<Config> = {
  kind: 'extension',
  type: 'text_encoding',
  summary: 'Log bodies as text, with a separator between them.',
  provides: ['encoding'],
  threads: ['worker'],
  schema,
  module: new URL('./extension.js', import.meta.url),
};
