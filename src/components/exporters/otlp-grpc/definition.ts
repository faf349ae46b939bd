import type { z } from 'zod';
import { parsed, section } from '../../../config/fields.ts';
import { grpcClientKeys } from '../../../config/network/client.ts';
import type { ExporterDefinition } from '../../../contract/definition.ts';
import { deliveryKeys, deliverySettings } from '../../../contract/delivery-keys.ts';
import { parseGrpcTarget } from '../../../net/grpc/target.ts';
import { SIGNALS } from '../../../otlp/signal.ts';

const schema = section({
  endpoint: parsed((text) => parseGrpcTarget(text) && text).describe('host:port, dns:///host:port or unix:///path.'),
  ...grpcClientKeys,
  ...deliveryKeys(),
});

export type Config = z.output<typeof schema>;

export const otlpGrpcExporter: ExporterDefinition<Config> = {
  kind: 'exporter',
  type: 'otlp_grpc',
  aliases: ['otlp'],
  summary: 'Sends OTLP over gRPC.',
  signals: SIGNALS,
  schema,
  module: new URL('./exporter.js', import.meta.url),
  delivery: deliverySettings,
};
