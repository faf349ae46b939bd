import { z } from 'zod';
import { serverKeys } from '../../../clients/opamp/config.ts';
import { byteSize, count, duration, headerName, listenAddress, rule, section } from '../../../config/fields.ts';
import { serverTls } from '../../../config/network/tls.ts';
import type { ExtensionDefinition } from '../../../contract/definition.ts';

const size = (fallback: string) =>
  byteSize()
    .refine((bytes) => bytes >= 1024 && bytes < 2 ** 31, 'must be at least 1KiB, and below 2GiB')
    .prefault(fallback);

const schema = section({
  server: section({
    ...serverKeys,
    connections: count(1).max(256).default(3).describe('The WebSockets that all agents share.'),
    authentication: z
      .enum(['custom_message', 'handshake'])
      .default('custom_message')
      .describe('How the server is asked about an agent. `handshake` works with any server.'),
    authentication_timeout: duration('30s', { positive: true }).describe('The agent is then answered 504.'),
  }),
  listener: section({
    endpoint: listenAddress().prefault('localhost:4320'),
    tls: serverTls.optional(),
    max_agents: count(1).default(10_000).describe('More are answered 503.'),
    max_message_size: size('4MiB').describe('An agent that sends a larger one is disconnected.'),
    max_agent_buffer: size('32MiB').describe('An agent that leaves more unread is disconnected.'),
    max_total_buffer: size('256MiB').describe('For all agents. Past it, the one that holds most is disconnected.'),
    uid_reservation: duration('5m').describe(
      "How long an absent agent's UID is kept for its credential. 0: not at all.",
    ),
    credential_headers: z
      .array(headerName.toLowerCase())
      .default(['authorization'])
      .describe("With the client's certificate, these are that credential."),
  })
    .check(
      rule('max_agent_buffer', 'must be above max_message_size', (it) => it.max_agent_buffer > it.max_message_size),
      rule('max_total_buffer', 'must be at least max_agent_buffer', (it) => it.max_total_buffer >= it.max_agent_buffer),
    )
    .prefault({}),
});

export type Config = z.output<typeof schema>;

export const opampGatewayExtension: ExtensionDefinition<Config> = {
  kind: 'extension',
  type: 'opampgateway',
  aliases: ['opamp_gateway'],
  summary: "Relays many agents' OpAMP WebSockets over a few to the server.",
  threads: ['main'],
  schema,
  module: new URL('./extension.js', import.meta.url),
};
