import type { StreamInfo } from '../../../contract/listener.ts';
import type { CreateReceiver, StreamSession } from '../../../contract/runtime.ts';
import { emitTo, receiverCounter, scopeOf } from '../shared/lines.ts';
import { withOperators } from '../shared/operators.ts';
import type { Config } from './definition.ts';
import { MessageSplitter, MsgpackError } from './msgpack.ts';
import { ForwardReader } from './protocol.ts';

export const create: CreateReceiver<Config> = withOperators((config, context) => {
  const { log, clock } = context;
  const output = context.output('tcp');
  const invalidRequests = receiverCounter(context, 'invalid_requests');
  const invalidItems = receiverCounter(context, 'invalid_items');
  const reader = new ForwardReader({
    maxBytes: config.max_message_size,
    scope: scopeOf('fluent_forward'),
    attributes: config.attributes,
    resource: config.resource,
    repaired: receiverCounter(context, 'repaired_strings'),
  });

  function openStream({ peer }: StreamInfo): StreamSession {
    /** Undefined after an error, because the start of the next message can then not be found. */
    let splitter: MessageSplitter | undefined = new MessageSplitter(config.max_message_size);
    const fail = (reason: string): void => {
      splitter = undefined;
      invalidRequests.value++;
      log.warn('A Forward message was not taken, and its connection is closed', { peer: peer.ip, reason });
    };
    return {
      data(chunk, ack) {
        if (!splitter) return undefined;
        const now = clock.now();
        ack.own(chunk);
        try {
          splitter.write(chunk, (message) => reader.read(message, now));
        } catch (error) {
          if (!(error instanceof MsgpackError))
            log.error('Reading a Forward message failed', { error: (error as Error).stack });
          fail((error as Error).message);
        }
        const { batches, invalid, answer } = reader.take();
        const emit = emitTo(output, ack);
        for (const { bytes, items } of batches) emit(bytes, items);
        invalidItems.value += invalid;
        if (invalid > 0)
          log.warn('Entries that are not a time and a map were skipped', { peer: peer.ip, items: invalid });
        return splitter ? answer && { body: answer } : { body: answer ?? '', closes: true };
      },
      handOver: () => splitter?.held,
      end() {
        if (splitter?.held.length) fail(`the connection ended ${splitter.held.length} bytes into it`);
      },
    };
  }

  return { openStream };
});
