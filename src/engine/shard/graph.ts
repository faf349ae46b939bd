// One worker's pipelines. Every worker walks the same plan: a node that belongs elsewhere becomes a way to it.

import type {
  ConnectorOutput,
  Context,
  GraphContext,
  Processor,
  Receiver,
  ReceiverContext,
  Running,
} from '../../contract/runtime.ts';
import { tapPoint } from '../../contract/tap.ts';
import type { Batch, Consumer } from '../../otlp/batch.ts';
import type { Signal } from '../../otlp/signal.ts';
import { withAck } from '../delivery/ack.ts';
import type { Admission } from '../delivery/admission.ts';
import { Delivery } from '../delivery/delivery.ts';
import type { Host } from '../host.ts';
import { nameOf } from '../plan/changes.ts';
import {
  type ComponentPlan,
  type ExporterPlan,
  meetsChoice,
  type PipelinePlan,
  type Plan,
  type Quotas,
  type ReceiverPlan,
} from '../plan/plan.ts';
import type { Deliveries } from './deliveries.ts';
import { entrance, fanOut, type Load } from './edges.ts';
import { metered, type Side } from './meter.ts';
import { hasherFor, partitioner } from './partitioner.ts';
import { ReceiverOutput, type Way } from './receiver-output.ts';
import type { Remote } from './remote.ts';
import type { Taps } from './taps.ts';

/** What a graph borrows from its worker. */
export interface Surroundings {
  readonly host: Host;
  readonly deliveries: Deliveries;
  readonly taps: Taps;
  readonly admission: Admission;
  readonly remote: Remote;
  readonly load: Load;
}

export class Graph {
  readonly receivers = new Map<string, Running<Receiver>>();
  /** Processors and connectors, downstream first, with a gap where one runs on another worker. */
  readonly stages: (Running | undefined)[] = [];
  /** By the key that other workers name them with. */
  readonly nodes = new Map<string, Consumer>();
  readonly plan: Plan;
  readonly #around: Surroundings;
  readonly #isSolo: boolean;
  readonly #heads = new Map<string, Consumer>();
  readonly #shardOfOrder = new WeakMap<object, number>();
  /** By receiver. Each map passes from graph to graph, since a connection may outlast its receiver's instance. */
  readonly #ways = new Map<string, Map<Signal, Way>>();
  readonly #kept: ReadonlySet<string>;
  #nextShard = 0;

