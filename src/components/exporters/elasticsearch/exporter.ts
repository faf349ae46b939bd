// Posts bulk requests to the configured nodes in turn, and skips a node for a while after it fails to answer.

import { EncodingRoom } from '../../../contract/encoding-room.ts';
import { itemised } from '../../../contract/outcome.ts';
import type { CreateExporter } from '../../../contract/runtime.ts';
import { compressorFor } from '../../../net/compression/codecs.ts';
import { HttpClient } from '../../../net/http/client.ts';
import { NO_BYTES } from '../../../otlp/wire.ts';
import { leadingItems, recordByRecord } from '../shared/limits.ts';
import { urlsOf } from './addresses.ts';
import { bulkWriter } from './bulk.ts';
import { outcomeOf, RESPONSE_FILTER } from './bulk-response.ts';
import type { Config } from './definition.ts';

/** Enough for an error for each document. Documents whose entries come after it are sent again. */
const MAX_ANSWER_BYTES = 4 * 1024 * 1024;
/** How long a node that did not answer is skipped, as long as another node is available. */
const SKIP_NODE_MS = 30_000;

function bulkUrl(base: string, { pipeline, include_source_on_error: quotes }: Config): string {
  const url = new URL(base);
  url.pathname = `${url.pathname.replace(/\/$/, '')}/_bulk`;
  url.searchParams.set('filter_path', RESPONSE_FILTER);
  if (pipeline) url.searchParams.set('pipeline', pipeline);
  if (quotes !== undefined) url.searchParams.set('include_source_on_error', String(quotes));
  return url.href;
}

function credentialOf({ api_key, user, password = '' }: Config): string | undefined {
  if (api_key) return `ApiKey ${api_key}`;
  return user && `Basic ${Buffer.from(`${user}:${password}`).toString('base64')}`;
}

export const create: CreateExporter<Config> = async (config, { clock }) => {
  const compressor = await compressorFor(config.compression, config.compression_params.level || 1);
  const authorization = credentialOf(config);
  const headers = {
    'content-type': 'application/x-ndjson',
    ...(authorization && { authorization }),
    ...(config.compression === 'gzip' && { 'content-encoding': 'gzip' }),
  };
  const nodes = urlsOf(config).map((url) => ({
    client: new HttpClient(bulkUrl(url, config), config, MAX_ANSWER_BYTES),
    skippedUntil: 0,
  }));
  const bulkOf = bulkWriter(config, () => clock.now());
  const encodingRoom = new EncodingRoom();
  let turn = 0;

  return {
    encodingRoom,
    async send(request) {
      const part = leadingItems(request, recordByRecord(request));
      if ('kind' in part) return part;
      const bulk = bulkOf(part.bytes, request.metadata);
      if (bulk.documents.length === 0) return itemised(bulk.items, request.items);
      const available = nodes.filter(({ skippedUntil }) => skippedUntil <= clock.now());
      const candidates = available.length > 0 ? available : nodes;
      const node = candidates[turn++ % candidates.length];
      const body = encodingRoom.hold(request, compressor.bytes(bulk.body));
      // The uncompressed body is not kept while the answer is awaited.
      bulk.body = NO_BYTES;
      try {
        const answer = await node.client.post(headers, body, request);
        node.skippedUntil = 0;
        return outcomeOf(config, bulk, request.items, answer);
      } catch (error) {
        node.skippedUntil = clock.now() + SKIP_NODE_MS;
        throw error;
      }
    },
    stop() {
      for (const { client } of nodes) client.close();
    },
  };
};
