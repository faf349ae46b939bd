// The entry of an ingress thread. It opens the same listeners as the others, on the same addresses.
import { type MessagePort, parentPort, workerData } from 'node:worker_threads';
import { messageOf } from '../../../base/errors.ts';
import { Budget } from '../../../net/budget.ts';
import type { Listener } from '../../../net/ingress.ts';
import { listen } from '../../../net/listen.ts';
import { logCertificatesTo } from '../../../net/tls/options.ts';
import { Mailbox } from '../../messages.ts';
import { Asked, type FromIngress, type Opening, type Order, type OrderReplies, type ToIngress } from './messages.ts';
import { RemoteIngress } from './remote-ingress.ts';

const budget = new Budget(workerData.budgetBytes);
const asked = new Asked();
const open = new Map<number, { ingress: RemoteIngress; listener: Listener }>();

async function openListener(key: number, opening: Opening): Promise<OrderReplies['listen']> {
  const ingress = new RemoteIngress(opening, budget, asked, (message, moved) =>
    mailbox.send(Object.assign(message, { listener: key }), moved),
  );
  try {
    const listener = await listen(opening.spec, ingress);
    logCertificatesTo(ingress.log);
    open.set(key, { ingress, listener });
    return { address: listener.address, engine: listener.engine };
  } catch (error) {
    ingress.close();
    return { error: messageOf(error) };
  }
}

async function obey(key: number, order: Order): Promise<OrderReplies[Order['kind']]> {
  if (order.kind === 'listen') return openListener(key, order);
  const { ingress, listener } = open.get(key) ?? {};
  if (order.kind === 'stopIntake') await listener?.stopIntake();
  else if (order.kind === 'close') {
    // The answers that came with this order are written in this turn.
    await new Promise(setImmediate);
    await listener?.close();
    // Connections hand on what they had read as they close.
    await new Promise((resolve) => setTimeout(resolve));
    ingress?.close();
    open.delete(key);
  }
  return undefined;
}

const mailbox = new Mailbox<FromIngress, ToIngress>(parentPort as MessagePort, (message) => {
  if (message.kind === 'reply') asked.answered(message);
  else if (message.kind === 'lost') open.get(message.listener)?.ingress.lost(message.stream);
  else void obey(message.listener, message).then((value) => mailbox.send({ kind: 'reply', id: message.id, value }));
});
