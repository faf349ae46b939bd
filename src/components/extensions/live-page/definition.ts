import { z } from 'zod';
import { parseEndpoint } from '../../../base/endpoint.ts';
import { extensionRef, goOnly, listenAddress, rule, section } from '../../../config/fields.ts';
import { SERVER_AUTH } from '../../../config/network/auth.ts';
import { serverTls } from '../../../config/network/tls.ts';
import type { ExtensionDefinition } from '../../../contract/definition.ts';
import { LIVE_PAGE_ENDPOINT } from './api.ts';
import { isLoopback } from './guard.ts';

const schema = section({
  endpoint: listenAddress().prefault(LIVE_PAGE_ENDPOINT).describe('Anywhere but on loopback, it needs `auth`.'),
  tls: serverTls.optional(),
  auth: section({
    authenticator: extensionRef(SERVER_AUTH).describe('It judges every request. A browser can answer `basicauth`.'),
  }).optional(),
  allowed_hosts: z
    .array(
      z
        .string()
        .toLowerCase()
        .regex(/^[\w.-]+$/, 'must be a host name, with no port'),
    )
    .default([])
    .describe("Names that the page may be asked for by, beside localhost, the endpoint's and IP addresses."),
  tap: z.boolean().default(true).describe("False: the page and `sluice tap` show no record's contents."),
  expvar: goOnly("shows the Go runtime's variables"),
}).check(
  rule(
    'endpoint',
    'is not on loopback, and the page shows records: set auth::authenticator, or listen on localhost',
    ({ endpoint, auth }) => auth || isLoopback(parseEndpoint(endpoint).host),
  ),
);

export type Config = z.output<typeof schema>;

export const livePageExtension: ExtensionDefinition<Config> = {
  kind: 'extension',
  type: 'live_page',
  aliases: ['zpages'],
  summary: 'Serves a read-only page of the pipelines at work, and the taps that `sluice tap` reads.',
  threads: ['main'],
  schema,
  module: new URL('./extension.js', import.meta.url),
};
