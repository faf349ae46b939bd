// The keys of an HTTP or gRPC server, for any receiver that has one.
import { z } from 'zod';
import { parseEndpoint } from '../../base/endpoint.ts';
import { count, duration, extensionRef, goOnly, headers, orSize, rule, section, unsupportedKey } from '../fields.ts';
import { SERVER_AUTH } from './auth.ts';
import { ENCODINGS } from './compression.ts';
import { proxyProtocol } from './proxy-protocol.ts';
import { serverTls } from './tls.ts';

const MIB = 1024 * 1024;

const common = (endpoint: string) => ({
  endpoint: z.string().default(endpoint).describe('host:port, or a path with `transport: unix`.'),
  transport: z.enum(['tcp', 'tcp4', 'tcp6', 'unix']).default('tcp'),
  tls: serverTls.optional(),
  include_metadata: z
    .boolean()
    .default(false)
    .describe('Pass request headers on as metadata, with the IP address as client.address.'),
  proxy_protocol: proxyProtocol,
  max_connections: count(1)
    .optional()
    .describe('More are closed at once. Default: 50000. The limit on open files may allow fewer.'),
  dialer: goOnly('has no effect on a listener'),
  auth: section({
    authenticator: extensionRef(SERVER_AUTH).describe('It judges each request before its body is read.'),
    request_params: unsupportedKey('send the credential in a header, since URLs end up in logs'),
  }).optional(),
  middlewares: unsupportedKey('there are no middleware extensions'),
});

/** A missing leading slash is added. */
export const urlPath = (fallback: string) =>
  z
    .string()
    .transform((path) => (path.startsWith('/') ? path : `/${path}`))
    .prefault(fallback);

function isEndpoint(text: string): boolean {
  try {
    return parseEndpoint(text) !== undefined;
  } catch {
    return false;
  }
}

export const hasEndpoint = rule<{ endpoint: string; transport: string }>(
  'endpoint',
  'must be host:port, such as localhost:4317 or [::1]:4317',
  ({ endpoint, transport }) => transport === 'unix' || isEndpoint(endpoint),
);

/** Spread these keys into a section, and check the section with `hasEndpoint`. */
export const httpServerKeys = (endpoint: string) => ({
  ...common(endpoint),
  cors: section({
    allowed_origins: z.array(z.string()).default([]).describe('Each may have one *.'),
    allowed_headers: z.array(z.string()).default([]),
    exposed_headers: z.array(z.string()).default([]),
    max_age: count(0).default(0).describe('Seconds.'),
  }).optional(),
  max_request_body_size: orSize(z.int())
    .transform((bytes) => (bytes > 0 ? bytes : 20 * MIB))
    .prefault(20 * MIB)
    .describe('In bytes, before and after inflating.'),
  response_headers: headers(),
  compression_algorithms: z.array(z.enum(['', ...ENCODINGS])).default(['', ...ENCODINGS]),
  read_timeout: duration().optional().describe('For a whole request to arrive. Default: 1m.'),
  read_header_timeout: duration().optional().describe('Default: 10s.'),
  write_timeout: duration().optional().describe('From the headers to the answer. Default: none.'),
  idle_timeout: duration().optional().describe('Default: 10s with uWebSockets.js, else 2m.'),
  keep_alives_enabled: z.boolean().default(true).describe('Whether a connection may carry more than one request.'),
  max_connection_age: duration('0').describe(
    'A connection is closed with the first answer after this, give or take a tenth. 0: never.',
  ),
});

export const grpcServerKeys = (endpoint: string) => ({
  ...common(endpoint),
  max_recv_msg_size_mib: count(0).max(1024).default(4).describe('Before and after inflating.'),
  max_concurrent_streams: count(0).default(1000).describe('For each connection.'),
  read_timeout: duration('1m', { positive: true }).describe('For a whole message to arrive.'),
  read_buffer_size: goOnly(),
  write_buffer_size: goOnly(),
  keepalive: section({
    server_parameters: section({
      max_connection_idle: duration('0').describe(
        'A connection that carries nothing for this long is closed. 0: never.',
      ),
      max_connection_age: duration('0').describe('Clients are then told to reconnect, give or take a tenth.'),
      max_connection_age_grace: duration('0').describe('How long calls then have to finish. 0: as long as they take.'),
      time: duration('2h').describe('How often to ping a client.'),
      timeout: duration('20s').describe('For the answer to a ping.'),
    }).prefault({}),
    enforcement_policy: goOnly('has no effect: clients may ping as often as they like'),
  }).prefault({}),
});

export type HttpServerConfig = z.output<z.ZodObject<ReturnType<typeof httpServerKeys>>>;
export type GrpcServerConfig = z.output<z.ZodObject<ReturnType<typeof grpcServerKeys>>>;
