// Sends entries through an exporter outside a gateway. It uses a real `Delivery` with a queue in memory, and the caller
// waits for the result of each entry.

import { systemClock } from '../../base/clock.ts';
import { Logger } from '../../base/telemetry/log.ts';
import { openLogOutput } from '../../base/telemetry/log-output.ts';
import { deliverySettings } from '../../contract/delivery-keys.ts';
import type { DeliverySettings } from '../../contract/delivery-settings.ts';
import type { Context, Exporter, Running } from '../../contract/runtime.ts';
import { Ack } from '../../engine/delivery/ack.ts';
import { Admission } from '../../engine/delivery/admission.ts';
import { authorize } from '../../engine/delivery/authorized.ts';
import { Delivery } from '../../engine/delivery/delivery.ts';
import { ReadBudget } from '../../engine/delivery/read-window.ts';
import { headersOf } from '../../engine/delivery/stored-metadata.ts';
import { Host } from '../../engine/host.ts';
import type { ExporterPlan } from '../../engine/plan/plan.ts';
import type { Planned } from '../../engine/plan/planner.ts';
import { Queue } from '../../engine/queue/queue.ts';
import { newQuotaMemory, Quota } from '../../engine/queue/quota.ts';
import type { Entry } from '../../engine/queue/store.ts';
import { memoryStoreFactory } from '../../engine/queue/store-factory.ts';
import { plainOf } from '../../otlp/gzip.ts';
import { isPlain } from '../../otlp/payload.ts';
import type { Refusal } from '../../otlp/refusal.ts';
import type { Signal } from '../../otlp/signal.ts';

export type Send = (entry: Entry) => Promise<Refusal | undefined>;

/** Retries are short, since a person is waiting for the command. */
const RETRY_MS = { first: 1000, all: 10_000 };

const withoutQueue = ({ batching, retry, queue, ...rest }: DeliverySettings): DeliverySettings => ({
  ...rest,
  queue: { ...deliverySettings({}).queue, consumers: queue.consumers },
  batching: batching && { ...batching, minSize: 0 },
  retry: { ...retry, initialInterval: Math.min(retry.initialInterval, RETRY_MS.first), maxElapsedTime: RETRY_MS.all },
});

export class Senders {
  readonly #planned: Planned;
  readonly #host: Host;
  readonly #admission = new Admission(systemClock);
  readonly #exporters = new Map<string, Running<Exporter>>();
  readonly #deliveries = new Map<string, Delivery>();

  constructor(planned: Planned) {
    this.#planned = planned;
    const { write } = openLogOutput({ encoding: 'console', output_paths: ['stderr'], initial_fields: {} });
    const log = new Logger({ ...planned.plan.telemetry.logs, level: 'warn' }, write);
    this.#host = new Host({ role: 'shard', index: 0, count: 1 }, log, () => {});
  }

  /** Starts only the extensions that these exporters need: the others may listen on the gateway's ports. */
  async start(exporters: readonly string[]): Promise<void> {
    const needed = exporters.flatMap((id) => this.#neededBy('exporter', id));
    const extensions = this.#planned.plan.extensions.filter(({ id }) => needed.includes(id));
    await this.#host.prepare(extensions, new Set());
    this.#host.commit();
  }

  async to(plan: ExporterPlan, signal: Signal, settings: DeliverySettings): Promise<Send> {
    const key = `${plan.id} ${signal}`;
    const delivery = this.#deliveries.get(key) ?? (await this.#open(plan, signal, settings));
    this.#deliveries.set(key, delivery);
    return ({ payload, items, metadata }) =>
      new Promise((resolve) => {
        const ack = new Ack(this.#admission, resolve, 'force');
        const fragment = isPlain(payload) ? undefined : payload;
        ack.enter();
        delivery.consume({ signal, bytes: plainOf(payload), items, metadata: headersOf(metadata), ack, fragment });
        ack.leave();
      });
  }

  async stop(): Promise<void> {
    for (const delivery of this.#deliveries.values()) await delivery.stop(0);
    for (const exporter of this.#exporters.values()) await this.#host.stop(exporter);
    await this.#host.stopExtensions();
  }

  async #open(plan: ExporterPlan, signal: Signal, settings: DeliverySettings): Promise<Delivery> {
    const running = this.#exporters.get(plan.id) ?? (await this.#start(plan));
    this.#exporters.set(plan.id, running);
    const queue = await Queue.open(memoryStoreFactory, new Quota(newQuotaMemory(1), 0));
    const delivery = new Delivery(
      { signal, queue, readBudget: new ReadBudget(), roomFreed() {} },
      { context: running.context, exporter: running.component, settings: withoutQueue(settings) },
    );
    delivery.start();
    return delivery;
  }

  async #start(plan: ExporterPlan): Promise<Running<Exporter>> {
    const config = this.#planned.components.exporter.get(plan.id)?.definition?.forReplay?.(plan.config) ?? plan.config;
    const running = await this.#host.start<Exporter, Context>({ ...plan, config }, this.#host.context(plan));
    if (plan.authenticator) authorize(running.component, running.context.extension(plan.authenticator));
    return running;
  }

  #neededBy(kind: 'exporter' | 'extension', id: string): string[] {
    return (this.#planned.components[kind].get(id)?.annotations ?? [])
      .filter(({ extension }) => extension && extension !== 'storage')
      .flatMap(({ value }) => [String(value), ...this.#neededBy('extension', String(value))]);
  }
}
