import type { z } from 'zod';
import { section } from '../../../config/fields.ts';
import type { ReceiverDefinition } from '../../../contract/definition.ts';
import { fileKeys, fileRules } from '../shared/files/config.ts';

const schema = section(fileKeys).check(...fileRules);

export type Config = z.output<typeof schema>;

export const fileLogReceiver: ReceiverDefinition<Config> = {
  kind: 'receiver',
  type: 'file_log',
  aliases: ['filelog'],
  summary: 'Follows log files through their rotations.',
  signals: ['logs'],
  singleton: true,
  schema,
  forSample: (config) => ({ ...config, storage: undefined }),
  module: new URL('./receiver.js', import.meta.url),
};
