import { z } from 'zod';
import { duration, rule, secret, section } from '../../../config/fields.ts';
import { CLIENT_AUTH } from '../../../config/network/auth.ts';
import { httpUrl } from '../../../config/network/client.ts';
import { clientTls } from '../../../config/network/tls.ts';
import type { ExtensionDefinition } from '../../../contract/definition.ts';

const schema = section({
  client_id: z.string().optional(),
  client_id_file: z.string().optional(),
  client_secret: secret().optional(),
  client_secret_file: z.string().optional().describe('It is read again when it changes.'),
  grant_type: z.literal('client_credentials', { error: 'must be client_credentials' }).optional(),
  token_url: httpUrl(),
  scopes: z.array(z.string()).default([]),
  endpoint_params: z
    .record(z.string(), z.union([z.string(), z.array(z.string())]))
    .default({})
    .describe('More fields for the token request, such as audience.'),
  tls: clientTls.prefault({}),
  timeout: duration('10s').describe('For a token request. 0 is the default too.'),
  expiry_buffer: duration('5m').describe('How long before its end a token is renewed; at most half its life.'),
}).check(
  rule('', 'needs client_id or client_id_file', (config) => config.client_id || config.client_id_file),
  rule('', 'needs client_secret or client_secret_file', (config) => config.client_secret || config.client_secret_file),
);

export type Config = z.output<typeof schema>;

export const oauth2ClientExtension: ExtensionDefinition<Config> = {
  kind: 'extension',
  type: 'oauth2client',
  aliases: ['oauth2_client'],
  summary: "Gives exporters tokens from OAuth 2's client credentials grant.",
  provides: [CLIENT_AUTH],
  threads: ['worker'],
  schema,
  module: new URL('./extension.js', import.meta.url),
};
