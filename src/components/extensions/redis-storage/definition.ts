import { z } from 'zod';
import { parseEndpoint } from '../../../base/endpoint.ts';
import { count, duration, parsed, secret, section } from '../../../config/fields.ts';
import { clientTls } from '../../../config/network/tls.ts';
import type { ExtensionDefinition } from '../../../contract/definition.ts';

const schema = section({
  endpoint: parsed((text) => parseEndpoint(text) && text)
    .prefault('localhost:6379')
    .describe('host:port of the server.'),
  username: z.string().optional().describe('For a server with access control lists.'),
  password: secret().optional().describe('The password.'),
  db: count(0).default(0).describe('The number of the database.'),
  expiration: duration('0').describe('How long an entry lives after it was last written. 0: for good.'),
  prefix: z.string().default('').describe('Part of every key, to keep gateways apart that should not share offsets.'),
  tls: clientTls.optional().describe('Naming it turns TLS on, unless insecure is set.'),
});

export type Config = z.output<typeof schema>;

export const redisStorageExtension: ExtensionDefinition<Config> = {
  kind: 'extension',
  type: 'redis_storage',
  summary: 'Keeps offsets in Redis, where several gateways can share them. It cannot hold a queue.',
  provides: ['state'],
  threads: ['worker'],
  schema,
  module: new URL('./extension.js', import.meta.url),
};
