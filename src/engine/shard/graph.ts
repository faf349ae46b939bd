// One worker's pipelines, built from a plan. Every worker builds from the same plan. If a component runs on another
// thread, the graph gets a proxy that forwards batches to it.

import { systemClock } from '../../base/clock.ts';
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
import { largestUnit, type Unit } from '../../otlp/slices.ts';
import { Delivery } from '../delivery/delivery.ts';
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
import { fanOut, guardedInput, withAckFor } from './edges.ts';
import { hasherFor, keySplitter } from './key-splitter.ts';
import { metered, type Side } from './meter.ts';
import { type PipelineInput, ReceiverOutput } from './receiver-output.ts';
import { gathered } from './sliced-batch.ts';
import { Slicer } from './slicer.ts';
import { limitViews } from './view-limits.ts';
import type { WorkerContext } from './worker-context.ts';

export class Graph {
  readonly receivers = new Map<string, Running<Receiver>>();
  /** The processors and connectors, downstream first. The slot of one that runs on another worker is undefined. */
  readonly stages: (Running | undefined)[] = [];
  /** The input of each component, by a key that is the same on every worker. */
  readonly nodes = new Map<string, Consumer>();
  readonly plan: Plan;
  readonly slicer = new Slicer(systemClock);
  readonly #previousSlicer: Slicer | undefined;
  /** For each node that takes slices: what it and the processors that share its view must see whole. */
  readonly #units = new Map<Consumer, Unit>();
  readonly #worker: WorkerContext;
  readonly #isSolo: boolean;
  /** The first consumer of each pipeline, by pipeline ID. */
  readonly #pipelineInputs = new Map<string, Consumer>();
  readonly #shardOfOrder = new WeakMap<object, number>();
  /**
   * Where each receiver sends each signal. A receiver's map is passed from graph to graph and changed in place, since
   * an open connection may still use an instance from an earlier graph.
   */
  readonly #inputs = new Map<string, Map<Signal, PipelineInput>>();
  readonly #kept: ReadonlySet<string>;
  #nextShard = 0;

