// The entry of an ingress thread. It opens the same listeners as the other ingress threads, on the same addresses.
import { type MessagePort, parentPort, workerData } from 'node:worker_threads';
import { systemClock } from '../../../base/clock.ts';
import { messageOf } from '../../../base/errors.ts';
import { Budget, TICK_MS } from '../../../net/budget.ts';
import type { Listener } from '../../../net/ingress.ts';
import { listen } from '../../../net/listen.ts';
import { logCertificatesTo } from '../../../net/tls/options.ts';
import { MemoryUse } from '../../memory-use.ts';
import { Mailbox } from '../../messages.ts';
import {
  type Command,
  type CommandReplies,
  type FromIngress,
  type ListenOptions,
  PendingCalls,
  type ThreadData,
  type ToIngress,
} from './messages.ts';
import { RemoteIngress } from './remote-ingress.ts';

const { index, count, budgetBytes, memoryUse } = workerData as ThreadData;
const budget = new Budget(budgetBytes / count, new MemoryUse(memoryUse, index, budgetBytes, systemClock));
setInterval(() => budget.tick(), TICK_MS).unref();
const pending = new PendingCalls();
const open = new Map<number, { ingress: RemoteIngress; listener: Listener }>();

function countReceivers(): void {
  budget.receiverCount = new Set([...open.values()].map(({ ingress }) => ingress.receiver)).size || 1;
}

async function openListener(key: number, options: ListenOptions): Promise<CommandReplies['listen']> {
  const ingress = new RemoteIngress(options, budget, pending, (message, moved) =>
    mailbox.send(Object.assign(message, { listener: key }), moved),
  );
  try {
    const listener = await listen(options.spec, ingress);
    logCertificatesTo(ingress.log);
    open.set(key, { ingress, listener });
    countReceivers();
    return { address: listener.address, engine: listener.engine };
  } catch (error) {
    ingress.close();
    return { error: messageOf(error) };
  }
}

async function execute(key: number, command: Command): Promise<CommandReplies[Command['kind']]> {
  if (command.kind === 'listen') return openListener(key, command);
  const { ingress, listener } = open.get(key) ?? {};
  if (command.kind === 'stopIntake') await listener?.stopIntake();
  else if (command.kind === 'close') {
    // The answers that came with this command are written in this turn.
    await new Promise(setImmediate);
    await listener?.close();
    // Connections hand on what they had read as they close.
    await new Promise((resolve) => setTimeout(resolve));
    ingress?.close();
    open.delete(key);
    countReceivers();
  }
  return undefined;
}

const mailbox = new Mailbox<FromIngress, ToIngress>(parentPort as MessagePort, (message) => {
  if (message.kind === 'reply') pending.answered(message);
  else if (message.kind === 'lost') open.get(message.listener)?.ingress.lost(message.stream);
  else void execute(message.listener, message).then((value) => mailbox.send({ kind: 'reply', id: message.id, value }));
});
