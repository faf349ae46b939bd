// Lists the resource groups or the items of a request, for encodings that write them one by one.
import { ItemWalker } from '../../otlp/item-walker.ts';
import { REQUEST_TYPE } from '../../otlp/schema.ts';
import type { Signal } from '../../otlp/signal.ts';
import { Message } from '../../otlp/view/message.ts';

/** The resource groups of a valid request. */
export const groupsOf = (signal: Signal, request: Buffer): readonly Message[] =>
  new Message(REQUEST_TYPE[signal], undefined, request).children;

/** The items of a valid request, each with its `parent`. No list keeps them, so only one is in memory at a time. */
export function* itemsIn(signal: Signal, request: Buffer): Generator<Message> {
  const walker = new ItemWalker(signal, request);
  const messages: Message[] = [];
  while (walker.next()) {
    for (let index = walker.changedFrom; index < walker.path.length; index++) {
      const { from, to } = walker.path[index];
      messages[index] = new Message(
        walker.typeAt(index),
        index > 0 ? messages[index - 1] : undefined,
        request,
        from,
        to,
      );
    }
    yield messages[messages.length - 1];
  }
}

export const mapLogs = <T>(request: Buffer, convert: (log: Message) => T): T[] =>
  Array.from(itemsIn('logs', request), convert);
