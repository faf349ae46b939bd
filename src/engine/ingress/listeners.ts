import { setTimeout as sleep } from 'node:timers/promises';
import { isDeepStrictEqual } from 'node:util';
import { addon } from '../../base/addon/addon.ts';
import { formatEndpoint, parseEndpoint } from '../../base/endpoint.ts';
import { messageOf, StartError } from '../../base/errors.ts';
import { within } from '../../base/wait.ts';
import type { ListenerSpec } from '../../contract/listener.ts';
import type { Listener } from '../../net/ingress.ts';
import { listen } from '../../net/listen.ts';
import type { ReceiverPlan } from '../plan/plan.ts';
import { type Gate, ReceiverIngress } from './receiver-ingress.ts';
import { IngressThreads } from './threads/threads.ts';

interface Wanted {
  readonly receiver: string;
  readonly spec: ListenerSpec;
}

export interface Listening extends Wanted {
  readonly listener: Listener;
  readonly ingress: ReceiverIngress;
}

/** How long a listener that a reload removes has to let go of its port, and to answer what it has taken. */
const UNBIND_MS = 100;
const LAST_ANSWERS_MS = 5000;

const isUnix = ({ settings }: ListenerSpec): boolean => 'transport' in settings && settings.transport === 'unix';

/** Two listeners with equal places may not be able to run at once. */
const placeOf = (spec: ListenerSpec, address: string): string =>
  `${spec.kind === 'udp'} ${isUnix(spec) ? address : parseEndpoint(address).port}`;

/** The open listeners. They belong to the service, and name their receivers only by ID. */
export class Listeners {
  readonly #gate: Gate;
  readonly #threads: IngressThreads | undefined;
  #open: Listening[] = [];

  constructor(gate: Gate) {
    this.#gate = gate;
    const { host, workers, budget, sharding } = gate;
    const count = sharding.ingress_threads;
    // Other systems take the option, and give every connection to one socket.
    if (count > 1 && addon && process.platform === 'linux') {
      const { shardCount } = workers;
      this.#threads = new IngressThreads({ count, shardCount, budgetBytes: budget.limit, metrics: host.metrics });
    } else if (count > 1) host.log.warn('There is one ingress thread, since more need Linux and the native addon');
  }

  get all(): readonly Listening[] {
    return this.#open;
  }

  /** Throws what `change` would, as far as that can be told while those that it would close still listen. */
  async probe(receivers: readonly ReceiverPlan[]): Promise<void> {
    const { leaving, coming } = this.#compare(receivers);
    const taken = new Set(leaving.map(({ spec, listener }) => placeOf(spec, listener.address)));
    const probes: Listening[] = [];
    try {
      for (const { receiver, spec } of coming) {
        const isTaken = taken.delete(placeOf(spec, spec.settings.endpoint));
        if (isTaken && isUnix(spec)) continue;
        // On any port, it still shows whether its host and certificates are good.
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

  /** Opens and closes what it takes to have these receivers' listeners. The rest keep their connections. */
  async change(receivers: readonly ReceiverPlan[]): Promise<void> {
    const { leaving, coming } = this.#compare(receivers);
    this.#open = this.#open.filter((each) => !leaving.includes(each));
    for (const { ingress } of leaving) ingress.isClosing = true;
    const stopping = Promise.all(leaving.map(({ listener }) => listener.stopIntake()));
    try {
      await within(stopping, UNBIND_MS);
      for (const wanted of coming) {
        const { listener, ingress } = this.#open[this.#open.push(await this.#listen(wanted, false)) - 1];
        ingress.log
          .unsampled()
          .info('Listening', { transport: wanted.spec.kind, address: listener.address, server: listener.engine });
      }
    } finally {
      await stopping;
      const deadline = Date.now() + LAST_ANSWERS_MS;
      while (leaving.some(({ ingress }) => ingress.unanswered > 0) && Date.now() < deadline) await sleep(5);
      // The last answers are written meanwhile.
      if (leaving.length > 0) await sleep(UNBIND_MS);
      for (const { listener } of leaving) await listener.close();
    }
  }

  async stopIntake(): Promise<void> {
    this.#gate.isStopping = true;
    await Promise.all(this.#open.map(({ listener }) => listener.stopIntake()));
  }

  async close(): Promise<void> {
    await Promise.all(this.#open.splice(0).map(({ listener }) => listener.close()));
  }

  #compare(receivers: readonly ReceiverPlan[]): { leaving: Listening[]; coming: Wanted[] } {
    const wanted = receivers.flatMap(({ id, listeners }) => listeners.map((spec) => ({ receiver: id, spec })));
    const notAmong = (others: readonly Wanted[]) => (each: Wanted) =>
      !others.some(({ receiver, spec }) => receiver === each.receiver && isDeepStrictEqual(spec, each.spec));
    return { leaving: this.#open.filter(notAmong(wanted)), coming: wanted.filter(notAmong(this.#open)) };
  }

  async #listen({ receiver, spec }: Wanted, isProbe: boolean): Promise<Listening> {
    const ingress = Object.assign(new ReceiverIngress(this.#gate, receiver, spec.kind), { isClosing: isProbe });
    const opening =
      this.#threads && !isProbe && !isUnix(spec) ? this.#threads.listen(spec, ingress) : listen(spec, ingress);
    const listener = await opening.catch((error: unknown) => {
      throw new StartError(`receiver ${receiver}: ${messageOf(error)}`);
    });
    return { receiver, spec, listener, ingress };
  }
}
