// A worker's graph, with the one that a reload is preparing or has just replaced.
import type { Receiver } from '../../contract/runtime.ts';
import type { Consumer } from '../../otlp/batch.ts';
import { unchanged } from '../plan/changes.ts';
import type { Plan, Quotas } from '../plan/plan.ts';
import { Graph, type Surroundings } from './graph.ts';

export class Graphs {
  readonly #around: Surroundings;
  #current: Graph | undefined;
  #prepared: Graph | undefined;
  /** At shutdown, the current one. */
  #leaving: Graph | undefined;

  constructor(around: Surroundings) {
    this.#around = around;
  }

  /** The graph whose receivers and stages are being stopped. */
  get leaving(): Graph | undefined {
    return this.#leaving;
  }

  /**
   * The main thread changes listeners at its own pace. A new listener may open before a slow worker has committed, and
   * an old one closes a moment after the commit. So the next graph and the last are searched too.
   */
  receiver(id: string, method: keyof Receiver): Receiver | undefined {
    return (
      this.#current?.receiverWith(id, method) ??
      this.#prepared?.receiverWith(id, method) ??
      this.#leaving?.receiverWith(id, method)
    );
  }

  /** Workers do not commit at the same instant, so another may name a node of the next graph or of the last. */
  node(key: string): Consumer | undefined {
    return this.#current?.nodes.get(key) ?? this.#prepared?.nodes.get(key) ?? this.#leaving?.nodes.get(key);
  }

  /** Starts what is new, and gives it no data. What it throws must be followed by `discard`. */
  async prepare(plan: Plan, quotas: Quotas): Promise<void> {
    const { host, deliveries } = this.#around;
    const kept = unchanged(this.#current?.plan, plan);
    await deliveries.pauseSweeps();
    await host.prepare(plan.extensions, kept);
    this.#prepared = new Graph(plan, this.#around, kept, this.#current);
    await this.#prepared.build(quotas);
  }

  /** From this instant, data takes the prepared graph. */
  commit(): Promise<void> {
    const { host, deliveries } = this.#around;
    const graph = this.#prepared as Graph;
    [this.#leaving, this.#current, this.#prepared] = [this.#current, graph, undefined];
    graph.takeOver();
    host.log.configure(graph.plan.telemetry.logs);
    host.commit();
    return deliveries.commit();
  }

  async discard(): Promise<void> {
    const { host, deliveries } = this.#around;
    const graph = this.#prepared;
    this.#prepared = undefined;
    await graph?.stopReceivers(this.#current);
    for (const stage of graph?.stages.toReversed() ?? []) if (stage) await host.stop(stage);
    await deliveries.discard();
    await host.discard();
  }

  /** Once every worker can take what they send. */
  async startSources(): Promise<void> {
    this.#around.deliveries.start();
    await this.#current?.startSources();
  }

  /** Makes the current graph the one that leaves, with nothing after it. */
  shutDown(): void {
    this.#leaving = this.#current;
  }

  stopReceivers(): Promise<void> | undefined {
    return this.#leaving?.stopReceivers(this.#leaving === this.#current ? undefined : this.#current);
  }

  /** After the last graph's receivers and stages have stopped. */
  async retire(): Promise<void> {
    await this.#around.deliveries.sweep();
    await this.#around.host.retire();
  }
}
