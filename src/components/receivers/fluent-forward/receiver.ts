import type { CreateReceiver } from '../../../contract/runtime.ts';
import { receiverCounter, scopeOf } from '../shared/lines.ts';
import { withOperators } from '../shared/operators.ts';
import type { Config } from './definition.ts';
import { ForwardReader } from './protocol.ts';
import { SliceScheduler } from './scheduler.ts';
import { ForwardSession, type SessionContext } from './session.ts';

export const create: CreateReceiver<Config> = withOperators((config, context) => {
  const shared: SessionContext = {
    context,
    output: context.output('tcp'),
    reader: new ForwardReader({
      maxBytes: config.max_message_size,
      scope: scopeOf('fluent_forward'),
      attributes: config.attributes,
      resource: config.resource,
      repaired: receiverCounter(context, 'repaired_strings'),
    }),
    scheduler: new SliceScheduler(context.clock),
    maxBytes: config.max_message_size,
    invalidRequests: receiverCounter(context, 'invalid_requests'),
    invalidItems: receiverCounter(context, 'invalid_items'),
  };
  return { openStream: ({ peer }) => new ForwardSession(shared, peer.ip) };
});
