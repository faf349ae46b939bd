// The keys of an HTTP or gRPC client, for any exporter that has one.
import { z } from 'zod';
import {
  count,
  duration,
  extensionRef,
  goOnly,
  headers,
  optionalSection,
  parsed,
  rule,
  section,
  unsupportedKey,
} from '../fields.ts';
import { CLIENT_AUTH } from './auth.ts';
import { ENCODINGS } from './compression.ts';
import { clientTls } from './tls.ts';

const common = {
  tls: clientTls.prefault({}),
  headers: headers().describe('Sent with every request.'),
  read_buffer_size: goOnly(),
  write_buffer_size: goOnly(),
  auth: section({ authenticator: extensionRef(CLIENT_AUTH).describe("It sets each request's headers.") }).optional(),
  middlewares: unsupportedKey('there are no middleware extensions'),
};

const orNone = <Name extends string>(name: Name | ''): Name | 'none' => name || 'none';

export const httpUrl = (): z.ZodType<string, string> =>
  parsed((text) => {
    if (!/^https?:\/\//i.test(text) || !URL.canParse(text))
      throw new Error('must be a URL that starts with http:// or https://');
    return text;
  });

/** Spread these keys into a section, and check the section with `hasValidLevel`. */
export const httpClientKeys = {
  ...common,
  compression: z
    .enum([...ENCODINGS, 'none', ''])
    .transform(orNone)
    .prefault('gzip'),
  compression_params: section({
    level: z.int().default(0).describe('0: the default. Data that came as gzip keeps its own.'),
  }).prefault({}),
  proxy_url: httpUrl().optional().describe('Default: HTTPS_PROXY, HTTP_PROXY and NO_PROXY.'),
  max_idle_conns: goOnly("tunes Go's connection pool"),
  max_idle_conns_per_host: goOnly("tunes Go's connection pool"),
  max_conns_per_host: count(0).default(0).describe('For each shard. 0: no limit.'),
  idle_conn_timeout: duration('90s'),
  disable_keep_alives: z.boolean().default(false),
  force_attempt_http2: goOnly('has no effect: this client speaks HTTP/1.1'),
  http2_read_idle_timeout: goOnly('has no effect: this client speaks HTTP/1.1'),
  http2_ping_timeout: goOnly('has no effect: this client speaks HTTP/1.1'),
  cookies: unsupportedKey('set a cookie header in headers'),
};

export type HttpClientConfig = z.output<z.ZodObject<typeof httpClientKeys>>;

export const hasValidLevel = rule<HttpClientConfig>(
  'compression_params::level',
  'must be from -2 to 9 for gzip, zlib and deflate, at most 22 for zstd, and 0 for the rest',
  ({ compression, compression_params: { level } }) =>
    /gzip|zlib|deflate/.test(compression)
      ? level >= -2 && level <= 9
      : compression === 'zstd'
        ? level <= 22
        : level === 0,
);

/** Without `endpoint`, which a load balancer chooses itself. */
export const grpcClientKeys = {
  ...common,
  compression: z.enum(['gzip', 'zstd', 'snappy', 'none', '']).transform(orNone).prefault('gzip'),
  user_agent: z
    .string()
    .regex(/^[\x20-\x7e]*$/, 'must be printable ASCII')
    .optional(),
  authority: z
    .string()
    .regex(/^[\x21-\x7e]*$/, 'must be a host name')
    .optional(),
  keepalive: optionalSection(
    section({ time: duration('10s'), timeout: duration('10s'), permit_without_stream: z.boolean().default(false) }),
  ),
  wait_for_ready: z
    .boolean()
    .default(false)
    .describe('Wait for a connection, up to the timeout, instead of failing the attempt.'),
  balancer_name: z
    .enum(['round_robin', 'pick_first', ''])
    .default('round_robin')
    .describe("Over the addresses of the endpoint's name."),
};

export type GrpcClientConfig = z.output<z.ZodObject<typeof grpcClientKeys>>;
