import { z } from 'zod';
import { CUSTOM_MESSAGES, serverKeys } from '../../../clients/opamp/config.ts';
import { count, duration, extensionRef, rule, section } from '../../../config/fields.ts';
import { CLIENT_AUTH } from '../../../config/network/auth.ts';
import { httpUrl } from '../../../config/network/client.ts';
import type { ExtensionDefinition } from '../../../contract/definition.ts';
import { parseUid } from './uid.ts';

const common = { ...serverKeys, auth: extensionRef(CLIENT_AUTH).optional().describe("It sets the requests' headers.") };

const schema = section({
  server: section({
    ws: section(common).optional(),
    http: section({ ...common, endpoint: httpUrl(), polling_interval: duration('30s') }).optional(),
  }).check(rule('', 'needs either ws or http', ({ ws, http }) => !ws !== !http)),
  instance_uid: z
    .string()
    .refine((text) => text === '' || parseUid(text), 'must be a UUID, such as 019b3a6e-7c1d-7f42-9a55-0c8e4d2b6f10')
    .optional()
    .describe('Default: one that is kept in `storage`, or else one derived from the host and the command line.'),
  storage: extensionRef('state').optional().describe('Keeps the instance UID and the last remote config that applied.'),
  capabilities: section({
    reports_effective_config: z.boolean().default(true).describe('Secrets are masked.'),
    reports_health: z.boolean().default(true),
    reports_available_components: z.boolean().default(true),
    reports_heartbeat: z.boolean().default(true).describe('A message every 30s on an idle WebSocket.'),
    accepts_remote_config: z.boolean().default(false).describe('The server gets all the power of the config file.'),
    accepts_restart_command: z.boolean().default(false).describe('It reloads, as on SIGHUP.'),
  }).prefault({}),
  agent_description: section({
    non_identifying_attributes: z.record(z.string(), z.string()).default({}),
    include_resource_attributes: z.boolean().default(false).describe('Those of service::telemetry::resource.'),
  }).prefault({}),
  ppid: count(0)
    .max(2 ** 31 - 1)
    .default(0)
    .describe('The gateway stops when this process has ended. 0: none.'),
  ppid_poll_interval: duration('5s', { positive: true }),
});

export type Config = z.output<typeof schema>;

export const opampExtension: ExtensionDefinition<Config> = {
  kind: 'extension',
  type: 'opamp',
  summary: "Reports the gateway's description, config and health to an OpAMP server, and can take a config from it.",
  provides: [CUSTOM_MESSAGES],
  threads: ['main', 'worker'],
  schema,
  module: new URL('./extension.js', import.meta.url),
};
