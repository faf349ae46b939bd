import { z } from 'zod';
import { extensionRef, headerName, headerValue, rule, section } from '../../../config/fields.ts';
import { CLIENT_AUTH } from '../../../config/network/auth.ts';
import { identityKey } from '../../../contract/auth.ts';
import type { ExtensionDefinition } from '../../../contract/definition.ts';

const CREDENTIAL = /authorization|cookie|token|secret|password|credential|(^|[-_]|api)key$/;
const TRANSPORT_HEADER =
  /^(host|connection|keep-alive|upgrade|te|transfer-encoding|content-(length|type|encoding)|grpc-.*)$/;

const header = section({
  key: headerName.toLowerCase().refine((name) => !TRANSPORT_HEADER.test(name), 'belongs to the transport'),
  action: z.enum(['upsert', 'insert', 'update', 'delete']).default('upsert'),
  value: headerValue.optional(),
  value_file: z.string().optional().describe('It is read again when it changes.'),
  from_context: headerName
    .toLowerCase()
    .optional()
    .describe("A header of the sender's request. Its receiver needs include_metadata."),
  from_attribute: z
    .string()
    .optional()
    .describe("From the sender's authenticator: subject, username, membership or claims.NAME."),
  default_value: headerValue.optional().describe('For a sender that has none.'),
}).check(
  rule(
    '',
    'needs exactly one of value, value_file, from_context and from_attribute, or none to delete',
    ({ action, value, value_file, from_context, from_attribute }) =>
      [value, value_file, from_context, from_attribute].filter((source) => source !== undefined).length ===
      Number(action !== 'delete'),
  ),
);

const schema = section({
  headers: z.array(header).min(1),
  additional_auth: extensionRef(CLIENT_AUTH).optional().describe('Another authenticator, which runs first.'),
});

export type Config = z.output<typeof schema>;

export const headersSetterExtension: ExtensionDefinition<Config> = {
  kind: 'extension',
  type: 'headers_setter',
  summary: "Sets an exporter's headers from fixed values, or from the sender's headers or identity.",
  provides: [CLIENT_AUTH],
  threads: ['worker'],
  schema,
  module: new URL('./extension.js', import.meta.url),
  readsMetadata: ({ headers }) =>
    headers.flatMap(({ key, from_context: name, from_attribute: attribute }) => {
      if (attribute) return { key: identityKey(attribute), isCredential: false };
      return name ? { key: name, isCredential: CREDENTIAL.test(name) || CREDENTIAL.test(key) } : [];
    }),
};
