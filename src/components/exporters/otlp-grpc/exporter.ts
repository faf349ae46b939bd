import type { CreateExporter } from '../../../contract/runtime.ts';
import { GrpcClient } from '../../../net/grpc/client.ts';
import { otlpGrpcSender } from '../../../net/grpc/otlp-sender.ts';
import type { Config } from './definition.ts';

export const create: CreateExporter<Config> = async (config) => {
  const client = new GrpcClient(config.endpoint, config);
  const send = await otlpGrpcSender(config);
  return {
    sendsGzip: config.compression === 'gzip',
    send: (request) => send(client, request),
    stop: () => client.close(),
  };
};
