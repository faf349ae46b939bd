import { z } from 'zod';
import { section } from '../../../config/fields.ts';
import type { ExtensionDefinition } from '../../../contract/definition.ts';
import { templatesIn } from '../../integrations/folder.ts';

const schema = section({ path: z.string().min(1).describe('A folder of templates, each NAME.yaml or NAME.yml.') });

export const fileIntegrationsExtension: ExtensionDefinition<z.output<typeof schema>> = {
  kind: 'extension',
  type: 'file_integrations',
  summary: 'Gives the `integration` receiver and processor the templates of a folder.',
  threads: [],
  schema,
  templates: ({ path }) => templatesIn(path),
};
