import type { z } from 'zod';
import { section } from '../../../config/fields.ts';
import type { ProcessorDefinition } from '../../../contract/definition.ts';
import { SIGNALS } from '../../../otlp/signal.ts';
import { actionList } from '../shared/actions-config.ts';

const schema = section({ attributes: actionList() });

export type Config = z.output<typeof schema>;

export const resourceProcessor: ProcessorDefinition<Config> = {
  kind: 'processor',
  type: 'resource',
  summary: 'Sets, deletes, hashes, extracts and converts the attributes of resources.',
  signals: SIGNALS,
  schema,
  module: new URL('./processor.js', import.meta.url),
};
