import type { InboundRequest, Reply } from '../../../contract/listener.ts';
import type { CreateReceiver } from '../../../contract/runtime.ts';
import { loadEncoding } from '../../../net/compression/codecs.ts';
import { JSON_TYPE } from '../../../net/status.ts';
import { encodeScope } from '../../../otlp/build/request.ts';
import type { Steps } from '../../../otlp/build/steps.ts';
import { JsonError } from '../../../otlp/json/scanner.ts';
import { invalid, RefusalError } from '../../../otlp/refusal.ts';
import { WireError } from '../../../otlp/wire.ts';
import { pushReceiver } from '../shared/push.ts';
import type { PushRequest } from '../shared/push-request.ts';
import type { Config } from './definition.ts';
import { readJson } from './json.ts';
import { readProtobuf } from './protobuf.ts';

export const create: CreateReceiver<Config> = async (config, context) => {
  await loadEncoding('snappy');

  function* read(
    { transport, contentType, encoding, body, maxBytes }: InboundRequest,
    push: PushRequest,
  ): Steps<Reply | undefined> {
    const isJson = contentType === JSON_TYPE;
    let bytes = push.inflate(encoding, body, maxBytes);
    // Over HTTP protobuf is always in snappy, whether or not the sender says so.
    if (transport === 'http' && !isJson && !encoding.includes('snappy')) {
      if (bytes.toString('latin1', 0, 10) === '{"streams"')
        throw new RefusalError(invalid(`the body is JSON, so its Content-Type must be ${JSON_TYPE}`));
      bytes = push.inflate('snappy', bytes, maxBytes);
    }
    try {
      yield* (isJson ? readJson : readProtobuf)(bytes, push, config.use_incoming_timestamp);
    } catch (error) {
      if (!(error instanceof WireError || error instanceof JsonError)) throw error;
      throw new RefusalError(invalid(`not a valid ${isJson ? 'JSON' : 'protobuf'} push request: ${error.message}`));
    }
    if (push.badRecords === 0 || transport === 'grpc') return undefined;
    // Loki answers 400 here too. Its clients do not retry that, so the stored entries are not sent twice.
    return { status: 400, body: `${push.badRecords} entries were rejected and the rest kept: ${push.reason}\n` };
  }

  const scope = encodeScope('sluice/receiver/loki');
  const transports = (['http', 'grpc'] as const).filter((transport) => config.protocols[transport]);
  return pushReceiver(context, transports, { scope, read });
};
