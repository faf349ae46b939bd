import type { z } from 'zod';
import { parseEndpoint } from '../../../base/endpoint.ts';
import { byteSize, parsed, section } from '../../../config/fields.ts';
import { proxyProtocol } from '../../../config/network/proxy-protocol.ts';
import { serverTls } from '../../../config/network/tls.ts';
import type { ReceiverDefinition } from '../../../contract/definition.ts';
import type { ListenerSpec } from '../../../contract/listener.ts';
import { entryKeys } from '../shared/config.ts';

const UNIX = 'unix://';

const schema = section({
  endpoint: parsed((text) => (text.startsWith(UNIX) || parseEndpoint(text)) && text).describe(
    'host:port, where UDP heartbeats are answered too, or unix://path.',
  ),
  max_message_size: byteSize()
    .refine((bytes) => bytes >= 1024 && bytes <= 2 ** 28, 'must be from 1KiB to 256MiB')
    .prefault('32MiB')
    .describe(
      'A longer message, as sent or inflated, or one with a record that is longer as OTLP, closes its connection and is not acknowledged.',
    ),
  tls: serverTls.optional(),
  proxy_protocol: proxyProtocol,
  ...entryKeys,
});

export type Config = z.output<typeof schema>;

function listeners({ endpoint, tls, proxy_protocol }: Config): ListenerSpec[] {
  if (endpoint.startsWith(UNIX))
    return [
      { kind: 'tcp', answers: true, settings: { endpoint: endpoint.slice(UNIX.length), transport: 'unix', tls } },
    ];
  return [
    { kind: 'tcp', answers: true, settings: { endpoint, tls, proxy_protocol } },
    { kind: 'udp', echoes: true, settings: { endpoint } },
  ];
}

export const fluentForwardReceiver: ReceiverDefinition<Config> = {
  kind: 'receiver',
  type: 'fluent_forward',
  aliases: ['fluentforward'],
  summary: 'Takes logs from Fluentd, Fluent Bit and Docker, and acknowledges a chunk once it is stored.',
  signals: ['logs'],
  schema,
  module: new URL('./receiver.js', import.meta.url),
  listeners,
};
