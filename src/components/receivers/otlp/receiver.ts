// Inflates and validates each OTLP request, converts JSON to protobuf, and passes the request on as one batch.
import type { InboundRequest, Reply } from '../../../contract/listener.ts';
import type { CreateReceiver } from '../../../contract/runtime.ts';
import { inflate, loadEncoding } from '../../../net/compression/codecs.ts';
import { encodePartialSuccess, JSON_TYPE } from '../../../net/status.ts';
import type { AckHandle } from '../../../otlp/ack-handle.ts';
import { fromJson } from '../../../otlp/json/read.ts';
import { JsonError } from '../../../otlp/json/scanner.ts';
import { invalid, RefusalError } from '../../../otlp/refusal.ts';
import type { Validated } from '../../../otlp/repair.ts';
import type { Signal } from '../../../otlp/signal.ts';
import { validate } from '../../../otlp/validate.ts';
import { WireError } from '../../../otlp/wire.ts';
import type { Config } from './definition.ts';

export const create: CreateReceiver<Config> = (_config, context) => {
  const { log, metrics, id } = context;
  const outputs = { http: context.output('http'), grpc: context.output('grpc') };
  const rejectedItems = metrics.counter('sluice_receiver_invalid_items', { receiver: id });
  const repairedStrings = metrics.counter('sluice_receiver_repaired_strings', { receiver: id });
  const invalidRequests = metrics.counter('sluice_receiver_invalid_requests', { receiver: id });

  function readJson(signal: Signal, json: Buffer): Buffer {
    const { bytes, unknownNames } = fromJson(signal, json);
    if (unknownNames.size > 0)
      log.warn('Keys that are not in OTLP were ignored', { signal, keys: [...unknownNames].join(', ') });
    return bytes;
  }

  function read(signal: Signal, bytes: Buffer, isJson: boolean): Validated {
    try {
      return validate(signal, isJson && bytes.length > 0 ? readJson(signal, bytes) : bytes);
    } catch (error) {
      if (!(error instanceof WireError || error instanceof JsonError)) throw error;
      invalidRequests.value++;
      log.warn('A request was refused as invalid', { signal, reason: error.message });
      throw new RefusalError(
        invalid(`not a valid OTLP ${isJson ? 'JSON' : 'protobuf'} request for ${signal}: ${error.message}`),
      );
    }
  }

  function take(
    { route, encoding, body, maxBytes, contentType, metadata, transport }: InboundRequest,
    ack: AckHandle,
  ): Reply | undefined {
    const signal = route as Signal;
    const isJson = contentType === JSON_TYPE;
    ack.own(body);
    const inflated = inflate(encoding, body, maxBytes);
    if (inflated.bytes !== body) ack.own(inflated.bytes);
    const valid = read(signal, inflated.bytes, isJson);
    if (valid.bytes !== inflated.bytes) ack.own(valid.bytes);
    const fragment = valid.bytes === inflated.bytes ? inflated.fragment : undefined;
    outputs[transport].consume({ signal, bytes: valid.bytes, items: valid.items, metadata, ack, fragment });

    repairedStrings.value += valid.repairedStrings;
    if (valid.rejectedItems === 0) return undefined;
    rejectedItems.value += valid.rejectedItems;
    log.warn('Invalid records were rejected, and the rest of their request kept', {
      signal,
      items: valid.rejectedItems,
      reason: valid.reason,
    });
    return { body: encodePartialSuccess(signal, isJson, valid.rejectedItems, valid.reason) };
  }

  return {
    request: (request, ack) => loadEncoding(request.encoding)?.then(() => take(request, ack)) ?? take(request, ack),
  };
};
