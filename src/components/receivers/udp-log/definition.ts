import type { z } from 'zod';
import { section } from '../../../config/fields.ts';
import type { ReceiverDefinition } from '../../../contract/definition.ts';
import { entryKeys, textRule, udpKeys, udpSpec } from '../shared/config.ts';

const schema = section({ ...udpKeys, ...entryKeys }).check(textRule);

export type Config = z.output<typeof schema>;

export const udpLogReceiver: ReceiverDefinition<Config> = {
  kind: 'receiver',
  type: 'udp_log',
  aliases: ['udplog'],
  summary: 'Takes each UDP datagram as a log record.',
  signals: ['logs'],
  schema,
  forSample: (config) => ({ ...config, resolve_names: false }),
  module: new URL('./receiver.js', import.meta.url),
  listeners: (config) => [udpSpec(config)],
};
