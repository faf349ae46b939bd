import { z } from 'zod';
import { metadataAttributes } from '../../../clients/splunk/config.ts';
import { ACKNOWLEDGER, CHANNEL_HEADER, HecCode, TOKEN_ATTRIBUTE } from '../../../clients/splunk/names.ts';
import { extensionRef, rule, section } from '../../../config/fields.ts';
import { hasEndpoint, httpServerKeys, urlPath } from '../../../config/network/server.ts';
import type { ReceiverDefinition } from '../../../contract/definition.ts';

const schema = section({
  ...httpServerKeys('localhost:8088'),
  access_token_passthrough: z
    .boolean()
    .default(false)
    .describe(`Keep the sender's token as the resource attribute ${TOKEN_ATTRIBUTE}, which is stored with the data.`),
  raw_path: urlPath('/services/collector/raw').describe('Takes plain text. Every other path takes JSON events.'),
  splitting: z.enum(['line', 'none']).default('line').describe('Whether raw text is a record for each line, or one.'),
  health_path: urlPath('/services/collector/health').describe('Says whether the gateway takes data.'),
  hec_metadata_to_otel_attrs: metadataAttributes(),
  ack: section({
    extension: extensionRef(ACKNOWLEDGER).optional().describe('An ack extension, for indexer acknowledgement.'),
    path: urlPath('/services/collector/ack').describe('Where senders ask about their IDs.'),
  }).prefault({}),
}).check(
  hasEndpoint,
  rule(
    '',
    'needs raw_path, health_path and ack::path to differ',
    ({ raw_path, health_path, ack }) => new Set([raw_path, health_path, ack.path]).size === 3,
  ),
);

export type Config = z.output<typeof schema>;

const ERROR_CODES = {
  400: HecCode.INVALID_FORMAT,
  401: HecCode.INVALID_AUTHORIZATION,
  403: HecCode.INVALID_TOKEN,
  413: HecCode.INVALID_FORMAT,
  415: HecCode.INVALID_FORMAT,
  429: HecCode.BUSY,
  500: HecCode.SERVER_ERROR,
  503: HecCode.BUSY,
};

/** Splunk serves each path with its protocol's version too. */
const versions = (path: string): string[] => [path, `${path}/1.0`];

export const splunkHecReceiver: ReceiverDefinition<Config> = {
  kind: 'receiver',
  type: 'splunk_hec',
  summary: "Takes the events, metrics and raw text of Splunk's HTTP Event Collector.",
  signals: ['logs', 'metrics'],
  schema,
  module: new URL('./receiver.js', import.meta.url),
  listeners(settings) {
    const routes = Object.fromEntries([
      ...versions(settings.raw_path).map((path) => [path, 'raw']),
      ...versions(settings.ack.path).map((path) => [path, 'ack']),
    ]);
    const dialect = {
      successStatus: 200,
      errorCodes: ERROR_CODES,
      otherPaths: 'events',
      health: {
        paths: versions(settings.health_path),
        well: JSON.stringify({ text: 'HEC is healthy', code: HecCode.HEALTHY }),
        unwell: JSON.stringify({ text: 'HEC is unhealthy', code: HecCode.UNHEALTHY }),
      },
      headers: settings.access_token_passthrough ? [CHANNEL_HEADER, 'authorization'] : [CHANNEL_HEADER],
    };
    return [{ kind: 'http', settings, routes, dialect }];
  },
};
