import { z } from 'zod';
import { headerName, rule, secret, section } from '../../../config/fields.ts';
import { hasEndpoint, httpServerKeys, urlPath } from '../../../config/network/server.ts';
import type { ReceiverDefinition } from '../../../contract/definition.ts';
import { pattern } from '../../../formats/regex/field.ts';

const schema = section({
  ...httpServerKeys(''),
  endpoint: z.string().describe('host:port, or a path with `transport: unix`.'),
  path: urlPath('/events').describe('Takes the POSTs.'),
  health_path: urlPath('/health_check').describe('Says whether the gateway takes data.'),
  required_header: section({
    key: headerName.toLowerCase().describe('A request without it is refused before its body is read.'),
    value: secret().min(1).describe('The value that it must have.'),
  }).optional(),
  hmac_signature: section({
    secret: secret().min(1).describe('The key of an HMAC-SHA256 of the body.'),
    header: headerName.toLowerCase().describe('It has the digest in hex, such as X-Hub-Signature-256.'),
    prefix: z.string().default('').describe('What stands before the digest, such as sha256=.'),
  }).optional(),
  split_logs_at_newline: z.boolean().default(false).describe('Make a record of each line.'),
  split_logs_at_json_boundary: z.boolean().default(false).describe('Make a record of each top-level JSON value.'),
  convert_headers_to_attributes: z.boolean().default(false).describe('As a header_attribute_regex that matches all.'),
  header_attribute_regex: pattern()
    .optional()
    .describe('Headers whose names match, spelled as in X-Github-Event, become attributes. Credentials never do.'),
}).check(
  hasEndpoint,
  rule('health_path', 'must differ from path', ({ path, health_path }) => path !== health_path),
  rule(
    'split_logs_at_json_boundary',
    'cannot be used with split_logs_at_newline',
    (keys) => !(keys.split_logs_at_newline && keys.split_logs_at_json_boundary),
  ),
);

export type Config = z.output<typeof schema>;

export const webhookEventReceiver: ReceiverDefinition<Config> = {
  kind: 'receiver',
  type: 'webhook_event',
  aliases: ['webhookevent'],
  summary: 'Makes log records of whatever is posted to it.',
  signals: ['logs'],
  schema,
  module: new URL('./receiver.js', import.meta.url),
  listeners(settings) {
    const { required_header: required, hmac_signature: signature } = settings;
    const readsAll = settings.convert_headers_to_attributes || settings.header_attribute_regex;
    const dialect = {
      successStatus: 200,
      health: {
        paths: [settings.health_path],
        well: '{"text":"Webhookevent receiver is healthy"}',
        unwell: '{"text":"Webhookevent receiver is not taking data"}',
      },
      requiredHeader: required && { name: required.key, value: required.value },
      headers: readsAll ? ('all' as const) : signature ? [signature.header] : [],
    };
    return [{ kind: 'http', settings, routes: { [settings.path]: 'events' }, dialect }];
  },
};
