import { resolve } from 'node:path';
import { realFileSystem } from '../../../base/file-system.ts';
import type { CreateExtension, StateStorage, Storage } from '../../../contract/runtime.ts';
import { DEAD_LOG, listLogs, logFolder } from '../../../engine/queue/layout.ts';
import { logEvents } from '../../../engine/queue/log-events.ts';
import { survey } from '../../../engine/queue/recovery.ts';
import { diskShelf } from '../../../engine/queue/store-factory.ts';
import { claimDirectory } from './claim.ts';
import type { Config } from './definition.ts';
import { fileState } from './state.ts';

export const create: CreateExtension<Config, Storage & StateStorage> = (config, context) => {
  const root = resolve(config.directory);
  const fs = realFileSystem(config.fsync);
  let unlock: (() => void) | undefined;

  return {
    directory: root,
    async start() {
      // Descriptors close with the worker that opened them, so the lock is the main thread's.
      if (context.thread.role === 'main') unlock = await claimDirectory(root, config, fs);
    },
    stop: () => unlock?.(),
    state: (owner) => fileState(fs, root, owner),
    shelf: (exporter, signal) =>
      diskShelf({
        fs,
        root,
        signal,
        clock: exporter.clock,
        events: logEvents(exporter, signal),
        segmentBytes: config.segment_size,
        exporter: exporter.id,
        shard: exporter.thread.index,
        shards: exporter.thread.count,
      }),
    async reportUnread(isRead) {
      for (const log of listLogs(fs, root)) {
        if (log.name === DEAD_LOG || isRead(log.exporter, log.signal)) continue;
        const folder = logFolder(root, log);
        const { oldest, end } = await survey(fs, folder);
        if (end.entries === oldest.entries) continue;
        const fields = { exporter: log.exporter, signal: log.signal, items: end.items - oldest.items, folder };
        context.log
          .unsampled()
          .warn('A queue has data, but its exporter is no longer in the config; it is kept', fields);
      }
    },
  };
};
