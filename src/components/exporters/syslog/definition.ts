import { isIP } from 'node:net';
import { z } from 'zod';
import { count, rule, section } from '../../../config/fields.ts';
import { clientTls } from '../../../config/network/tls.ts';
import type { ExporterDefinition } from '../../../contract/definition.ts';
import { deliveryKeys, deliverySettings } from '../../../contract/delivery-keys.ts';
import { type Batching, MAX_PARTITIONS } from '../../../contract/delivery-settings.ts';

const schema = section({
  endpoint: z.string().min(1).describe("The server's host name or address, with no port; for `unix`, a path."),
  port: count(1).max(0xffff).default(514).describe("The server's port."),
  network: z
    .string()
    .toLowerCase()
    .pipe(z.enum(['tcp', 'udp', 'unix']))
    .prefault('tcp')
    .describe('tcp, udp or unix.'),
  protocol: z.enum(['rfc5424', 'rfc3164']).default('rfc5424').describe('The format of the messages.'),
  enable_octet_counting: z
    .boolean()
    .default(false)
    .describe('Puts its length before each message, instead of a line feed after it. Line ends are then not escaped.'),
  tls: clientTls.prefault({}).describe('TCP uses TLS unless `insecure` is true.'),
  ...deliveryKeys(),
}).check(
  rule(
    'endpoint',
    'must be a host alone: give the port as `port`',
    ({ endpoint, network }) =>
      network === 'unix' || isIP(endpoint.replace(/^\[(.*)\]$/, '$1')) || !/[:/\s]/.test(endpoint),
  ),
  rule(
    'enable_octet_counting',
    'cannot be used over udp, where a datagram is a message',
    (keys) => !keys.enable_octet_counting || keys.network !== 'udp',
  ),
  rule(
    'tls',
    'needs network: tcp',
    ({ network, tls }) => network === 'tcp' || !(tls.ca_file || tls.ca_pem || tls.cert_file || tls.cert_pem),
  ),
);

export type Config = z.output<typeof schema>;

/**
 * After each write, the sender waits a moment to see that the connection stays open. Batching lets small requests share
 * that wait.
 */
const BATCHING: Batching = {
  flushTimeout: 50,
  sizer: 'items',
  minSize: 8192,
  maxSize: 8192,
  metadataKeys: [],
  maxPartitions: MAX_PARTITIONS,
};

export const syslogExporter: ExporterDefinition<Config> = {
  kind: 'exporter',
  type: 'syslog',
  summary: 'Sends logs as RFC 5424 or RFC 3164 messages over TCP, TLS or UDP.',
  signals: ['logs'],
  schema,
  module: new URL('./exporter.js', import.meta.url),
  delivery(config) {
    const { enabled, batch } = config.sending_queue;
    return {
      ...deliverySettings(config),
      encodes: true,
      ...(enabled && !batch && config.network !== 'udp' && { batching: BATCHING }),
    };
  },
};
