import { joinChunks } from '../../../base/chunks.ts';
import { EncodingRoom } from '../../../contract/encoding-room.ts';
import type { CreateExporter } from '../../../contract/runtime.ts';
import { OTLP_ENCODINGS } from '../../../formats/encodings/otlp.ts';
import { compressorFor } from '../../../net/compression/codecs.ts';
import { HttpClient } from '../../../net/http/client.ts';
import { JSON_TYPE, otlpHttpOutcome, PROTOBUF } from '../../../net/status.ts';
import { SIGNALS, type Signal } from '../../../otlp/signal.ts';
import type { Part } from '../../../otlp/split.ts';
import { bodyOf, overLimit } from '../shared/bodies.ts';
import type { Config } from './definition.ts';

function urlFor(config: Config, signal: Signal): string | undefined {
  const own = config[`${signal}_endpoint`];
  if (own || !config.endpoint) return own;
  const url = new URL(config.endpoint);
  url.pathname = `${url.pathname.replace(/\/$/, '')}/v1/${signal}`;
  return url.href;
}

export const create: CreateExporter<Config> = async (config) => {
  const { compression } = config;
  const isJson = config.encoding === 'json';
  const compressor = await compressorFor(compression, config.compression_params.level);
  const headers = {
    'content-type': isJson ? JSON_TYPE : PROTOBUF,
    ...(compression !== 'none' && { 'content-encoding': compression }),
  };
  const clients = new Map<Signal, HttpClient>();
  for (const signal of SIGNALS) {
    const url = urlFor(config, signal);
    if (url) clients.set(signal, new HttpClient(url, config));
  }

  const encodingRoom = isJson ? new EncodingRoom() : undefined;

  return {
    encodingRoom,
    sendsGzip: compression === 'gzip' && !isJson,
    async send(request) {
      const { signal } = request;
      const part = isJson && { bytes: joinChunks(request.plain()), items: request.items };
      const body = part ? bodyOf(OTLP_ENCODINGS.otlp_json, compressor, signal, part) : compressor.request(request);
      if (!body) return overLimit(part as Part);
      encodingRoom?.hold(request, body);
      return otlpHttpOutcome(signal, await (clients.get(signal) as HttpClient).post(headers, body, request));
    },
    stop() {
      for (const client of clients.values()) client.close();
    },
  };
};
