import type { z } from 'zod';
import { optionalSection, rule, section } from '../../../config/fields.ts';
import { grpcServerKeys, hasEndpoint, httpServerKeys, urlPath } from '../../../config/network/server.ts';
import type { ReceiverDefinition } from '../../../contract/definition.ts';
import type { ListenerSpec } from '../../../contract/listener.ts';
import { JSON_TYPE, PROTOBUF } from '../../../net/status.ts';
import { SIGNAL_FACTS, SIGNALS } from '../../../otlp/signal.ts';

const http = section({
  ...httpServerKeys('localhost:4318'),
  logs_url_path: urlPath('/v1/logs'),
  traces_url_path: urlPath('/v1/traces'),
  metrics_url_path: urlPath('/v1/metrics'),
}).check(
  hasEndpoint,
  rule(
    '',
    'gives two signals the same URL path',
    (keys) => new Set(SIGNALS.map((signal) => keys[`${signal}_url_path`])).size === SIGNALS.length,
  ),
);

const schema = section({
  protocols: section({
    grpc: optionalSection(section(grpcServerKeys('localhost:4317')).check(hasEndpoint)),
    http: optionalSection(http),
  }).prefault({}),
}).check(rule('protocols', 'needs grpc, http or both', ({ protocols }) => protocols.grpc || protocols.http));

export type Config = z.output<typeof schema>;

export const otlpReceiver: ReceiverDefinition<Config> = {
  kind: 'receiver',
  type: 'otlp',
  summary: 'Takes OTLP over gRPC and HTTP, as protobuf or JSON.',
  signals: SIGNALS,
  schema,
  module: new URL('./receiver.js', import.meta.url),
  listeners({ protocols: { grpc, http } }, signals) {
    const specs: ListenerSpec[] = [];
    if (grpc) {
      const routes = Object.fromEntries(signals.map((signal) => [SIGNAL_FACTS[signal].grpcPath, signal]));
      specs.push({ kind: 'grpc', settings: grpc, routes });
    }
    if (http) {
      const routes = Object.fromEntries(signals.map((signal) => [http[`${signal}_url_path`], signal]));
      specs.push({ kind: 'http', settings: http, routes, contentTypes: [PROTOBUF, JSON_TYPE] });
    }
    return specs;
  },
};
