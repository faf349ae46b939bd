import { joinChunks } from '../../../base/chunks.ts';
import type { CreateExporter } from '../../../contract/runtime.ts';
import { compressorFor } from '../../../net/compression/codecs.ts';
import { HttpClient } from '../../../net/http/client.ts';
import { JSON_TYPE, otlpHttpOutcome, PROTOBUF } from '../../../net/status.ts';
import { toJson } from '../../../otlp/json/write.ts';
import { SIGNALS, type Signal } from '../../../otlp/signal.ts';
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

  return {
    sendsGzip: compression === 'gzip' && !isJson,
    async send(request) {
      const { signal } = request;
      const body = isJson ? compressor.bytes(toJson(signal, joinChunks(request.plain()))) : compressor.request(request);
      return otlpHttpOutcome(signal, await (clients.get(signal) as HttpClient).post(headers, body, request));
    },
    stop() {
      for (const client of clients.values()) client.close();
    },
  };
};
