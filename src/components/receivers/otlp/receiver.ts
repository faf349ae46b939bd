// Inflates and validates each OTLP request, converts JSON to protobuf, and passes the request on as one batch.
import type { InboundRequest, Reply } from '../../../contract/listener.ts';
import type { CreateReceiver } from '../../../contract/runtime.ts';
import { inflate, loadEncoding } from '../../../net/compression/codecs.ts';
import { encodePartialSuccess, JSON_TYPE } from '../../../net/status.ts';
import type { AckHandle } from '../../../otlp/ack-handle.ts';
import { StepRunner, type Steps } from '../../../otlp/build/steps.ts';
import { JsonError } from '../../../otlp/json/scanner.ts';
import type { GzipFragment } from '../../../otlp/payload.ts';
import { readRequest } from '../../../otlp/read-request.ts';
import { invalid, RefusalError } from '../../../otlp/refusal.ts';
import type { Validated } from '../../../otlp/repair.ts';
import { REQUEST_TYPE } from '../../../otlp/schema.ts';
import type { Signal } from '../../../otlp/signal.ts';
import { ifValid } from '../../../otlp/validate.ts';
import { WireError } from '../../../otlp/wire.ts';
import type { Config } from './definition.ts';

export const create: CreateReceiver<Config> = (_config, context) => {
  const { log, metrics, id } = context;
  const runner = new StepRunner(context.clock);
  const outputs = { http: context.output('http'), grpc: context.output('grpc') };
  const rejectedItems = metrics.counter('sluice_receiver_invalid_items', { receiver: id });
  const repairedStrings = metrics.counter('sluice_receiver_repaired_strings', { receiver: id });
  const invalidRequests = metrics.counter('sluice_receiver_invalid_requests', { receiver: id });

  /** For a request that is JSON or needs repair. */
  function* convert(request: InboundRequest, bytes: Buffer, ack: AckHandle): Steps<Reply | undefined> {
    const signal = request.route as Signal;
    const isJson = request.contentType === JSON_TYPE;
    try {
      const read = yield* readRequest(signal, bytes, isJson, ack);
      if (read.unknownNames)
        log.warn('Keys that are not in OTLP were ignored', { signal, keys: [...read.unknownNames].join(', ') });
      return passOn(request, read, ack);
    } catch (error) {
      if (!(error instanceof WireError || error instanceof JsonError)) throw error;
      invalidRequests.value++;
      log.warn('A request was refused as invalid', { signal, reason: error.message });
      throw new RefusalError(
        invalid(`not a valid OTLP ${isJson ? 'JSON' : 'protobuf'} request for ${signal}: ${error.message}`),
      );
    }
  }

  function take(request: InboundRequest, ack: AckHandle): Reply | undefined | Promise<Reply | undefined> {
    const { route, encoding, body, maxBytes, contentType } = request;
    ack.own(body);
    const { bytes, fragment } = inflate(encoding, body, maxBytes);
    if (bytes !== body) ack.own(bytes);
    const valid = contentType === JSON_TYPE ? undefined : ifValid(REQUEST_TYPE[route as Signal], bytes);
    return valid ? passOn(request, valid, ack, fragment) : runner.run(convert(request, bytes, ack), ack);
  }

  function passOn(
    request: InboundRequest,
    valid: Validated,
    ack: AckHandle,
    fragment?: GzipFragment,
  ): Reply | undefined {
    const { route, contentType, metadata, transport } = request;
    const signal = route as Signal;
    outputs[transport].consume({ signal, bytes: valid.bytes, items: valid.items, metadata, ack, fragment });

    repairedStrings.value += valid.repairedStrings;
    if (valid.rejectedItems === 0) return undefined;
    rejectedItems.value += valid.rejectedItems;
    log.warn('Invalid records were rejected, and the rest of their request kept', {
      signal,
      items: valid.rejectedItems,
      reason: valid.reason,
    });
    return { body: encodePartialSuccess(signal, contentType === JSON_TYPE, valid.rejectedItems, valid.reason) };
  }

  return {
    request: (request, ack) => loadEncoding(request.encoding)?.then(() => take(request, ack)) ?? take(request, ack),
  };
};
