import type { z } from 'zod';
import { duration, section } from '../../../config/fields.ts';
import type { ExtensionDefinition } from '../../../contract/definition.ts';

const schema = section({
  refresh_interval: duration('10s', { positive: true }).describe('How often to look.'),
});

export type Config = z.output<typeof schema>;

export const hostObserverExtension: ExtensionDefinition<Config> = {
  kind: 'extension',
  type: 'host_observer',
  summary: 'Tells `receiver_creator` of the ports that listen on this Linux host.',
  provides: ['discovery'],
  threads: ['worker'],
  singleton: true,
  schema,
  module: new URL('./extension.js', import.meta.url),
};
