// Lists the resource groups or the log records of a request, for encodings that write them one by one.
import { REQUEST_TYPE } from '../../otlp/schema.ts';
import type { Signal } from '../../otlp/signal.ts';
import { Message } from '../../otlp/view/message.ts';

/** The resource groups of a valid request. */
export const groupsOf = (signal: Signal, request: Buffer): readonly Message[] =>
  new Message(REQUEST_TYPE[signal], undefined, request).children;

export const logsOf = (request: Buffer): Message[] =>
  groupsOf('logs', request).flatMap((group) => group.children.flatMap((scope) => scope.children));
