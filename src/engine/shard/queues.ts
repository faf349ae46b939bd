// Opens and closes a worker's queues, one for each exporter, signal and storage. They stay open across reloads.
import type { Context, Storage } from '../../contract/runtime.ts';
import type { Signal } from '../../otlp/signal.ts';
import { queueKey } from '../plan/plan.ts';
import { EntryCache } from '../queue/entry-cache.ts';
import { logEvents } from '../queue/log-events.ts';
import { Queue } from '../queue/queue.ts';
import { Quota, Use } from '../queue/quota.ts';
import { diskStoreFactory, memoryStoreFactory, type StoreFactory } from '../queue/store-factory.ts';

/**
 * Reports the items that a memory queue held when its worker died. The quota is in shared memory, so it still has the
 * count.
 */
function reportLoss({ log, metrics, id }: Context, signal: Signal, items: number): void {
  if (items === 0) return;
  metrics.counter('sluice_queue_lost_items', { exporter: id, data_type: signal }).value += items;
  log.error('A memory queue was lost with its shard; sending_queue::storage would have kept it', { signal, items });
}

const storesIn = (
  { fs, directory, segmentBytes }: Storage,
  exporter: Context,
  signal: Signal,
  cache: EntryCache,
): StoreFactory =>
  diskStoreFactory({
    fs,
    cache,
    root: directory,
    segmentBytes,
    signal,
    clock: exporter.clock,
    events: logEvents(exporter, signal),
    exporter: exporter.id,
    shard: exporter.thread.index,
    shards: exporter.thread.count,
  });

export class Queues {
  readonly #thread: number;
  readonly #cache = new EntryCache();
  readonly #open = new Map<string, { queue: Queue; factory: StoreFactory; exporter: Context; signal: Signal }>();

  constructor(thread: number) {
    this.#thread = thread;
  }

  async borrow(
    exporter: Context,
    signal: Signal,
    storage: string | undefined,
    quota: SharedArrayBuffer,
  ): Promise<Queue> {
    const key = queueKey(exporter.id, signal, storage);
    const open = this.#open.get(key);
    if (open) return open.queue;
    const factory = storage
      ? storesIn(exporter.extension<Storage>(storage), exporter, signal, this.#cache)
      : memoryStoreFactory;
    const own = new Quota(quota, this.#thread);
    if (!storage) reportLoss(exporter, signal, own.own(Use.items) + own.own(Use.parkedItems));
    const queue = await Queue.open(factory, own);
    this.#open.set(key, { queue, factory, exporter, signal });
    return queue;
  }

  /** Closes the queue with this `queueKey`, or all queues. */
  async close(only?: string): Promise<void> {
    const keys = only === undefined ? [...this.#open.keys()] : [only];
    const open = keys.flatMap((key) => this.#open.get(key) ?? []);
    for (const key of keys) this.#open.delete(key);
    for (const { queue, exporter, signal } of open) {
      const { items } = queue.backlog;
      if (items > 0 && queue.isPersistent)
        exporter.log.info('Undelivered data stays on disk for the next start', { signal, items });
      else if (items > 0)
        exporter.log.error('Undelivered data in a memory queue is lost; sending_queue::storage would keep it', {
          signal,
          items,
        });
    }
    await Promise.all(open.map(({ queue, factory }) => queue.close().finally(() => factory.close())));
  }
}
