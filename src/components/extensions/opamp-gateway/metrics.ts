import type { Counter, Labels } from '../../../base/telemetry/metrics.ts';
import type { Context } from '../../../contract/runtime.ts';

const PREFIX = 'sluice_opampgateway_';

type Direction = 'upstream' | 'downstream';

export class RelayMetrics {
  readonly undeliverable: Counter;
  readonly #context: Context;
  readonly #counters = new Map<string, Counter>();
  readonly #removals: (() => void)[] = [];

  constructor(context: Context) {
    this.#context = context;
    this.undeliverable = this.#counter('undeliverable_messages');
  }

  relayed(direction: Direction, bytes: number): void {
    this.#counter('messages', { direction }).value++;
    this.#counter('message_bytes', { direction }).value += bytes;
  }

  refused(reason: string): void {
    this.#counter('refused_agents', { reason }).value++;
  }

  gauge(name: string, direction: Direction, read: () => number): void {
    this.#removals.push(this.#context.metrics.gauge(PREFIX + name, { extension: this.#context.id, direction }, read));
  }

  close(): void {
    for (const remove of this.#removals) remove();
  }

  #counter(name: string, labels: Labels = {}): Counter {
    const { metrics, id } = this.#context;
    const key = `${name} ${Object.values(labels)}`;
    const counter = this.#counters.get(key) ?? metrics.counter(PREFIX + name, { extension: id, ...labels });
    this.#counters.set(key, counter);
    return counter;
  }
}
