// A worker's current graph, with the graph that a reload is preparing and the one that it has just replaced.
import type { Receiver } from '../../contract/runtime.ts';
import type { Consumer } from '../../otlp/batch.ts';
import { unchanged } from '../plan/changes.ts';
import type { Plan, Quotas } from '../plan/plan.ts';
import { Graph } from './graph.ts';
import type { WorkerContext } from './worker-context.ts';

export class Graphs {
  readonly #worker: WorkerContext;
  #current: Graph | undefined;
  #prepared: Graph | undefined;
  /** The graph that the last reload replaced. At shutdown, it is the current graph. */
  #stopping: Graph | undefined;

  constructor(worker: WorkerContext) {
    this.#worker = worker;
  }

  /** The graph whose receivers and stages are being stopped. */
  get stopping(): Graph | undefined {
    return this.#stopping;
  }

  /**
   * The main thread changes listeners at its own pace. A new listener may open before a slow worker has committed, and
   * an old one closes a moment after the commit. So the next graph and the last are searched too.
   */
  receiver(id: string, method: keyof Receiver): Receiver | undefined {
    return (
      this.#current?.receiverWith(id, method) ??
      this.#prepared?.receiverWith(id, method) ??
      this.#stopping?.receiverWith(id, method)
    );
  }

  /** Workers do not commit at the same instant, so another may name a node of the next graph or of the last. */
  node(key: string): Consumer | undefined {
    return this.#current?.nodes.get(key) ?? this.#prepared?.nodes.get(key) ?? this.#stopping?.nodes.get(key);
  }

  /** Whether a batch with this `order` has not finished its way through the slicer of this graph or the last. */
  isSlicing(order: unknown): boolean {
    return [this.#current, this.#stopping].some((graph) => graph?.slicer.has(order));
  }

  /** Builds the next graph, which gets no data yet. If this throws, call `discard`. */
  async prepare(plan: Plan, quotas: Quotas): Promise<void> {
    const { host, deliveries } = this.#worker;
    const kept = unchanged(this.#current?.plan, plan);
    await deliveries.pauseSweeps();
    await host.prepare(plan.extensions, kept);
    this.#prepared = new Graph(plan, this.#worker, kept, this.#current);
    await this.#prepared.build(quotas);
  }

  /** Switches data to the prepared graph at once. Resolves when the deliveries have switched too. */
  commit(): Promise<void> {
    const { host, deliveries } = this.#worker;
    const graph = this.#prepared as Graph;
    [this.#stopping, this.#current, this.#prepared] = [this.#current, graph, undefined];
    graph.connectReceivers();
    host.log.configure(graph.plan.telemetry.logs);
    host.commit();
    return deliveries.commit();
  }

  async discard(): Promise<void> {
    const { host, deliveries } = this.#worker;
    const graph = this.#prepared;
    this.#prepared = undefined;
    await graph?.stopReceivers(this.#current);
    for (const stage of graph?.stages.toReversed() ?? []) if (stage) await host.stop(stage);
    await deliveries.discard();
    await host.discard();
  }

  /**
   * Starts sending, and the receivers that fetch their own data. Call it once every worker can take forwarded batches.
   */
  async startFlow(): Promise<void> {
    this.#worker.deliveries.start();
    await this.#current?.startRemainingReceivers();
  }

  /** Marks the current graph as the one to stop. No graph replaces it. */
  shutDown(): void {
    this.#stopping = this.#current;
  }

  stopReceivers(): Promise<void> | undefined {
    return this.#stopping?.stopReceivers(this.#stopping === this.#current ? undefined : this.#current);
  }

  /** Closes what only the replaced graph used. Call it after that graph's receivers and stages have stopped. */
  async retire(): Promise<void> {
    await this.#worker.deliveries.sweep();
    await this.#worker.host.retire();
  }
}
