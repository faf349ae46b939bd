import type { z } from 'zod';
import { section } from '../../../config/fields.ts';
import type { ReceiverDefinition } from '../../../contract/definition.ts';
import { entryKeys, tcpKeys, tcpSpec, textRule } from '../shared/config.ts';

const schema = section({ ...tcpKeys, ...entryKeys }).check(textRule);

export type Config = z.output<typeof schema>;

export const tcpLogReceiver: ReceiverDefinition<Config> = {
  kind: 'receiver',
  type: 'tcp_log',
  aliases: ['tcplog'],
  summary: 'Takes lines of text over TCP or TLS.',
  signals: ['logs'],
  schema,
  forSample: (config) => ({ ...config, resolve_names: false }),
  module: new URL('./receiver.js', import.meta.url),
  listeners: (config) => [tcpSpec(config)],
};
