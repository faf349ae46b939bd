// Shared by the receivers of other services' push APIs, such as Loki's and Splunk's. It runs the reader of a request in
// steps, passes the slices on, and counts the records that were rejected.

import type { InboundRequest, Reply } from '../../../contract/listener.ts';
import type { Receiver, ReceiverContext } from '../../../contract/runtime.ts';
import { loadEncoding } from '../../../net/compression/codecs.ts';
import type { AckHandle } from '../../../otlp/ack-handle.ts';
import { StepRunner, type Steps } from '../../../otlp/build/steps.ts';
import { isRetryable, RefusalError } from '../../../otlp/refusal.ts';
import { PushRequest } from './push-request.ts';

export interface PushApi {
  /** The contents of the InstrumentationScope of all records. */
  readonly scope: Buffer;
  /**
   * Writes the request's records into `push`, and returns the reply to send once they are stored. If it throws a
   * RefusalError, nothing is stored.
   */
  read(request: InboundRequest, push: PushRequest): Steps<Reply | undefined>;
}

export function pushReceiver(context: ReceiverContext, transports: readonly string[], api: PushApi): Receiver {
  const { log, metrics, clock, id: receiver } = context;
  const runner = new StepRunner(clock);
  const outputs = new Map(transports.map((transport) => [transport, context.output(transport)]));
  const [invalidItems, repairedStrings, invalidRequests] = [
    'invalid_items',
    'repaired_strings',
    'invalid_requests',
  ].map((name) => metrics.counter(`sluice_receiver_${name}`, { receiver }));

  function step(push: PushRequest, reader: Steps<Reply | undefined>): IteratorResult<undefined, Reply | undefined> {
    try {
      return push.step(reader);
    } catch (error) {
      if (error instanceof RefusalError && !isRetryable(error.refusal)) {
        invalidRequests.value++;
        log.warn('A request was refused as invalid', { reason: error.message });
      }
      throw error;
    }
  }

  function* take(request: InboundRequest, ack: AckHandle): Steps<Reply | undefined> {
    const push = new PushRequest(ack, api.scope, clock.now());
    ack.own(request.body);
    const reader = api.read(request, push);
    let read = step(push, reader);
    for (; !read.done; read = step(push, reader)) yield;

    // No slice is passed on before all are read, so that processors never see a part of a request that is invalid.
    const { metadata, transport } = request;
    for (let i = 0; i < push.slices.length; i++) {
      const { signal, bytes, items } = push.slices[i];
      if (i > 0) yield;
      outputs.get(transport)?.consume({ signal, bytes, items, metadata, ack });
    }
    repairedStrings.value += push.repairedStrings;
    if (push.badRecords === 0) return read.value;
    invalidItems.value += push.badRecords;
    log.warn('Invalid records were rejected, and the rest of their request kept', {
      items: push.badRecords,
      reason: push.reason,
    });
    return read.value;
  }

  return {
    request: (request, ack) =>
      loadEncoding(request.encoding)?.then(() => runner.run(take(request, ack), ack)) ??
      runner.run(take(request, ack), ack),
  };
}