  /** The receivers among `kept` are taken over from `previous` as they run. */
  constructor(plan: Plan, around: Surroundings, kept: ReadonlySet<string>, previous: Graph | undefined) {
    this.plan = plan;
    this.#around = around;
    this.#kept = kept;
    this.#isSolo = around.host.thread.role === 'solo';
    for (const receiver of plan.receivers) {
      const [ways, running] = previous ? [previous.#ways.get(receiver.id), previous.receivers.get(receiver.id)] : [];
      if (ways) this.#ways.set(receiver.id, ways);
      if (running && kept.has(nameOf(receiver))) this.receivers.set(receiver.id, running);
    }
  }

  /** Starts components from the exporters up. Receivers that fetch their own data wait for `startSources`. */
  async build(quotas: Quotas): Promise<void> {
    for (const exporter of this.plan.exporters) await this.#addExporter(exporter, quotas);
    for (const pipeline of this.plan.pipelines) await this.#addPipeline(pipeline);
    for (const receiver of this.plan.receivers) {
      for (const signal of receiver.signals) this.#addReceiverNode(receiver, signal);
      if (!this.#ways.has(receiver.id)) this.#lead(receiver);
      if (receiver.listeners.length > 0 && !receiver.singleton) await this.#startReceiver(receiver);
    }
  }

  /** Leads every receiver's output here, whichever graph started it. */
  takeOver(): void {
    for (const receiver of this.plan.receivers) this.#lead(receiver);
  }

  /** The running receiver with this ID, if it has the method. */
  receiverWith(id: string, method: keyof Receiver): Receiver | undefined {
    const receiver = this.receivers.get(id)?.component;
    return receiver?.[method] && receiver;
  }

  async startSources(): Promise<void> {
    for (const receiver of this.plan.receivers) await this.#startReceiver(receiver);
  }

  /** All but those that it shares with `other`. */
  async stopReceivers(other: Graph | undefined): Promise<void> {
    const own = [...this.receivers].filter(([id, running]) => other?.receivers.get(id) !== running);
    await Promise.all(own.map(([, running]) => this.#around.host.stop(running)));
  }

  #lead({ id, signals }: ReceiverPlan): void {
    const { level } = this.plan.telemetry.metrics;
    const ways = this.#ways.get(id) ?? new Map<Signal, Way>();
    this.#ways.set(id, ways);
    ways.clear();
    for (const signal of signals) {
      const tap = this.#around.taps.at(tapPoint('receiver', id, signal));
      ways.set(signal, { consumer: this.#node(`receiver ${id} ${signal}`), tap, level });
    }
  }

  #context(plan: ComponentPlan, place?: string): GraphContext {
    const { host, admission } = this.#around;
    return {
      ...host.context(plan, place),
      withAck: (options, send) => withAck(admission, options, send),
    };
  }

  #node(key: string): Consumer {
    return this.nodes.get(key) as Consumer;
  }

  /** Adds a way to the node when it runs on the other kind of worker. */
  #isElsewhere(key: string, isSingleton: boolean): boolean {
    if (isSingleton === this.#isSolo) return false;
    const { workers } = this.plan.sharding;
    this.nodes.set(key, this.#around.remote.node(key, isSingleton ? () => workers : (batch) => this.#shardFor(batch)));
    return true;
  }

  /** Takes turns, except that batches with one `order` stay together. */
  #shardFor({ ack: { order } }: Batch): number {
    if (typeof order !== 'object' || order === null) return 0;
    if (!this.#shardOfOrder.has(order)) this.#shardOfOrder.set(order, this.#nextShard++ % this.plan.sharding.workers);
    return this.#shardOfOrder.get(order) as number;
  }

  async #addExporter(plan: ExporterPlan, quotas: Quotas): Promise<void> {
    const keyOf = (signal: Signal): string => `exporter ${plan.id} ${signal}`;
    const elsewhere = plan.deliveries.filter(({ signal }) => this.#isElsewhere(keyOf(signal), plan.singleton));
    if (elsewhere.length > 0) return;
    const deliveries = await this.#around.deliveries.prepare(
      plan,
      this.#kept,
      quotas,
      this.plan.telemetry.metrics.level,
    );
    for (const delivery of deliveries) this.nodes.set(keyOf(delivery.signal), delivery);
  }

  /** `outputOf` is given what makes a counted way into a consumer. */
  async #addStage(
    key: string,
    plan: ComponentPlan,
    place: string,
    signal: Signal,
    outputOf: (wayTo: (next: Consumer, pipeline: string, signal: Signal) => Consumer) => Consumer | ConnectorOutput[],
  ): Promise<Consumer> {
    if (this.#isElsewhere(key, plan.singleton)) this.stages.push(undefined);
    else {
      const context = { ...this.#context(plan, place), signal };
      const about = { context, kind: plan.kind, level: this.plan.telemetry.metrics.level };
      const output = outputOf((next, pipeline, given) => {
        const tap = this.#around.taps.at(tapPoint(plan.kind, plan.id, pipeline));
        return entrance(metered(next, { ...about, side: 'produced', signal: given, pipeline }, tap), context.log);
      });
      const running = await this.#around.host.start<Processor, Context>(plan, context, output);
      const wayIn: Side = {
        ...about,
        side: 'consumed',
        signal,
        pipeline: plan.kind === 'processor' ? place : undefined,
      };
      this.stages.push(running);
      this.nodes.set(key, entrance(metered(running.component, wayIn), context.log));
    }
    return this.#node(key);
  }

  #fedBy(id: string, signal: Signal): PipelinePlan[] {
    const connector = this.plan.connectors.find((each) => each.id === id);
    const takes = (to: Signal): boolean =>
      connector?.converts.some((pair) => pair[0] === signal && pair[1] === to) ?? to === signal;
    return this.plan.pipelines.filter((pipeline) => pipeline.receivers.includes(id) && takes(pipeline.signal));
  }

  async #exitOf(id: string, signal: Signal): Promise<Consumer> {
    const connector = this.plan.connectors.find((each) => each.id === id);
    const key = `${connector ? 'connector' : 'exporter'} ${id} ${signal}`;
    if (!connector || this.nodes.has(key)) return this.#node(key);
    return this.#addStage(key, connector, signal, signal, (wayTo) =>
      this.#fedBy(id, signal).map((to) => ({
        pipeline: to.id,
        signal: to.signal,
        failures: () => this.#deliveriesOf(to).flatMap((delivery) => delivery.failure ?? []),
        ...wayTo(this.#heads.get(to.id) as Consumer, to.id, to.signal),
      })),
    );
  }

  async #addPipeline({ id, signal, processors, exporters }: PipelinePlan): Promise<void> {
    const exits: Consumer[] = [];
    for (const exporter of exporters) exits.push(await this.#exitOf(exporter, signal));
    let head = fanOut(exits);
    for (const processor of processors.toReversed()) {
      const next = head;
      const key = `processor ${processor.id} ${id}`;
      head = await this.#addStage(key, processor, id, signal, (wayTo) => wayTo(next, id, signal));
    }
    this.#heads.set(id, head);
  }

  /** The local queues that a batch from this receiver or connector can reach with its signal unchanged. */
  #deliveriesAfter(id: string, signal: Signal): Delivery[] {
    return this.#fedBy(id, signal).flatMap((to) => (to.signal === signal ? this.#deliveriesOf(to) : []));
  }

  #deliveriesOf({ exporters, signal }: PipelinePlan): Delivery[] {
    return exporters.flatMap((exit) => {
      const node = this.nodes.get(`exporter ${exit} ${signal}`);
      return node instanceof Delivery ? [node] : node ? [] : this.#deliveriesAfter(exit, signal);
    });
  }

  #addReceiverNode({ id }: ReceiverPlan, signal: Signal): void {
    const [key, partKey] = [`receiver ${id} ${signal}`, `part ${id} ${signal}`];
    if (this.#isElsewhere(key, false)) return;
    const { host, remote } = this.#around;
    const { workers } = this.plan.sharding;
    const pipelines = fanOut(this.#fedBy(id, signal).map((pipeline) => this.#heads.get(pipeline.id) as Consumer));
    const hasher = workers > 1 ? hasherFor(this.plan.sharding) : undefined;
    const self = host.thread.index;
    // Behind a choice, room is known only where a part arrives, and one full queue must not turn all requests away.
    const isChecked = !meetsChoice(this.plan, id);
    const owners = Array.from({ length: workers }, (_, shard) =>
      shard === self ? pipelines : remote.node(partKey, () => shard, isChecked),
    );
    this.nodes.set(partKey, pipelines);
    const checked = isChecked ? this.#deliveriesAfter(id, signal) : [];
    this.nodes.set(key, hasher ? partitioner(hasher, owners, self, checked) : pipelines);
  }

  async #startReceiver(plan: ReceiverPlan): Promise<void> {
    if (plan.singleton !== this.#isSolo || this.receivers.has(plan.id)) return;
    const ways = this.#ways.get(plan.id) as Map<Signal, Way>;
    const base = this.#context(plan);
    const context: ReceiverContext = {
      ...base,
      signals: plan.signals,
      output: (transport) => new ReceiverOutput(base, transport, ways, this.#around.load),
    };
    this.receivers.set(plan.id, await this.#around.host.start<Receiver, ReceiverContext>(plan, context));
  }
}
