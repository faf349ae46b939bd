// The keys of a `tls` section, for servers and for clients.
import { z } from 'zod';
import { duration, rule, secret, section, unsupportedKey } from '../fields.ts';
import { CIPHER_SUITES, isInsecureSuite } from './cipher-suites.ts';

const version = z.enum(['1.0', '1.1', '1.2', '1.3']);

const common = {
  ca_file: z.string().optional().describe("The authorities to trust, instead of the system's."),
  ca_pem: secret().optional().describe('The same, as text.'),
  include_system_ca_certs_pool: z.boolean().default(false).describe("Trust Node's own authorities too."),
  cert_file: z.string().optional().describe('Our certificate, followed by any intermediates.'),
  cert_pem: secret().optional().describe('The same, as text.'),
  key_file: z.string().optional().describe("The certificate's private key, not encrypted."),
  key_pem: secret().optional().describe('The same, as text.'),
  min_version: version.default('1.2'),
  max_version: version.default('1.3'),
  curve_preferences: z
    .array(z.enum(['P256', 'P384', 'P521', 'X25519']))
    .optional()
    .describe('For the key exchange.'),
  cipher_suites: z
    .array(z.enum([...CIPHER_SUITES.keys()]))
    .default([])
    .describe("By IANA's names. Default: Node's. TLS 1.3 keeps all of its own unless one of them is named."),
  include_insecure_cipher_suites: z
    .boolean()
    .default(false)
    .describe('Allow suites with known weaknesses in cipher_suites.'),
  reload_interval: duration('1m').describe('How often the files are read again, for new connections. 0: never.'),
  tpm: unsupportedKey('give the key as key_file or key_pem'),
};

export type CommonTls = z.output<z.ZodObject<typeof common>>;

const commonRules = [
  ...(['ca', 'cert', 'key'] as const).map((name) =>
    rule<CommonTls>(
      `${name}_pem`,
      `cannot be set beside ${name}_file`,
      (tls) => !(tls[`${name}_file`] && tls[`${name}_pem`]),
    ),
  ),
  rule<CommonTls>(
    '',
    'needs a certificate and its key together',
    (tls) => !(tls.cert_file || tls.cert_pem) === !(tls.key_file || tls.key_pem),
  ),
  rule<CommonTls>(
    'cipher_suites',
    'has a suite with known weaknesses; remove it, or set include_insecure_cipher_suites',
    (tls) => tls.include_insecure_cipher_suites || !tls.cipher_suites.some(isInsecureSuite),
  ),
  rule<CommonTls>('min_version', 'must not be above max_version', (tls) => tls.min_version <= tls.max_version),
];

export const serverTls = section({
  ...common,
  client_ca_file: z.string().optional().describe('Clients must show a certificate that this authority signed.'),
  client_ca_file_reload: z.boolean().default(false).describe('Read client_ca_file again within a second of a change.'),
}).check(
  ...commonRules,
  rule('', 'needs cert_file or cert_pem', (tls) => tls.cert_file || tls.cert_pem || tls.key_file || tls.key_pem),
);

export const clientTls = section({
  ...common,
  insecure: z
    .boolean()
    .default(false)
    .describe('For gRPC: no TLS, unless an authority is set or the endpoint is https.'),
  insecure_skip_verify: z.boolean().default(false).describe("Take any certificate as the backend's."),
  server_name_override: z.string().optional().describe("The name to ask for and check, instead of the endpoint's."),
}).check(...commonRules);

export type ServerTls = z.output<typeof serverTls>;
export type ClientTls = z.output<typeof clientTls>;
