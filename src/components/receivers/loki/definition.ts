import { z } from 'zod';
import { optionalSection, rule, section } from '../../../config/fields.ts';
import { grpcServerKeys, hasEndpoint, httpServerKeys } from '../../../config/network/server.ts';
import type { ReceiverDefinition } from '../../../contract/definition.ts';
import type { ListenerSpec } from '../../../contract/listener.ts';

const schema = section({
  protocols: section({
    grpc: optionalSection(section(grpcServerKeys('localhost:3600')).check(hasEndpoint)),
    http: optionalSection(section(httpServerKeys('localhost:3500')).check(hasEndpoint)),
  }).prefault({}),
  use_incoming_timestamp: z
    .boolean()
    .default(false)
    .describe("Keep each entry's own time. Otherwise a record has the time at which it arrived."),
}).check(rule('protocols', 'needs grpc, http or both', ({ protocols }) => protocols.grpc || protocols.http));

export type Config = z.output<typeof schema>;

export const lokiReceiver: ReceiverDefinition<Config> = {
  kind: 'receiver',
  type: 'loki',
  summary: "Takes Loki's push API over HTTP and gRPC, as protobuf or JSON.",
  signals: ['logs'],
  schema,
  module: new URL('./receiver.js', import.meta.url),
  listeners({ protocols: { grpc, http } }) {
    const specs: ListenerSpec[] = [];
    if (grpc) specs.push({ kind: 'grpc', settings: grpc, routes: { '/logproto.Pusher/Push': 'push' } });
    const dialect = { successStatus: 204, headers: [] };
    if (http) specs.push({ kind: 'http', settings: http, routes: { '/loki/api/v1/push': 'push' }, dialect });
    return specs;
  },
};
