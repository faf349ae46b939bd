// The config keys that the receivers of log lines have in common.
import { z } from 'zod';
import { byteSize, count, duration, goOnly, listenAddress, parsed, rule, section } from '../../../config/fields.ts';
import { proxyProtocol } from '../../../config/network/proxy-protocol.ts';
import { serverTls } from '../../../config/network/tls.ts';
import type { TcpSpec, UdpSpec } from '../../../contract/listener.ts';
import { pattern } from '../../../formats/regex/field.ts';
import { charsetNamed, isNop } from '../../../formats/text/charsets.ts';
import { operatorList } from '../../../languages/operators/config.ts';
import { templates } from '../../../languages/operators/keys.ts';

const MIN_LOG_BYTES = 16;
const MAX_LOG_BYTES = 64 * 1024 * 1024;

export const logSize = (fallback: string) =>
  byteSize()
    .refine((bytes) => bytes >= MIN_LOG_BYTES && bytes <= MAX_LOG_BYTES, 'must be from 16 bytes to 64MiB')
    .prefault(fallback);

export const entryKeys = {
  attributes: templates().describe('Added to every record. A value may have `EXPR(...)` parts.'),
  resource: templates().describe("The same, for every record's resource."),
  operators: operatorList,
  retry_on_failure: goOnly('has no effect: this receiver always waits until there is room'),
};

const multiline = section({
  line_start_pattern: pattern().optional().describe('A record starts at each match.'),
  line_end_pattern: pattern().optional().describe('A record ends with each match.'),
  omit_pattern: z.boolean().default(false).describe('Leaves the match out of the record.'),
}).check(
  rule(
    '',
    'takes line_start_pattern or line_end_pattern, not both',
    (keys) => !(keys.line_start_pattern && keys.line_end_pattern),
  ),
);

export const textKeys = {
  multiline: multiline.optional().describe('Cuts records at the matches of a pattern, instead of at line ends.'),
  encoding: parsed((name) => charsetNamed(name) && name)
    .prefault('utf-8')
    .describe('utf-8, utf-16le, utf-16be, a code page such as windows-1252, or nop for bodies of raw bytes.'),
  preserve_leading_whitespaces: z.boolean().default(false).describe('Keeps white space at the start of a record.'),
  preserve_trailing_whitespaces: z.boolean().default(false).describe('Keeps white space at the end of a record.'),
};

/** A check for every section that has `textKeys`. */
export const textRule = rule<TextConfig>(
  'multiline',
  'cannot be used with the encoding nop, whose bytes are not text',
  ({ multiline, encoding }) =>
    !(multiline?.line_start_pattern || multiline?.line_end_pattern) ||
    typeof encoding !== 'string' ||
    !isNop(charsetNamed(encoding)),
);

const socketKeys = {
  listen_address: listenAddress().describe('host:port.'),
  add_attributes: z.boolean().default(false).describe('Adds the `net.*` attributes of both ends.'),
  resolve_names: z
    .boolean()
    .default(true)
    .describe('With `add_attributes`: looks up `net.peer.name` and `net.host.name`.'),
  one_log_per_packet: z.boolean().default(false).describe('A whole datagram or connection is one record.'),
  ...textKeys,
};

export const tcpKeys = {
  ...socketKeys,
  max_log_size: logSize('1MiB').describe('A longer record is cut, and gets the attribute `log.truncated`.'),
  force_flush_period: duration()
    .optional()
    .describe(
      'After this much silence, what a connection holds is passed on. Default: 500ms with `multiline` or `nop`, else never.',
    ),
  max_connections: count(0).default(0).describe('Further connections are closed at once. 0 means 50,000.'),
  connection_idle_timeout: duration('0').describe('A connection that is silent for this long is closed. 0: never.'),
  tls: serverTls.optional(),
  proxy_protocol: proxyProtocol,
};

export const udpKeys = {
  ...socketKeys,
  async: goOnly('has no effect: datagrams are always spread over the shards'),
};

export type EntryConfig = z.output<z.ZodObject<typeof entryKeys>>;
export type TextConfig = z.output<z.ZodObject<typeof textKeys>>;
export type SocketConfig = z.output<z.ZodObject<typeof socketKeys>>;
export type TcpConfig = z.output<z.ZodObject<typeof tcpKeys>>;
export type UdpConfig = z.output<z.ZodObject<typeof udpKeys>>;

export const tcpSpec = (config: TcpConfig): TcpSpec => ({
  kind: 'tcp',
  settings: {
    endpoint: config.listen_address,
    tls: config.tls,
    proxy_protocol: config.proxy_protocol,
    max_connections: config.max_connections,
    idle_timeout: config.connection_idle_timeout,
  },
});

export const udpSpec = (config: UdpConfig): UdpSpec => ({ kind: 'udp', settings: { endpoint: config.listen_address } });
