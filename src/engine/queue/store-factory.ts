// Opens the stores of one exporter and signal for one thread: in memory, or as logs under a storage's directory.
import type { Clock } from '../../base/clock.ts';
import type { FileSystem } from '../../base/file-system.ts';
import type { Signal } from '../../otlp/signal.ts';
import { DiskLog, type LogEvents } from './disk-log.ts';
import { DEAD_LOG, listLogsOf, logFolder, MAIN_LOG } from './layout.ts';
import { MemoryStore } from './memory-store.ts';
import type { Store } from './store.ts';

/** Where one thread keeps the stores of one exporter and signal. */
export interface StoreFactory {
  readonly isPersistent: boolean;
  /** Opens or makes one of this thread's stores. */
  open(name: string): Promise<Store>;
  /** Opens what earlier runs left to this thread, beside its own main log and dead letters. */
  openLeftovers(): Promise<Leftover[]>;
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
};

export interface DiskStoreOptions {
  readonly fs: FileSystem;
  readonly clock: Clock;
  readonly events: LogEvents;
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

// There can be many parking logs, so they get little memory each. Dead letters are read only to be dropped.
function sizesOf(name: string, segmentBytes: number): { cacheBytes: number; readBytes: number; spareBytes?: number } {
  if (name === MAIN_LOG) return { cacheBytes: 8 * MIB, readBytes: MIB };
  if (name === DEAD_LOG) return { cacheBytes: 0, readBytes: 64 * KIB, spareBytes: Math.min(MIB, segmentBytes) };
  return { cacheBytes: 128 * KIB, readBytes: 256 * KIB };
}

export function diskStoreFactory(options: DiskStoreOptions): StoreFactory {
  const { fs, root, exporter, signal, shard, shards } = options;
  const open = (name: string, owner = shard): Promise<Store> =>
    DiskLog.open({
      ...options,
      ...sizesOf(name, options.segmentBytes),
      folder: logFolder(root, { exporter, signal, shard: owner, name }),
    });

  return {
    isPersistent: true,
    open,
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
