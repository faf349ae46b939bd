// Routes each item to a backend by the hash of its routing key.

import type { RoutedItems, Router } from '../../../contract/runtime.ts';
import type { Batch } from '../../../otlp/batch.ts';
import { type KeyHasher, NO_KEY } from '../../../otlp/keys.ts';
import type { Signal } from '../../../otlp/signal.ts';
import type { Config } from './definition.ts';
import { hasherFor } from './keys.ts';
import { sharesOf } from './shares.ts';
import { RoutingTable } from './table.ts';

type Routing = Pick<Config, 'routing_key' | 'routing_attributes' | 'on_backend_failure'>;

export class KeyRouter implements Router {
  readonly #config: Routing;
  readonly #onUnsplit: (() => void) | undefined;
  readonly #bySignal: Partial<Record<Signal, { hash: KeyHasher; turn: number }>> = {};
  readonly #listeners = new Set<() => void>();
  #table = new RoutingTable([]);
  /** The indexes of the backends that take data without a key. Such data need not wait for an ejected backend. */
  #usable: number[] = [];
  #state = '';

  /** `onUnsplit` is called for a request that is too large to split, and so goes whole to its first item's backend. */
  constructor(config: Routing, onUnsplit?: () => void) {
    this.#onUnsplit = onUnsplit;
    this.#config = config;
  }

  get destinations(): readonly string[] {
    return this.#table.backends;
  }

  /**
   * Sets the backends. When all are ejected, all are used, so that real requests also find the first one that recovers.
   */
  use(backends: readonly string[], ejected: ReadonlySet<string> = new Set()): void {
    const all = [...new Set(backends)].sort();
    const healthy = all.filter((backend) => !ejected.has(backend));
    const state = `${all} ${healthy}`;
    if (state === this.#state) return;
    this.#state = state;
    const usable = new Set(healthy.length > 0 ? healthy : all);
    const owners = this.#config.on_backend_failure === 'hold' ? all : [...usable];
    if (owners.join() !== this.destinations.join()) this.#table = new RoutingTable(owners);
    this.#usable = owners.flatMap((backend, index) => (usable.has(backend) ? index : []));
    for (const listener of this.#listeners) listener();
  }

  watch(listener: () => void): () => void {
    this.#listeners.add(listener);
    return () => this.#listeners.delete(listener);
  }

  route({ signal, bytes, items }: Pick<Batch, 'signal' | 'bytes' | 'items'>): RoutedItems[] {
    const table = this.#table;
    const { backends } = table;
    if (backends.length <= 1 || items === 0) return [{ destination: backends[0] ?? '', bytes, items }];
    const { routing_key, routing_attributes } = this.#config;
    this.#bySignal[signal] ??= { hash: hasherFor(signal, routing_key, routing_attributes), turn: 0 };
    const own = this.#bySignal[signal];
    const hashes = own.hash(signal, bytes, items);
    // A request's items without a key stay together, and such requests take turns.
    const keyless = hashes.includes(NO_KEY) ? this.#usable[own.turn++ % this.#usable.length] : 0;
    const backendOfItem = new Uint16Array(items);
    let [previous, owner] = [NO_KEY, keyless];
    for (let i = 0; i < items; i++) {
      if (hashes[i] !== previous) {
        previous = hashes[i];
        owner = previous === NO_KEY ? keyless : table.ownerOf(previous);
      }
      backendOfItem[i] = owner;
    }
    const shares = sharesOf(signal, bytes, backendOfItem, backends.length);
    if (!shares) {
      this.#onUnsplit?.();
      return [{ destination: backends[backendOfItem[0]], bytes, items }];
    }
    return shares.flatMap((part, index) => (part ? { destination: backends[index], ...part } : []));
  }
}
