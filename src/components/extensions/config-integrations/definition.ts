import { z } from 'zod';
import { section } from '../../../config/fields.ts';
import type { ExtensionDefinition } from '../../../contract/definition.ts';

const template = z.union([z.string(), z.record(z.string(), z.unknown())], { error: 'must be a map, or YAML text' });

const schema = section({
  integrations: z
    .record(z.string(), template)
    .describe('Templates by name, each a map or YAML text. Double the `$` of their parameters.'),
});

export const configIntegrationsExtension: ExtensionDefinition<z.output<typeof schema>> = {
  kind: 'extension',
  type: 'config_integrations',
  summary: 'Gives the `integration` receiver and processor templates that are written in the config.',
  threads: [],
  schema,
  templates: ({ integrations }) => ({
    names: () => Object.keys(integrations),
    read: (name) => ({ at: ['integrations', name] }),
  }),
};
