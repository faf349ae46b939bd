// A worker's exporters and their deliveries. Both outlive graphs: a reload prepares what its graph needs, then commits
// or discards it. A sweep closes what no graph uses any more.

import { messageOf, StartError } from '../../base/errors.ts';
import { SerialQueue } from '../../base/serial-queue.ts';
import type { MetricLevel } from '../../base/telemetry/catalogue.ts';
import type { Context, Exporter, Running } from '../../contract/runtime.ts';
import { tapPoint } from '../../contract/tap.ts';
import type { Admission } from '../delivery/admission.ts';
import { authorize } from '../delivery/authorized.ts';
import { Delivery, type DeliveryConfig } from '../delivery/delivery.ts';
import { ReadBudget } from '../delivery/read-window.ts';
import type { Host } from '../host.ts';
import { nameOf } from '../plan/changes.ts';
import { type ExporterPlan, type Quotas, queueKey } from '../plan/plan.ts';
import type { QueueGuard } from '../poison/queue-guard.ts';
import type { Queue } from '../queue/queue.ts';
import { Meter } from './meter.ts';
import type { Queues } from './queues.ts';
import type { Taps } from './taps.ts';

const SWEEP_EVERY_MS = 200;

type GuardFactory = (queue: Queue, key: string) => QueueGuard;

export class Deliveries {
  readonly #host: Host;
  readonly #queues: Queues;
  readonly #admission: Admission;
  readonly #taps: Taps;
  readonly #guardFor: GuardFactory;
  /** By `queueKey`. */
  readonly #open = new Map<string, Delivery>();
  /** The config that each delivery of the prepared graph gets at `commit`. */
  #preparedConfigs = new Map<Delivery, DeliveryConfig>();
  readonly #runningExporters = new Set<Running<Exporter>>();
  /** By ID: the exporter instances of the current graph, and those of the prepared graph. */
  #currentExporters = new Map<string, Running<Exporter>>();
  #preparedExporters = new Map<string, Running<Exporter>>();
  readonly #readBudget = new ReadBudget();
  readonly #sweeps = new SerialQueue();
  #sweepTimer: NodeJS.Timeout | undefined;

  constructor(host: Host, queues: Queues, admission: Admission, taps: Taps, guardFor: GuardFactory) {
    this.#host = host;
    this.#queues = queues;
    this.#admission = admission;
    this.#taps = taps;
    this.#guardFor = guardFor;
  }

  get sending(): Delivery[] {
    return [...this.#open.values()].filter((delivery) => delivery.isSending);
  }

  /** Keeps every delivery open until the next call of `sweep`. */
  async pauseSweeps(): Promise<void> {
    await this.#sweeps.idle();
    clearTimeout(this.#sweepTimer);
  }

  /**
   * Starts the exporter, unless it is among `kept`, and opens its queues. It changes no delivery that is open already.
   */
  async prepare(
    plan: ExporterPlan,
    kept: ReadonlySet<string>,
    quotas: Quotas,
    level: MetricLevel,
  ): Promise<Delivery[]> {
    const running =
      (kept.has(nameOf(plan)) && this.#currentExporters.get(plan.id)) || (await this.#startExporter(plan));
    const { component: exporter, context } = running;
    const tap = this.#taps.at(tapPoint('exporter', plan.id));
    const deliveries: Delivery[] = [];
    this.#preparedExporters.set(plan.id, running);
    for (const { signal, settings } of plan.deliveries) {
      const { storage } = settings.queue;
      const key = queueKey(plan.id, signal, storage);
      const meter = new Meter({ context, signal, level, kind: 'exporter', side: 'consumed' });
      const config = { context, exporter, settings, meter, tap };
      let delivery = this.#open.get(key);
      if (!delivery) {
        const queue = await this.#queues.borrow(context, signal, storage, quotas[key]).catch((error) => {
          throw new StartError(`exporter ${plan.id}: its queue cannot be opened: ${messageOf(error)}`);
        });
        delivery = new Delivery(
          {
            signal,
            queue,
            guard: this.#guardFor(queue, key),
            readBudget: this.#readBudget,
            roomFreed: this.#roomFreed,
          },
          config,
        );
        delivery.isDetached = true;
        this.#open.set(key, delivery);
      }
      this.#preparedConfigs.set(delivery, config);
      deliveries.push(delivery);
    }
    return deliveries;
  }

  /**
   * Takes effect at once, and resolves when the changed deliveries send by their new config. New ones wait for `start`.
   */
  async commit(): Promise<void> {
    const configs = this.#preparedConfigs;
    this.#currentExporters = this.#preparedExporters;
    this.#forgetPrepared();
    const changes = [...this.#open.values()].map((delivery) => {
      const config = configs.get(delivery);
      delivery.isDetached = !config;
      return config ? delivery.reload(config) : this.#windDown(delivery, configs);
    });
    await Promise.all(changes);
  }

