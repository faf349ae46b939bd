// Sets the limits of this worker's views from the config, and reports the items that they make a stream lose.
import { collectIfGrown } from '../../base/addon/garbage.ts';
import { setViewLimits } from '../../otlp/view/allowance.ts';
import type { Host } from '../host.ts';
import type { ShardingConfig } from '../plan/service-config.ts';

/** With the defaults a view may hold 21 MiB, which is enough to read the largest body that a request can have. */
const SHARE_OF_REQUEST_MEMORY = 0.27;
const SHARE_OF_HEARTBEAT_TIMEOUT = 1 / 3;

/**
 * Returns a function that collects garbage in the next turn, if there is much. The objects of a large view outlive the
 * young generation, and V8 would let the heap grow to several times their size before it collected them.
 */
function garbageLimiter(): () => void {
  // Measures the memory that later growth is counted from.
  collectIfGrown();
  let isDue = false;
  const check = (): void => {
    isDue = false;
    collectIfGrown();
  };
  return () => {
    if (!isDue) setImmediate(check);
    isDue = true;
  };
}

export function limitViews(sharding: ShardingConfig, { log, metrics }: Host): void {
  setViewLimits({
    maxBytes: sharding.max_request_memory_mib * 1024 * 1024 * SHARE_OF_REQUEST_MEMORY,
    maxMs: sharding.heartbeat_timeout * SHARE_OF_HEARTBEAT_TIMEOUT,
    dropped(signal, items, reason) {
      metrics.counter('sluice_oversized_items', { data_type: signal }).value += items;
      log.warn('Records of a stream are dropped, because its sender cannot be refused', { reason });
    },
    wasHeavy: garbageLimiter(),
  });
}
