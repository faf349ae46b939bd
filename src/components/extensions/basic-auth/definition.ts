import { z } from 'zod';
import { rule, secret, section } from '../../../config/fields.ts';
import { CLIENT_AUTH, SERVER_AUTH } from '../../../config/network/auth.ts';
import type { ExtensionDefinition } from '../../../contract/definition.ts';

const schema = section({
  htpasswd: section({
    file: z.string().optional().describe('It is read again when it changes.'),
    inline: secret().optional().describe("Lines of user:hash, which win over the file's."),
  })
    .check(rule('', 'needs file or inline', ({ file, inline }) => file || inline))
    .optional()
    .describe('For listeners. Hashes are bcrypt, apr1, SHA or SSHA, or plain text.'),
  client_auth: section({
    username: z
      .string()
      .regex(/^[^:]*$/, 'cannot have a colon')
      .optional(),
    username_file: z.string().optional(),
    password: secret().optional(),
    password_file: z.string().optional(),
  })
    .check(rule('', 'needs username or username_file', (client) => client.username || client.username_file))
    .optional()
    .describe('For exporters.'),
}).check(
  rule('', 'needs exactly one of htpasswd and client_auth', (config) => !config.htpasswd !== !config.client_auth),
);

export type Config = z.output<typeof schema>;

export const basicAuthExtension: ExtensionDefinition<Config> = {
  kind: 'extension',
  type: 'basicauth',
  aliases: ['basic_auth'],
  summary: 'Checks user names and passwords against htpasswd lines, or sends one pair.',
  provides: [SERVER_AUTH, CLIENT_AUTH],
  lacks: (config) => (config.htpasswd ? CLIENT_AUTH : SERVER_AUTH),
  threads: ['main', 'worker'],
  schema,
  module: new URL('./extension.js', import.meta.url),
};
