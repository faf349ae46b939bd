import { z } from 'zod';
import { section } from '../../../config/fields.ts';
import type { ExtensionDefinition } from '../../../contract/definition.ts';

const schema = section({
  protocol: z
    .enum(['otlp_proto', 'otlp_json'])
    .default('otlp_proto')
    .describe('JSON may hold several requests, one after another.'),
});

export type Config = z.output<typeof schema>;

export const otlpEncodingExtension: ExtensionDefinition<Config> = {
  kind: 'extension',
  type: 'otlp_encoding',
  summary: 'OTLP export requests, as protobuf or JSON.',
  provides: ['encoding'],
  threads: ['worker'],
  schema,
  module: new URL('./extension.js', import.meta.url),
};
