// An exporter's sending queue on one thread. It is made of stores: the main one, parking stores and dead letters.
import { DEAD_LOG, MAIN_LOG } from './layout.ts';
import { type Quota, Use } from './quota.ts';
import { type Extent, minus, NOTHING, plus, type Store } from './store.ts';
import type { StoreFactory } from './store-factory.ts';

const sum = (stores: Iterable<Store>): Extent => {
  let total = NOTHING;
  for (const store of stores) total = plus(total, store.backlog);
  return total;
};

/**
 * All that one thread holds for one exporter and signal. It belongs to the service and outlives the graph that reads
 * it, so a new graph can take over where the last one stopped.
 */
export class Queue {
  readonly isPersistent: boolean;
  readonly quota: Quota;
  readonly main: Store;
  /** Main logs of shards that no longer exist. They are only drained. */
  readonly adopted = new Set<Store>();
  readonly parked = new Map<string, Store>();
  /** The last one takes new dead letters. A memory queue has none. */
  readonly dead: Store[] = [];
  /** What is on its way to a parking store. It is in two stores until it is synced there, and must count once. */
  moving: Extent = NOTHING;
  readonly #factory: StoreFactory;
  readonly #opening = new Map<string, Promise<Store>>();
  readonly #deleting = new Map<string, Promise<void>>();

  private constructor(factory: StoreFactory, quota: Quota, main: Store) {
    this.#factory = factory;
    this.isPersistent = factory.isPersistent;
    this.quota = quota;
    this.main = main;
  }

  static async open(factory: StoreFactory, quota: Quota): Promise<Queue> {
    const queue = new Queue(factory, quota, await factory.open(MAIN_LOG));
    for (const [index, { name, store, isAdopted }] of (await factory.openLeftovers()).entries()) {
      if (store.backlog.entries === 0) await store.destroy();
      else if (name === MAIN_LOG) queue.adopted.add(store);
      else if (name === DEAD_LOG) queue.dead.push(store);
      else queue.parked.set(isAdopted ? `${name}.${index}` : name, store);
    }
    if (factory.isPersistent) queue.dead.push(await factory.open(DEAD_LOG));
    queue.publish();
    return queue;
  }

  /** All that this thread has left to send. */
  get backlog(): Extent {
    return sum([this.main, ...this.adopted, ...this.parked.values()]);
  }

  /** Writes how much this thread holds to the shared quota, where the other threads read it. */
  publish(): void {
    const parked = this.parked.size === 0 ? NOTHING : minus(sum(this.parked.values()), this.moving);
    const waiting = plus(plus(this.main.backlog, parked), sum(this.adopted));
    const dead = sum(this.dead);
    this.quota.set(Use.entries, waiting.entries);
    this.quota.set(Use.items, waiting.items);
    this.quota.set(Use.bytes, waiting.bytes);
    this.quota.set(Use.parkedEntries, parked.entries);
    this.quota.set(Use.parkedItems, parked.items);
    this.quota.set(Use.parkedBytes, parked.bytes);
    this.quota.set(Use.deadItems, dead.items);
    this.quota.set(Use.deadBytes, dead.bytes);
    if (this.isPersistent) return;
    let overheadBytes = this.main.overheadBytes ?? 0;
    for (const store of this.parked.values()) overheadBytes += store.overheadBytes ?? 0;
    this.quota.set(Use.overheadBytes, overheadBytes);
  }

  /** During a reload, the old and the new dispatcher may both ask for a store. Its folder must get only one writer. */
  openParking(name: string): Promise<Store> {
    const opening = this.#opening.get(name) ?? this.#openParking(name).finally(() => this.#opening.delete(name));
    this.#opening.set(name, opening);
    return opening;
  }

  /** Removes a drained parking log or adopted log. */
  retire(store: Store): void {
    this.adopted.delete(store);
    const name = [...this.parked].find(([, parked]) => parked === store)?.[0] ?? `adopted.${this.adopted.size}`;
    this.parked.delete(name);
    this.#deleting.set(
      name,
      store.destroy().finally(() => this.#deleting.delete(name)),
    );
  }

  async close(): Promise<void> {
    const stores = [this.main, ...this.adopted, ...this.parked.values(), ...this.dead];
    await Promise.all([...stores.map((store) => store.close()), ...this.#deleting.values()]);
  }

  async #openParking(name: string): Promise<Store> {
    // An earlier store of this name may still be deleting the folder.
    await this.#deleting.get(name);
    const store = this.parked.get(name) ?? (await this.#factory.open(name));
    this.parked.set(name, store);
    return store;
  }
}
