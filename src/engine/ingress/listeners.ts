// Opens and closes the receivers' listeners, at start-up, at a reload and at shutdown.
import { setTimeout as sleep } from 'node:timers/promises';
import { isDeepStrictEqual } from 'node:util';
import { addon } from '../../base/addon/addon.ts';
import { formatEndpoint, parseEndpoint } from '../../base/endpoint.ts';
import { messageOf, StartError } from '../../base/errors.ts';
import { within } from '../../base/wait.ts';
import type { ListenerSpec } from '../../contract/listener.ts';
import { TICK_MS } from '../../net/budget.ts';
import type { Listener } from '../../net/ingress.ts';
import { listen } from '../../net/listen.ts';
import type { ReceiverPlan } from '../plan/plan.ts';
import { BudgetGauges, receiverUse } from './budget-gauges.ts';
import { type IngressContext, ReceiverIngress } from './receiver-ingress.ts';
import { IngressThreads } from './threads/threads.ts';

interface ListenerPlan {
  readonly receiver: string;
  readonly spec: ListenerSpec;
}

export interface OpenListener extends ListenerPlan {
  readonly listener: Listener;
  readonly ingress: ReceiverIngress;
}

/** How long a listener that a reload removes has to let go of its port, and to answer what it has taken. */
const UNBIND_MS = 100;
const LAST_ANSWERS_MS = 5000;

const isUnix = ({ settings }: ListenerSpec): boolean => 'transport' in settings && settings.transport === 'unix';

/** Two listeners with equal keys use the same port or socket file, so they may not be able to run at once. */
const portKeyOf = (spec: ListenerSpec, address: string): string =>
  `${spec.kind === 'udp'} ${isUnix(spec) ? address : parseEndpoint(address).port}`;

/** The open listeners. They belong to the service, and name their receivers only by ID. */
export class Listeners {
  readonly #context: IngressContext;
  readonly #threads: IngressThreads | undefined;
  readonly #gauges: BudgetGauges;
  #open: OpenListener[] = [];
  #ticker: NodeJS.Timeout | undefined;

  constructor(context: IngressContext) {
    this.#context = context;
    const { host, workers, budget, sharding } = context;
    this.#gauges = new BudgetGauges(host.metrics, (id) => [
      receiverUse(budget, id),
      ...(this.#threads?.usesOf(id) ?? []),
    ]);
    const count = sharding.ingress_threads;
    // Other systems accept SO_REUSEPORT, but give every connection to one socket.
    if (count > 1 && addon && process.platform === 'linux') {
      const { shardCount } = workers;
      this.#threads = new IngressThreads({ count, shardCount, budgetBytes: budget.limit, metrics: host.metrics });
    } else if (count > 1) host.log.warn('There is one ingress thread, since more need Linux and the native addon');
  }

  get all(): readonly OpenListener[] {
    return this.#open;
  }

  /** Opens and closes each new listener once, so that a reload fails before it has changed anything. */
  async probe(receivers: readonly ReceiverPlan[]): Promise<void> {
    const { removed, added } = this.#compare(receivers);
    const taken = new Set(removed.map(({ spec, listener }) => portKeyOf(spec, listener.address)));
    const probes: OpenListener[] = [];
    try {
      for (const { receiver, spec } of added) {
        const isTaken = taken.delete(portKeyOf(spec, spec.settings.endpoint));
        if (isTaken && isUnix(spec)) continue;
        // The old listener still has the port. Trying any free port shows whether the host and certificates are good.
        const endpoint = isTaken
          ? formatEndpoint(parseEndpoint(spec.settings.endpoint).host, 0)
          : spec.settings.endpoint;
        const tried = { ...spec, settings: { ...spec.settings, endpoint } } as ListenerSpec;
        probes.push(await this.#listen({ receiver, spec: tried }, true));
      }
    } finally {
      for (const { listener } of probes) await listener.close();
    }
  }

  /** Closes the listeners that these receivers lack, and opens their new ones. The rest keep their connections. */
  async change(receivers: readonly ReceiverPlan[]): Promise<void> {
    const { removed, added } = this.#compare(receivers);
    const { budget } = this.#context;
    const ids = receivers.flatMap(({ id, listeners }) => (listeners.length > 0 ? id : []));
    budget.receiverCount = ids.length || 1;
    this.#gauges.show(ids);
    this.#ticker ??= setInterval(() => budget.tick(), TICK_MS).unref();
    this.#open = this.#open.filter((each) => !removed.includes(each));
    for (const { ingress } of removed) ingress.isClosing = true;
    const stopping = Promise.all(removed.map(({ listener }) => listener.stopIntake()));
    try {
      await within(stopping, UNBIND_MS);
      for (const wanted of added) {
        const { listener, ingress } = this.#open[this.#open.push(await this.#listen(wanted, false)) - 1];
        ingress.log
          .unsampled()
          .info('Listening', { transport: wanted.spec.kind, address: listener.address, server: listener.engine });
      }
    } finally {
      await stopping;
      const deadline = Date.now() + LAST_ANSWERS_MS;
      while (removed.some(({ ingress }) => ingress.unanswered > 0) && Date.now() < deadline) await sleep(5);
      // Gives the sockets time to write the last answers.
      if (removed.length > 0) await sleep(UNBIND_MS);
      for (const { listener } of removed) await listener.close();
    }
  }

  async stopIntake(): Promise<void> {
    this.#context.isStopping = true;
    await Promise.all(this.#open.map(({ listener }) => listener.stopIntake()));
  }

  async close(): Promise<void> {
    clearInterval(this.#ticker);
    await Promise.all(this.#open.splice(0).map(({ listener }) => listener.close()));
  }

  #compare(receivers: readonly ReceiverPlan[]): { removed: OpenListener[]; added: ListenerPlan[] } {
    const wanted = receivers.flatMap(({ id, listeners }) => listeners.map((spec) => ({ receiver: id, spec })));
    const notAmong = (others: readonly ListenerPlan[]) => (each: ListenerPlan) =>
      !others.some(({ receiver, spec }) => receiver === each.receiver && isDeepStrictEqual(spec, each.spec));
    return { removed: this.#open.filter(notAmong(wanted)), added: wanted.filter(notAmong(this.#open)) };
  }

  async #listen({ receiver, spec }: ListenerPlan, isProbe: boolean): Promise<OpenListener> {
    const ingress = Object.assign(new ReceiverIngress(this.#context, receiver, spec.kind), { isClosing: isProbe });
    const opening =
      this.#threads && !isProbe && !isUnix(spec) ? this.#threads.listen(spec, ingress) : listen(spec, ingress);
    const listener = await opening.catch((error: unknown) => {
      throw new StartError(`receiver ${receiver}: ${messageOf(error)}`);
    });
    return { receiver, spec, listener, ingress };
  }
}
