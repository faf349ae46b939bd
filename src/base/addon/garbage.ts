// Tunes V8's garbage collector. V8 decides when to collect from the size of the JavaScript heap, but our heap is small
// and most of our garbage is buffers outside it. By default V8 then collects the whole heap several times a second,
// which was measured at a tenth of all CPU.
import { getHeapSpaceStatistics, getHeapStatistics, setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';

const COLLECT_EVERY_BYTES = 16 * 1024 * 1024;

let gc: ((options?: { type: 'minor' }) => void) | undefined;
let uncollected = 0;

/**
 * Lets each heap grow further between collections, since the buffers of requests in flight count against its limit.
 * This applies to the whole process. Call it after start-up: once a V8 flag has changed, Node can no longer use the
 * cached code of its own modules.
 */
export function tuneGarbageCollector(): void {
  setFlagsFromString('--heap-growing-percent=250');
  // After one large view, V8 would make the objects of all later views in the old generation, at three times the cost.
  setFlagsFromString('--no-allocation-site-pretenuring');
}

/**
 * Counts the bytes of socket chunks that are no longer needed, and runs a cheap minor collection after every 16 MiB.
 * Node allocated these chunks, so we cannot free them (see otlp/lease.ts). A thread that only moves bytes creates too
 * few objects to trigger a minor collection in time by itself.
 */
export function discarded(bytes: number): void {
  uncollected += bytes;
  if (uncollected < COLLECT_EVERY_BYTES) return;
  uncollected = 0;
  collectGarbage('minor');
}

/** Runs V8's collector now: on the young generation alone, or on the whole heap. */
export function collectGarbage(extent: 'minor' | 'major'): void {
  if (!gc) {
    // The flag only affects contexts that are made after it is set.
    setFlagsFromString('--expose-gc');
    gc = runInNewContext('gc');
  }
  if (extent === 'minor') gc?.({ type: 'minor' });
  else gc?.();
}

const MAX_GROWTH_BYTES = 16 * 1024 * 1024;
let leastBytes = Number.POSITIVE_INFINITY;

function usedBytes(): number {
  const { used_heap_size, external_memory } = getHeapStatistics();
  return used_heap_size + external_memory;
}

/**
 * Collects if this thread's heap and buffers have grown by 16 MiB. Call it between steps that leave large strings and
 * buffers behind, which V8 would let pile up to several times that.
 */
export function collectIfGrown(): void {
  const used = usedBytes();
  leastBytes = Math.min(leastBytes, used);
  if (used - leastBytes < MAX_GROWTH_BYTES) return;
  // V8 frees dead buffers in the background. The minor collection waits for that to end.
  collectGarbage('major');
  collectGarbage('minor');
  leastBytes = usedBytes();
}

/** Above this, we spend CPU to give memory back sooner. Ordinary traffic stays below it. */
export const HIGH_RSS_BYTES = 200 * 1024 * 1024;
const MAX_DEAD_BUFFER_BYTES = 8 * 1024 * 1024;
let leastBufferBytes = Number.POSITIVE_INFINITY;

/** V8 lets 64 MiB of dead buffers pile up on each thread. While the process is large, this collects them sooner. */
function limitDeadBuffers(): void {
  const used = getHeapStatistics().external_memory;
  leastBufferBytes = Math.min(leastBufferBytes, used);
  if (used - leastBufferBytes < Math.max(MAX_DEAD_BUFFER_BYTES, leastBufferBytes / 8)) return;
  if (process.memoryUsage.rss() < HIGH_RSS_BYTES) return;
  collectGarbage('major');
  collectGarbage('minor');
  leastBufferBytes = getHeapStatistics().external_memory;
}

let liveOldBytes = 0;

/**
 * Collects if this thread's old generation has grown by 16 MiB and by a quarter. Call it a few times a second. The
 * growth that `tuneGarbageCollector` allows is little for a small heap, but too much for one with many tenants in it.
 * It also limits the thread's dead buffers.
 */
export function limitHeapGrowth(): void {
  limitDeadBuffers();
  const oldBytes = (): number =>
    getHeapSpaceStatistics().find(({ space_name }) => space_name === 'old_space')?.space_used_size ?? 0;
  const used = oldBytes();
  liveOldBytes = Math.min(liveOldBytes || used, used);
  if (used - liveOldBytes < Math.max(MAX_GROWTH_BYTES, liveOldBytes / 4)) return;
  collectGarbage('major');
  liveOldBytes = oldBytes();
}
