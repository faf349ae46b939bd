// A worker's exporters and the outlets that feed them, over the lives of its graphs.

import { isDeepStrictEqual } from 'node:util';
import { messageOf, StartError } from '../../base/errors.ts';
import { SerialQueue } from '../../base/serial-queue.ts';
import type { MetricLevel } from '../../base/telemetry/catalogue.ts';
import type { Context, Exporter, Running } from '../../contract/runtime.ts';
import { tapPoint } from '../../contract/tap.ts';
import type { Admission } from '../delivery/admission.ts';
import { authorize } from '../delivery/authorized.ts';
import type { Delivery } from '../delivery/delivery.ts';
import type { Host } from '../host.ts';
import { nameOf } from '../plan/changes.ts';
import { type ExporterPlan, type Quotas, queueKey } from '../plan/plan.ts';
import { Outlet, type OutletParts } from './outlet.ts';
import type { Queues } from './queues.ts';
import type { Taps } from './taps.ts';

const SWEEP_EVERY_MS = 200;

export class Outlets {
  readonly #host: Host;
  readonly #queues: Queues;
  readonly #admission: Admission;
  readonly #taps: Taps;
  /** By `queueKey`. */
  readonly #open = new Map<string, Outlet>();
  readonly #running = new Set<Running<Exporter>>();
  /** By ID: the instances that the graph uses, and those that the prepared graph would. */
  #current = new Map<string, Running<Exporter>>();
  #prepared = new Map<string, Running<Exporter>>();
  /** By `queueKey`: what the prepared graph wants of each outlet. */
  readonly #wanted = new Map<string, OutletParts>();
  readonly #sweeps = new SerialQueue();
  #sweepTimer: NodeJS.Timeout | undefined;

  constructor(host: Host, queues: Queues, admission: Admission, taps: Taps) {
    this.#taps = taps;
    this.#host = host;
    this.#queues = queues;
    this.#admission = admission;
  }

  get deliveries(): Delivery[] {
    return [...this.#open.values()].filter((outlet) => outlet.isSending).map((outlet) => outlet.delivery);
  }

  /** Until the next `sweep`, nothing that is open closes. */
  async hold(): Promise<void> {
    await this.#sweeps.idle();
    clearTimeout(this.#sweepTimer);
  }

  /** Starts the exporter, unless it is among `kept`, and opens its queues. An outlet that runs is not touched. */
  async prepare(plan: ExporterPlan, kept: ReadonlySet<string>, quotas: Quotas, level: MetricLevel): Promise<Outlet[]> {
    const running = (kept.has(nameOf(plan)) && this.#current.get(plan.id)) || (await this.#start(plan));
    const { component: exporter, context } = running;
    const tap = this.#taps.at(tapPoint('exporter', plan.id));
    const outlets: Outlet[] = [];
    this.#prepared.set(plan.id, running);
    for (const { signal, settings } of plan.deliveries) {
      const { storage } = settings.queue;
      const key = queueKey(plan.id, signal, storage);
      const queue = await this.#queues.borrow(context, signal, storage, quotas[key]).catch((error) => {
        throw new StartError(`exporter ${plan.id}: its queue cannot be opened: ${messageOf(error)}`);
      });
      const parts = {
        context,
        signal,
        exporter,
        settings,
        queue,
        level,
        tap,
        roomFreed: () => this.#admission.roomFreed(),
      };
      const outlet = this.#open.get(key) ?? Object.assign(new Outlet(parts), { isLeaving: true });
      this.#open.set(key, outlet);
      this.#wanted.set(key, parts);
      outlets.push(outlet);
    }
    return outlets;
  }

  /** Takes effect at once, and resolves when sending has gone over to the new settings. `start` is still to come. */
  async commit(): Promise<void> {
    const wanted = new Map(this.#wanted);
    this.#current = this.#prepared;
    this.#prepared = new Map();
    this.#wanted.clear();
    const changes = [...this.#open].map(([key, outlet]) => {
      const parts = wanted.get(key);
      outlet.isLeaving = !parts;
      if (!parts) return this.#leave(outlet, [...wanted.values()]);
      const isSame =
        parts.exporter === outlet.parts.exporter && isDeepStrictEqual(parts.settings, outlet.parts.settings);
      const renewing = isSame && !outlet.isHalted ? undefined : outlet.renew(parts);
      outlet.countAt(parts.level);
      return renewing;
    });
    await Promise.all(changes);
  }

  start(): void {
    for (const outlet of this.#open.values()) if (!outlet.isLeaving) outlet.start();
  }

  discard(): Promise<void> {
    this.#prepared = new Map();
    this.#wanted.clear();
    return this.sweep();
  }

  /** Closes the outlets that have left and are done, and stops the exporters that nothing uses. */
  sweep(): Promise<void> {
    return this.#sweeps.run(async () => {
      for (const [key, outlet] of this.#open) {
        const { queue } = outlet.parts;
        if (!outlet.isLeaving || outlet.pending > 0 || (outlet.isSending && queue.backlog.entries > 0)) continue;
        outlet.isClosed = true;
        this.#open.delete(key);
        await outlet.halt();
        await this.#queues.close(key);
      }
      const used = new Set([...this.#open.values()].map(({ parts }) => parts.exporter));
      await this.#stopExporters((running) => !used.has(running.component));
      clearTimeout(this.#sweepTimer);
      if ([...this.#open.values()].some((outlet) => outlet.isLeaving))
        this.#sweepTimer = setTimeout(() => this.sweep(), SWEEP_EVERY_MS);
    });
  }

  /** At shutdown. The queues keep what is not delivered within `graceMs`. */
  async stop(graceMs: number): Promise<void> {
    await this.hold();
    await Promise.all(this.deliveries.map((delivery) => delivery.stop(graceMs)));
    await this.#queues.close();
    await this.#stopExporters(() => true);
  }

  async #start(plan: ExporterPlan): Promise<Running<Exporter>> {
    const running = await this.#host.start<Exporter, Context>(plan, this.#host.context(plan));
    this.#running.add(running);
    if (plan.authenticator) authorize(running.component, running.context.extension(plan.authenticator));
    return running;
  }

  /** A queue on disk is kept as it is. One in memory would be lost, so it goes on sending until it is empty. */
  async #leave(outlet: Outlet, wanted: readonly OutletParts[]): Promise<void> {
    const { context, signal, queue, settings } = outlet.parts;
    if (queue.shelf.isPersistent) return outlet.halt();
    // When only `storage` has changed, the backlog goes where new data does.
    const heir = wanted.find((parts) => parts.context.id === context.id && parts.signal === signal);
    if (heir) return outlet.renew({ ...heir, queue, settings });
    const { items } = queue.backlog;
    if (items > 0)
      context.log.info('The exporter has left the config, and stops once its queue is empty', { signal, items });
  }

  async #stopExporters(isMeant: (running: Running<Exporter>) => boolean): Promise<void> {
    for (const running of [...this.#running].filter(isMeant)) {
      this.#running.delete(running);
      await this.#host.stop(running);
    }
  }
}
