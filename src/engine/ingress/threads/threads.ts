// On the main thread: `service::sharding::ingress_threads` threads, which serve each listener together.
import { type MessagePort, Worker } from 'node:worker_threads';
import type { Counter, Metrics } from '../../../base/telemetry/metrics.ts';
import type { ListenerSpec } from '../../../contract/listener.ts';
import type { Ingress, Listener } from '../../../net/ingress.ts';
import { type Binding, findUnused } from '../../../net/socket/bind.ts';
import { newMemoryUse } from '../../memory-use.ts';
import { Mailbox } from '../../messages.ts';
import type { ReceiverUse } from '../budget-gauges.ts';
import {
  type Command,
  type CommandReplies,
  type FromIngress,
  PendingCalls,
  type ThreadData,
  type ThreadLoad,
  type ToIngress,
} from './messages.ts';
import { Relay } from './relay.ts';

/** An uncaught error on an ingress thread ends the process, as one in a listener on the main thread would. */
class IngressThread {
  readonly relays = new Map<number, Relay>();
  /** What each receiver last reported of this thread's budget. */
  readonly uses = new Map<string, ReceiverUse>();
  readonly mailbox: Mailbox<ToIngress, FromIngress>;
  readonly #worker: Worker;
  readonly #pending = new PendingCalls();
  readonly #handOffs: Counter;
  readonly #removeSeries: (() => void)[];
  #load: ThreadLoad = { bytesInFlight: 0, busySeconds: 0, heapBytes: 0 };

  constructor(workerData: ThreadData, metrics: Metrics) {
    const labels = { thread: `ingress ${workerData.index}` };
    this.#handOffs = metrics.counter('sluice_ingress_thread_hand_offs', labels);
    this.#removeSeries = [
      metrics.gauge('sluice_ingress_in_flight_bytes', labels, () => this.#load.bytesInFlight),
      metrics.total('sluice_event_loop_busy_seconds', labels, () => this.#load.busySeconds),
      metrics.gauge('sluice_thread_heap_bytes', labels, () => this.#load.heapBytes),
    ];
    this.#worker = new Worker(new URL('./thread.js', import.meta.url), { workerData });
    this.mailbox = new Mailbox(this.#worker as unknown as MessagePort, (message) => this.#receive(message));
  }

  command<O extends Command>(listener: number, command: O): Promise<CommandReplies[O['kind']]> {
    return new Promise((resolve) => this.mailbox.send({ ...command, listener, id: this.#pending.add(resolve) }));
  }

  async end(): Promise<void> {
    for (const remove of this.#removeSeries) remove();
    await this.#worker.terminate();
  }

  #receive(message: FromIngress): void {
    const { kind } = message;
    if (kind === 'report') {
      this.#load = message.load;
      this.uses.set(message.receiver.id, message.receiver);
    } else if (kind === 'request' || kind === 'data' || kind === 'datagrams') this.#handOffs.value++;
    if (kind === 'reply') this.#pending.answered(message);
    else this.relays.get(message.listener)?.receive(message);
  }
}

export interface ThreadSettings {
  readonly count: number;
  readonly shardCount: number;
  /** For all threads together. */
  readonly budgetBytes: number;
  readonly metrics: Metrics;
}

/** The threads run while they have a listener. */
export class IngressThreads {
  readonly #settings: ThreadSettings;
  readonly #open = new Set<number>();
  #threads: IngressThread[] = [];
  #nextKey = 0;

  constructor(settings: ThreadSettings) {
    this.#settings = settings;
  }

  usesOf(receiver: string): ReceiverUse[] {
    return this.#threads.flatMap((thread) => thread.uses.get(receiver) ?? []);
  }

  async listen(spec: ListenerSpec, ingress: Ingress): Promise<Listener> {
    const { count, shardCount, budgetBytes, metrics } = this.#settings;
    const key = this.#nextKey++;
    // During a reload, the threads may not yet have read the command to stop listening on this address.
    if (this.#open.size > 0) await Promise.all(this.#threads.map((thread) => thread.command(key, { kind: 'barrier' })));
    const endpoint = await findUnused(spec.settings, spec.kind === 'udp');
    const binding: Binding = { endpoint, sharedBy: count };
    const shared = { ...spec, settings: { ...spec.settings, ...binding } } as ListenerSpec;
    if (this.#open.size === 0) {
      const memoryUse = newMemoryUse(count);
      this.#threads = Array.from(
        { length: count },
        (_, index) => new IngressThread({ index, count, budgetBytes, memoryUse }, metrics),
      );
    }
    const threads = this.#threads;
    this.#open.add(key);

    const opened = await Promise.all(
      threads.map((thread) => {
        const relay = new Relay(
          spec,
          ingress,
          (id, value) => thread.mailbox.send({ kind: 'reply', id, value }),
          (stream) => thread.mailbox.send({ kind: 'lost', listener: key, stream }),
        );
        thread.relays.set(key, relay);
        const { shardingKeys, receiver } = ingress;
        return thread.command(key, {
          kind: 'listen',
          spec: shared,
          receiver,
          shardingKeys,
          shardCount,
          auth: relay.auth,
        });
      }),
    );
    const close = async (): Promise<void> => {
      if (!this.#open.delete(key)) return;
      const isLast = this.#open.size === 0;
      await Promise.all(threads.map((thread) => thread.command(key, { kind: 'close' })));
      for (const thread of threads) thread.relays.delete(key);
      if (isLast) await Promise.all(threads.map((thread) => thread.end()));
    };
    let engine = '';
    for (const each of opened) {
      if ('error' in each) throw await close().then(() => new Error(each.error));
      engine = `${each.engine} on ${count} threads`;
    }
    return {
      address: endpoint,
      engine,
      stopIntake: async () =>
        void (await Promise.all(threads.map((each) => each.command(key, { kind: 'stopIntake' })))),
      close,
    };
  }
}
