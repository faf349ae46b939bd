import { z } from 'zod';
import { count, goOnly, parsed, rule, section } from '../../../config/fields.ts';
import type { ReceiverDefinition } from '../../../contract/definition.ts';
import { Location } from '../../../formats/syslog/location.ts';
import { charsetNamed, isNop } from '../../../formats/text/charsets.ts';
import { entryKeys, type TextConfig, tcpKeys, tcpSpec, udpKeys, udpSpec } from '../shared/config.ts';

const PARSED_KEYS = new Set([
  ...['priority', 'facility', 'facility_text', 'version', 'hostname', 'appname', 'proc_id', 'msg_id', 'message'],
  ...['structured_data', 'message_counter', 'sequence_number', 'node'],
]);

const isText = rule<TextConfig>(
  'encoding',
  'cannot be nop, since syslog is text: use tcp_log or udp_log for raw bytes',
  ({ encoding }) => typeof encoding !== 'string' || !isNop(charsetNamed(encoding)),
);

const schema = section({
  tcp: section(tcpKeys).check(isText).optional(),
  udp: section(udpKeys).check(isText).optional(),
  protocol: z
    .enum(['rfc5424', 'rfc3164', 'none'])
    .optional()
    .describe('The format to try first; left out, it is detected. `none` reads only the PRI.'),
  location: parsed((name) => new Location(name) && name)
    .prefault('UTC')
    .describe('The time zone of times that name none.'),
  enable_octet_counting: z
    .boolean()
    .default(false)
    .describe('Takes a leading number for a count even when no PRI follows. Before a PRI, it always is.'),
  max_octets: count(0).default(0).describe('A longer counted message is cut. 0 means `tcp::max_log_size`.'),
  non_transparent_framing_trailer: z
    .enum(['LF', 'NUL'])
    .optional()
    .describe('What ends a message that has no count. Left out, either does.'),
  allow_skip_pri_header: goOnly('has no effect: a message without a PRI is always taken'),
  on_error: goOnly('has no effect: no message fails to parse, or is dropped for its form'),
  ...entryKeys,
}).check(
  rule('', 'needs tcp, udp or both', ({ tcp, udp }) => tcp || udp),
  rule('max_octets', 'must be 0, or from 16 to 67108864', ({ max_octets: n }) => n === 0 || (n >= 16 && n <= 2 ** 26)),
  rule('attributes', 'names an attribute that the parser sets: change it with the `add` operator', ({ attributes }) =>
    Object.keys(attributes).every((key) => !PARSED_KEYS.has(key)),
  ),
);

export type Config = z.output<typeof schema>;

export const syslogReceiver: ReceiverDefinition<Config> = {
  kind: 'receiver',
  type: 'syslog',
  summary: 'Takes syslog over TCP, TLS and UDP, and detects the format and framing of each message.',
  signals: ['logs'],
  schema,
  forSample: ({ tcp, udp, ...config }) => ({
    ...config,
    tcp: tcp && { ...tcp, resolve_names: false },
    udp: udp && { ...udp, resolve_names: false },
  }),
  module: new URL('./receiver.js', import.meta.url),
  listeners: ({ tcp, udp }) => [...(tcp ? [tcpSpec(tcp)] : []), ...(udp ? [udpSpec(udp)] : [])],
};
