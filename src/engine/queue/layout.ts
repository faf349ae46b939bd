// Where logs live under a file_storage directory:
//
//   queues/<exporter ID>/<signal>/<shard>/log/              what is waiting to be sent
//                                        /parked-<hash>/    the share of one stuck backend or tenant
//                                        /parked-0/, -1/    shared by further ones; rejected data that is kept
//                                        /dead/             dead letters
import { createHash } from 'node:crypto';
import { join } from 'node:path';
import type { FileSystem } from '../../base/file-system.ts';
import { SIGNALS, type Signal } from '../../otlp/signal.ts';

export const QUEUES_FOLDER = 'queues';
export const MAIN_LOG = 'log';
export const DEAD_LOG = 'dead';

export const parkingLogName = (partitionKey: string): string =>
  `parked-${createHash('sha256').update(partitionKey).digest('hex').slice(0, 24)}`;

/** The parking log of all the stuck partitions that did not get one of their own. */
export const SHARED_PARKING_LOG = 'parked-0';
/** Rejected data for which the dead-letter store had no room. */
export const KEPT_LOG = 'parked-1';

export interface LogAddress {
  readonly exporter: string;
  readonly signal: Signal;
  readonly shard: number;
  readonly name: string;
}

export const logFolder = (root: string, log: LogAddress): string =>
  join(root, QUEUES_FOLDER, encodeURIComponent(log.exporter), log.signal, String(log.shard), log.name);

export function listLogsOf(fs: FileSystem, root: string, exporter: string, signal: Signal): LogAddress[] {
  const folder = join(root, QUEUES_FOLDER, encodeURIComponent(exporter), signal);
  return fs
    .list(folder)
    .filter((shard) => /^(0|[1-9]\d*)$/.test(shard))
    .flatMap((shard) =>
      fs
        .list(join(folder, shard))
        .filter((name) => /^(log|dead|parked-[0-9a-f]+)$/.test(name))
        .map((name) => ({ exporter, signal, shard: Number(shard), name })),
    )
    .sort((a, b) => a.shard - b.shard || a.name.localeCompare(b.name));
}

export function listLogs(fs: FileSystem, root: string): LogAddress[] {
  return fs
    .list(join(root, QUEUES_FOLDER))
    .sort()
    .flatMap((name) => {
      try {
        return SIGNALS.flatMap((signal) => listLogsOf(fs, root, decodeURIComponent(name), signal));
      } catch (error) {
        if (error instanceof URIError) return [];
        throw error;
      }
    });
}