  start(): void {
    for (const delivery of this.#open.values()) if (!delivery.isDetached) delivery.start();
  }

  discard(): Promise<void> {
    this.#forgetPrepared();
    return this.sweep();
  }

  /** Closes the detached deliveries that have no work left, and stops the exporters that no delivery uses. */
  sweep(): Promise<void> {
    return this.#sweeps.run(async () => {
      for (const [key, delivery] of this.#open) {
        if (!delivery.isDetached || delivery.hasWork) continue;
        this.#open.delete(key);
        await delivery.close();
        await this.#queues.close(key);
      }
      const used = new Set([...this.#open.values()].map(({ config }) => config.exporter));
      await this.#stopExporters((running) => !used.has(running.component));
      clearTimeout(this.#sweepTimer);
      if ([...this.#open.values()].some((delivery) => delivery.isDetached))
        this.#sweepTimer = setTimeout(() => this.sweep().catch(this.#sweepFailed), SWEEP_EVERY_MS);
    });
  }

  /** At shutdown. The queues keep what is not delivered within `graceMs`. */
  async stop(graceMs: number): Promise<void> {
    await this.pauseSweeps();
    await Promise.all(this.sending.map((delivery) => delivery.stop(graceMs)));
    await this.#queues.close();
    await this.#stopExporters(() => true);
  }

  readonly #sweepFailed = (error: unknown): void =>
    this.#host.log.error('The queue of a removed exporter could not be closed', { error: messageOf(error) });

  readonly #roomFreed = (): void => this.#admission.roomFreed();

  #forgetPrepared(): void {
    this.#preparedExporters = new Map();
    this.#preparedConfigs = new Map();
  }

  async #startExporter(plan: ExporterPlan): Promise<Running<Exporter>> {
    const running = await this.#host.start<Exporter, Context>(plan, this.#host.context(plan));
    this.#runningExporters.add(running);
    if (plan.authenticator) authorize(running.component, running.context.extension(plan.authenticator));
    return running;
  }

  /**
   * A detached queue on disk is kept as it is. One in memory would be lost, so it goes on sending until it is empty.
   */
  async #windDown(delivery: Delivery, configs: ReadonlyMap<Delivery, DeliveryConfig>): Promise<void> {
    const { signal, queue } = delivery;
    const { context, settings } = delivery.config;
    if (queue.isPersistent) return delivery.halt();
    // When the exporter stays and only its `storage` has changed, its new instance sends the old queue's backlog.
    for (const [other, config] of configs)
      if (config.context.id === context.id && other.signal === signal) return delivery.reload({ ...config, settings });
    const { items } = queue.backlog;
    if (items > 0)
      context.log.info('The exporter has left the config, and stops once its queue is empty', { signal, items });
  }

  async #stopExporters(shouldStop: (running: Running<Exporter>) => boolean): Promise<void> {
    for (const running of [...this.#runningExporters].filter(shouldStop)) {
      this.#runningExporters.delete(running);
      await this.#host.stop(running);
    }
  }
}
