// Opens the stores of one exporter and signal for one thread: in memory, or as logs under a storage's directory.
import type { Clock } from '../../base/clock.ts';
import type { FileSystem } from '../../base/file-system.ts';
import type { Signal } from '../../otlp/signal.ts';
import { DiskLog } from './disk-log.ts';
import { EntryCache } from './entry-cache.ts';
import { DEAD_LOG, listLogsOf, logFolder, MAIN_LOG } from './layout.ts';
import type { LogEvents } from './log-events.ts';
import { MemoryStore } from './memory-store.ts';
import { Removals } from './removals.ts';
import type { Store } from './store.ts';

/** Where one thread keeps the stores of one exporter and signal. */
export interface StoreFactory {
  readonly isPersistent: boolean;
  /** Opens or makes one of this thread's stores. */
  open(name: string): Promise<Store>;
  /** Opens what earlier runs left to this thread, beside its own main log and dead letters. */
  openLeftovers(): Promise<Leftover[]>;
  /** Called after the stores are closed. Stops trying to remove those whose `destroy` failed. */
  close(): Promise<void>;
}

export interface Leftover {
  readonly name: string;
  readonly store: Store;
  /** From a shard that no longer exists. */
  readonly isAdopted: boolean;
}

export const memoryStoreFactory: StoreFactory = {
  isPersistent: false,
  open: async () => new MemoryStore(),
  openLeftovers: async () => [],
  close: async () => {},
};

export interface DiskStoreOptions {
  readonly fs: FileSystem;
  readonly clock: Clock;
  readonly events: LogEvents;
  /** The cache that the thread's logs share. Without it, the logs of this factory share one. */
  readonly cache?: EntryCache;
  readonly root: string;
  readonly segmentBytes: number;
  readonly exporter: string;
  readonly signal: Signal;
  /** This thread's number among the `shards` that run the exporter. */
  readonly shard: number;
  readonly shards: number;
}

const KIB = 1024;
const MIB = 1024 * KIB;

// There can be many parking logs, so each reads little at a time. Dead letters are read only to be dropped.
function sizesOf(
  name: string,
  segmentBytes: number,
): { cachesAppends: boolean; readBytes: number; spareBytes?: number } {
  if (name === MAIN_LOG) return { cachesAppends: true, readBytes: MIB };
  if (name === DEAD_LOG) return { cachesAppends: false, readBytes: 64 * KIB, spareBytes: Math.min(MIB, segmentBytes) };
  return { cachesAppends: true, readBytes: 256 * KIB };
}

export function diskStoreFactory(options: DiskStoreOptions): StoreFactory {
  const { fs, root, exporter, signal, shard, shards } = options;
  const cache = options.cache ?? new EntryCache();
  const removals = new Removals(options.clock);
  const open = async (name: string, owner = shard): Promise<Store> => {
    const folder = logFolder(root, { exporter, signal, shard: owner, name });
    await removals.cancel(folder);
    return DiskLog.open({ ...options, ...sizesOf(name, options.segmentBytes), cache, removals, folder });
  };

  return {
    isPersistent: true,
    open,
    close: () => removals.cancelAll(),
    async openLeftovers() {
      const leftovers: Leftover[] = [];
      for (const log of listLogsOf(fs, root, exporter, signal)) {
        const isAdopted = log.shard !== shard;
        if (log.shard % shards !== shard || (!isAdopted && [MAIN_LOG, DEAD_LOG].includes(log.name))) continue;
        leftovers.push({ name: log.name, store: await open(log.name, log.shard), isAdopted });
      }
      return leftovers;
    },
  };
}
