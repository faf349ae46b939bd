import { z } from 'zod';
import { parseEndpoint } from '../../../base/endpoint.ts';
import { rule, secret, section, verified } from '../../../config/fields.ts';
import { clientTls } from '../../../config/network/tls.ts';
import type { ReceiverDefinition } from '../../../contract/definition.ts';
import { scraperKeys, toggle } from '../shared/scraper/config.ts';
import { METRICS } from './metrics.ts';

const schema = section({
  endpoint: z.string().min(1).describe('host:port of the server, or the path of its socket.'),
  transport: z.enum(['tcp', 'unix']).default('tcp'),
  username: z.string().optional().describe('For a server with access control lists. The user needs only INFO.'),
  password: secret().optional().describe('The password.'),
  tls: clientTls.safeExtend({ insecure: z.boolean().default(true).describe('Set it to false for TLS.') }).prefault({}),
  ...scraperKeys(METRICS, '10s'),
  resource_attributes: section({
    'redis.version': toggle(true, "The server's version."),
    'server.address': toggle(false, "The endpoint's host."),
    'server.port': toggle(false, "The endpoint's port."),
  }).prefault({}),
}).check(
  rule('username', 'needs a password', ({ username, password }) => !username || password),
  verified(({ transport, endpoint }) => transport === 'unix' || parseEndpoint(endpoint), 'endpoint'),
);

export type Config = z.output<typeof schema>;

export const redisReceiver: ReceiverDefinition<Config> = {
  kind: 'receiver',
  type: 'redis',
  summary: "Scrapes a Redis server's INFO.",
  signals: ['metrics'],
  singleton: true,
  schema,
  module: new URL('./receiver.js', import.meta.url),
};