  /** The receivers named in `kept` are taken from `previous`, and keep running. */
  constructor(plan: Plan, worker: WorkerContext, kept: ReadonlySet<string>, previous: Graph | undefined) {
    this.plan = plan;
    this.#worker = worker;
    this.#kept = kept;
    this.#previousSlicer = previous?.slicer;
    if (!previous) limitViews(plan.sharding, worker.host);
    this.#isSolo = worker.host.thread.role === 'solo';
    for (const receiver of plan.receivers) {
      const [inputs, running] = previous
        ? [previous.#inputs.get(receiver.id), previous.receivers.get(receiver.id)]
        : [];
      if (inputs) this.#inputs.set(receiver.id, inputs);
      if (running && kept.has(nameOf(receiver))) this.receivers.set(receiver.id, running);
    }
  }

  /**
   * Starts the components, downstream first. Receivers that fetch their own data wait for `startRemainingReceivers`.
   */
  async build(quotas: Quotas): Promise<void> {
    for (const exporter of this.plan.exporters) await this.#addExporter(exporter, quotas);
    for (const pipeline of this.plan.pipelines) await this.#addPipeline(pipeline);
    for (const receiver of this.plan.receivers) {
      for (const signal of receiver.signals) this.#addReceiverNode(receiver, signal);
      if (!this.#inputs.has(receiver.id)) this.#connect(receiver);
      if (receiver.listeners.length > 0 && !receiver.singleton) await this.#startReceiver(receiver);
    }
  }

  /** Points every receiver's output at this graph, including the receivers that an earlier graph started. */
  connectReceivers(): void {
    for (const receiver of this.plan.receivers) this.#connect(receiver);
  }

  /** The running receiver with this ID, if it has the method. */
  receiverWith(id: string, method: keyof Receiver): Receiver | undefined {
    const receiver = this.receivers.get(id)?.component;
    return receiver?.[method] && receiver;
  }

  async startRemainingReceivers(): Promise<void> {
    for (const receiver of this.plan.receivers) await this.#startReceiver(receiver);
  }

  /** Stops this graph's receivers, except those that `other` uses too. */
  async stopReceivers(other: Graph | undefined): Promise<void> {
    const own = [...this.receivers].filter(([id, running]) => other?.receivers.get(id) !== running);
    await Promise.all(own.map(([, running]) => this.#worker.host.stop(running)));
  }

  #connect({ id, signals }: ReceiverPlan): void {
    const { level } = this.plan.telemetry.metrics;
    const inputs = this.#inputs.get(id) ?? new Map<Signal, PipelineInput>();
    this.#inputs.set(id, inputs);
    inputs.clear();
    for (const signal of signals) {
      const tap = this.#worker.taps.at(tapPoint('receiver', id, signal));
      const node = this.#node(`receiver ${id} ${signal}`);
      inputs.set(signal, { consumer: this.#previousSlicer?.after(node, this.#worker.host.log) ?? node, tap, level });
    }
  }

  #context(plan: ComponentPlan, place?: string): GraphContext {
    const { host, admission } = this.#worker;
    const context = host.context(plan, place);
    return { ...context, withAck: withAckFor(admission, context.log) };
  }

  #node(key: string): Consumer {
    return this.nodes.get(key) as Consumer;
  }

  /**
   * Singletons run on the solo worker and all else on shards. If the node runs on the other kind, adds a proxy and
   * returns true.
   */
  #addProxyIfRemote(key: string, isSingleton: boolean): boolean {
    if (isSingleton === this.#isSolo) return false;
    const { workers } = this.plan.sharding;
    this.nodes.set(key, this.#worker.remote.proxy(key, isSingleton ? () => workers : (batch) => this.#shardFor(batch)));
    return true;
  }

  /** Chooses shards in turn, except that batches with the same `order` go to the same shard. */
  #shardFor({ ack: { order } }: Batch): number {
    if (typeof order !== 'object' || order === null) return 0;
    if (!this.#shardOfOrder.has(order)) this.#shardOfOrder.set(order, this.#nextShard++ % this.plan.sharding.workers);
    return this.#shardOfOrder.get(order) as number;
  }

  async #addExporter(plan: ExporterPlan, quotas: Quotas): Promise<void> {
    const keyOf = (signal: Signal): string => `exporter ${plan.id} ${signal}`;
    const proxied = plan.deliveries.filter(({ signal }) => this.#addProxyIfRemote(keyOf(signal), plan.singleton));
    if (proxied.length > 0) return;
    const deliveries = await this.#worker.deliveries.prepare(
      plan,
      this.#kept,
      quotas,
      this.plan.telemetry.metrics.level,
    );
    for (const delivery of deliveries) this.nodes.set(keyOf(delivery.signal), delivery);
  }

  /**
   * Adds a processor or connector, and returns its input. `outputOf` builds the component's outputs, using `outputTo`
   * to wrap each next consumer in counting and a tap.
   */
  async #addProcessorOrConnector(
    key: string,
    plan: ComponentPlan,
    place: string,
    signal: Signal,
    outputOf: (
      outputTo: (next: Consumer, pipeline: string, signal: Signal) => Consumer,
    ) => Consumer | ConnectorOutput[],
  ): Promise<Consumer> {
    if (this.#addProxyIfRemote(key, plan.singleton)) this.stages.push(undefined);
    else {
      const context = { ...this.#context(plan, place), signal };
      const about = { context, kind: plan.kind, level: this.plan.telemetry.metrics.level };
      let nextUnit: Unit | undefined;
      const output = outputOf((next, pipeline, given) => {
        const tap = this.#worker.taps.at(tapPoint(plan.kind, plan.id, pipeline));
        const side: Side = { ...about, side: 'produced', signal: given, pipeline };
        const edge = guardedInput(metered(next, side, tap), context.log);
        // Slices go on from a processor to the next one that takes them. Anything else gets them joined.
        if (plan.kind === 'processor') nextUnit = this.#units.get(next);
        return nextUnit ? edge : gathered(edge);
      });
      const running = await this.#worker.host.start<Processor, Context>(plan, context, output);
      const input: Side = {
        ...about,
        side: 'consumed',
        signal,
        pipeline: plan.kind === 'processor' ? place : undefined,
      };
      this.stages.push(running);
      const consumer = guardedInput(metered(running.component, input), context.log);
      if (running.component.consumeView) {
        const unit = largestUnit([running.component.unit, nextUnit]);
        const node = this.slicer.before({ consumer, unit, countsFields: true, log: context.log });
        this.#units.set(node, unit);
        this.nodes.set(key, node);
      } else this.nodes.set(key, consumer);
    }
    return this.#node(key);
  }

  #pipelinesFedBy(id: string, signal: Signal): PipelinePlan[] {
    const connector = this.plan.connectors.find((each) => each.id === id);
    const takes = (to: Signal): boolean =>
      connector?.converts.some((pair) => pair[0] === signal && pair[1] === to) ?? to === signal;
    return this.plan.pipelines.filter((pipeline) => pipeline.receivers.includes(id) && takes(pipeline.signal));
  }

  /** The node for an ID in a pipeline's `exporters`, which may be a connector. */
  async #exporterNode(id: string, signal: Signal): Promise<Consumer> {
    const connector = this.plan.connectors.find((each) => each.id === id);
    const key = `${connector ? 'connector' : 'exporter'} ${id} ${signal}`;
    if (!connector || this.nodes.has(key)) return this.#node(key);
    return this.#addProcessorOrConnector(key, connector, signal, signal, (outputTo) =>
      this.#pipelinesFedBy(id, signal).map((to) => ({
        pipeline: to.id,
        signal: to.signal,
        failures: () => this.#deliveriesOf(to).flatMap((delivery) => delivery.failure ?? []),
        ...outputTo(this.#pipelineInputs.get(to.id) as Consumer, to.id, to.signal),
      })),
    );
  }

  async #addPipeline({ id, signal, processors, exporters }: PipelinePlan): Promise<void> {
    const outputs: Consumer[] = [];
    for (const exporter of exporters) outputs.push(await this.#exporterNode(exporter, signal));
    let first = fanOut(outputs);
    for (const processor of processors.toReversed()) {
      const next = first;
      const key = `processor ${processor.id} ${id}`;
      first = await this.#addProcessorOrConnector(key, processor, id, signal, (outputTo) => outputTo(next, id, signal));
    }
    this.#pipelineInputs.set(id, first);
  }

  /**
   * The deliveries on this worker that a batch from this receiver or connector can reach without changing its signal.
   */
  #deliveriesAfter(id: string, signal: Signal): Delivery[] {
    return this.#pipelinesFedBy(id, signal).flatMap((to) => (to.signal === signal ? this.#deliveriesOf(to) : []));
  }

  #deliveriesOf({ exporters, signal }: PipelinePlan): Delivery[] {
    return exporters.flatMap((id) => {
      const node = this.nodes.get(`exporter ${id} ${signal}`);
      return node instanceof Delivery ? [node] : node ? [] : this.#deliveriesAfter(id, signal);
    });
  }

  /** Adds the node that takes a receiver's batches. With a sharding key, it first splits them among the shards. */
  #addReceiverNode({ id }: ReceiverPlan, signal: Signal): void {
    const [key, partKey] = [`receiver ${id} ${signal}`, `part ${id} ${signal}`];
    if (this.#addProxyIfRemote(key, false)) return;
    const { host, remote } = this.#worker;
    const { workers } = this.plan.sharding;
    const pipelines = fanOut(
      this.#pipelinesFedBy(id, signal).map((pipeline) => this.#pipelineInputs.get(pipeline.id) as Consumer),
    );
    const hasher = workers > 1 ? hasherFor(this.plan.sharding) : undefined;
    const self = host.thread.index;
    // A connector such as `routing` chooses among queues, so this shard cannot know which queues a request needs.
    // Checking them all would let one full queue refuse every request. Each shard then checks its own part.
    const isChecked = !meetsChoice(this.plan, id);
    const owners = Array.from({ length: workers }, (_, shard) =>
      shard === self ? pipelines : remote.proxy(partKey, () => shard, isChecked),
    );
    this.nodes.set(partKey, pipelines);
    const checked = isChecked ? this.#deliveriesAfter(id, signal) : [];
    const inSlices = (consumer: Consumer): Consumer =>
      this.slicer.before({ consumer, unit: 'item', countsFields: false, log: host.log });
    this.nodes.set(key, hasher ? keySplitter(hasher, owners, self, checked, inSlices) : pipelines);
  }

  async #startReceiver(plan: ReceiverPlan): Promise<void> {
    if (plan.singleton !== this.#isSolo || this.receivers.has(plan.id)) return;
    const inputs = this.#inputs.get(plan.id) as Map<Signal, PipelineInput>;
    const base = this.#context(plan);
    const context: ReceiverContext = {
      ...base,
      signals: plan.signals,
      output: (transport) => new ReceiverOutput(base, transport, inputs),
    };
    this.receivers.set(plan.id, await this.#worker.host.start<Receiver, ReceiverContext>(plan, context));
  }
}
