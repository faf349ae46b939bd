// The config keys that the Kafka receiver and exporter share.
import { z } from 'zod';
import { parseEndpoint } from '../../base/endpoint.ts';
import {
  count,
  duration,
  extensionRef,
  goOnly,
  parsed,
  rule,
  secret,
  section,
  unsupportedKey,
} from '../../config/fields.ts';
import { CLIENT_AUTH } from '../../config/network/auth.ts';
import { clientTls } from '../../config/network/tls.ts';
import { charsetNamed } from '../../formats/text/charsets.ts';
import type { Signal } from '../../otlp/signal.ts';
import { BUILT_IN_ENCODING, TOPIC_NAME } from './names.ts';

export const DEFAULT_TOPICS: Readonly<Record<Signal, string>> = {
  logs: 'otlp_logs',
  traces: 'otlp_spans',
  metrics: 'otlp_metrics',
};

export const topicName = (): z.ZodString =>
  z.string().regex(TOPIC_NAME, 'must be 1 to 249 letters, digits, dots, dashes and underscores');

export const encodingName = () =>
  parsed((name) => {
    if (/^((jaeger|zipkin)_(proto|json|thrift)|azure_resource_logs)$/.test(name))
      throw new Error(`is not supported: use otlp_proto or otlp_json instead of ${name}`);
    if (name.startsWith('text_') && BUILT_IN_ENCODING.test(name)) charsetNamed(name.slice('text_'.length));
    return name;
  })
    .meta({ ...extensionRef('encoding').meta(), unless: BUILT_IN_ENCODING.source })
    .describe(
      'otlp_proto, otlp_json or an encoding extension; for logs also raw, json, text and text_<character set>.',
    );

export function unsupportedEncodingError(name: string, signal: Signal): string | undefined {
  const isForLogs = BUILT_IN_ENCODING.test(name) && !name.startsWith('otlp_');
  return isForLogs && signal !== 'logs' ? `the encoding ${name} cannot hold ${signal}` : undefined;
}

const broker = parsed((text) => {
  const address = /:\d+$/.test(text) ? text : `${text}:9092`;
  return parseEndpoint(address) && address;
});

const login = {
  username: z.string().min(1).describe('The user.'),
  password: secret().min(1).describe('The password.'),
};

const sasl = section({
  mechanism: z
    .enum(['PLAIN', 'SCRAM-SHA-256', 'SCRAM-SHA-512', 'OAUTHBEARER'], {
      error: 'must be PLAIN, SCRAM-SHA-256, SCRAM-SHA-512 or OAUTHBEARER; AWS IAM is not supported',
    })
    .describe('PLAIN and OAUTHBEARER send the secret as it is, so use them with tls.'),
  username: login.username.optional(),
  password: login.password.optional(),
  oauthbearer_token_source: extensionRef(CLIENT_AUTH)
    .optional()
    .describe('The oauth2client or bearertokenauth extension that has the token.'),
  version: goOnly('has no effect: handshake version 1 is used'),
  aws_msk: unsupportedKey('use SCRAM or a client certificate'),
}).check(
  rule(
    '',
    'needs username and password',
    (value) => value.mechanism === 'OAUTHBEARER' || (value.username && value.password),
  ),
  rule(
    'oauthbearer_token_source',
    'must be set exactly when the mechanism is OAUTHBEARER',
    (value) => (value.mechanism === 'OAUTHBEARER') === Boolean(value.oauthbearer_token_source),
  ),
);

export const clientKeys = {
  brokers: z
    .preprocess(
      (value) => (typeof value === 'string' ? value.split(',').map((each) => each.trim()) : value),
      z.array(broker).min(1),
    )
    .prefault(['localhost:9092'])
    .describe('host:port of some brokers, which name the rest.'),
  client_id: z.string().default('otel-collector').describe('The name that brokers log and apply quotas to.'),
  dial_timeout: duration('10s', { positive: true }).describe('To connect and log in.'),
  tls: clientTls.optional().describe('Naming it turns TLS on, unless insecure is set.'),
  auth: section({
    sasl: sasl.optional(),
    plain_text: section(login).optional().describe('The older form of sasl with PLAIN.'),
    tls: clientTls.optional().describe('The older place of tls.'),
    kerberos: unsupportedKey('use SCRAM or a client certificate'),
  })
    .check(rule('plain_text', 'cannot be set beside sasl', (auth) => !(auth.sasl && auth.plain_text)))
    .prefault({}),
  metadata: section({
    refresh_interval: duration('10m', { positive: true }).describe('How often to look for new topics and partitions.'),
    retry: section({
      backoff: duration('250ms', { positive: true }).describe(
        'The first wait after a failed request. It doubles, up to 5s.',
      ),
      max: count(0).meta({ notice: 'has no effect: requests are retried for as long as they are needed' }).optional(),
    }).prefault({}),
    full: goOnly('has no effect: only the topics in use are looked up'),
  }).prefault({}),
  protocol_version: goOnly('has no effect: the requests of Kafka 3.0 are used'),
  conn_idle_timeout: goOnly('has no effect: a connection that the broker closes is opened again'),
  resolve_canonical_bootstrap_servers_only: goOnly('has no effect: it matters only to Kerberos'),
  profiles: goOnly('has no effect: profiles are not carried'),
};

export type ClientConfig = z.output<z.ZodObject<typeof clientKeys>>;
