import { z } from 'zod';
import { headerName, rule, secret, section } from '../../../config/fields.ts';
import { CLIENT_AUTH, SERVER_AUTH } from '../../../config/network/auth.ts';
import type { ExtensionDefinition } from '../../../contract/definition.ts';

const token = secret()
  .regex(/^[\x21-\x7e]([\x20-\x7e]*[\x21-\x7e])?$/, 'must be printable ASCII, with no space or line break at its ends')
  .meta({ secret: true });

const schema = section({
  header: headerName.toLowerCase().default('authorization'),
  scheme: z
    .string()
    .regex(/^[\x21-\x7e]*$/, 'must be one word')
    .default('Bearer')
    .describe("What comes before the token. '': nothing."),
  token: token.optional(),
  tokens: z.array(token).default([]).describe('A listener takes any of them, and an exporter sends the first.'),
  filename: z.string().optional().describe('A token on each line. It is used instead, and read again when it changes.'),
}).check(
  rule('', 'needs token, tokens or filename', ({ token, tokens, filename }) => token || tokens.length > 0 || filename),
  rule('tokens', 'cannot be set beside token', ({ token, tokens }) => !token || tokens.length === 0),
);

export type Config = z.output<typeof schema>;

export const bearerTokenAuthExtension: ExtensionDefinition<Config> = {
  kind: 'extension',
  type: 'bearertokenauth',
  aliases: ['bearer_token_auth'],
  summary: 'Checks or sends a fixed token.',
  provides: [SERVER_AUTH, CLIENT_AUTH],
  threads: ['main', 'worker'],
  schema,
  module: new URL('./extension.js', import.meta.url),
};
