import type { Context } from '../../contract/runtime.ts';
import type { Signal } from '../../otlp/signal.ts';
import type { Extent } from './store.ts';

export interface LogEvents {
  lost(folder: string, extent: Extent, savedCopies: string[]): void;
  /** Each is tried again: a write with the next entry, and the others after a second. */
  failed(folder: string, action: 'read' | 'write' | 'checkpoint' | 'clean', error: Error): void;
  recovered(folder: string, found: { backlog: Extent; tornBytes: number; hadCheckpoint: boolean }): void;
  synced(elapsedMs: number): void;
  /** Someone else has deleted files of an open log. */
  deleted?(folder: string): void;
}

const FAILURES = {
  read: 'The queue could not be read, and will be tried again',
  write: 'The queue could not be written, so data is refused until it can',
  checkpoint: "The queue's checkpoint could not be synced, and will be tried again",
  clean: 'Delivered queue files could not be removed',
} as const;

/** What happens in an exporter's logs, as its log lines and counters. */
export function logEvents({ log, metrics, id }: Context, signal: Signal): LogEvents {
  const labels = { exporter: id, data_type: signal };
  const lostItems = metrics.counter('sluice_queue_lost_items', labels);
  const diskErrors = metrics.counter('sluice_queue_disk_errors', labels);
  const syncs = metrics.histogram('sluice_queue_sync_duration_seconds', labels);
  return {
    lost(folder, extent, savedCopies) {
      lostItems.value += extent.items;
      log.error('Queued data is damaged and lost; what follows it is delivered', {
        folder,
        requests: extent.entries,
        items: extent.items,
        set_aside: savedCopies.join(', ') || undefined,
      });
    },
    failed(folder, action, error) {
      diskErrors.value++;
      log.error(FAILURES[action], { folder, error: error.message });
    },
    recovered(folder, { backlog, tornBytes, hadCheckpoint }) {
      if (!hadCheckpoint)
        log.warn('The checkpoint is missing or damaged, so some data may be delivered twice', { folder });
      if (tornBytes > 0)
        log.info('An unfinished write was cut off; it was never acknowledged', { folder, bytes: tornBytes });
      if (backlog.entries > 0) log.info('Found queued data', { folder, items: backlog.items, bytes: backlog.bytes });
    },
    deleted(folder) {
      diskErrors.value++;
      log.error('Queue files were deleted while in use; new ones are made, and any lost data is counted', { folder });
    },
    synced: (elapsedMs) => syncs.observe(elapsedMs / 1000),
  };
}
