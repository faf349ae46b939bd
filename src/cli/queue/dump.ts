// `sluice queue dump`: prints stored requests as OTLP/JSON.

import type { PartitionNames } from '../../engine/delivery/partition-name.ts';
import { BACKEND_KEY, headersOf, REASON_KEY } from '../../engine/delivery/stored-metadata.ts';
import { isHole } from '../../engine/queue/log-reader.ts';
import type { Entry } from '../../engine/queue/store.ts';
import { plainOf } from '../../otlp/gzip.ts';
import { toJson } from '../../otlp/json/write.ts';
import { counted, Progress, print, showTime } from './output.ts';
import { hasReason, type QueueFlags, selectWithNames } from './select.ts';

function detailsOf({ metadata, enqueuedAt }: Entry, names: PartitionNames): object {
  const headers = headersOf(metadata);
  return {
    enqueued: showTime(enqueuedAt),
    metadata: names.headers(headers),
    backend: names.backend(metadata[BACKEND_KEY]),
    reason: metadata[REASON_KEY] && names.reason(metadata[REASON_KEY], headers),
  };
}

export async function dump(flags: QueueFlags): Promise<boolean> {
  const { logs, names } = await selectWithNames(flags);
  const progress = new Progress('read', logs);
  let isWhole = true;
  for (const log of logs) {
    const { exporter, signal, store, shard } = log;
    for await (const entry of progress.walk(log)) {
      if (isHole(entry)) {
        isWhole = false;
        console.error(`sluice: ${log.folder}: left out ${counted(entry.to.items - entry.from.items, 'damaged item')}`);
      } else if (hasReason(entry, flags.reason)) {
        const request = toJson(entry.signal, plainOf(entry.payload)).toString();
        const details = flags.details && JSON.stringify({ exporter, signal, store, shard, ...detailsOf(entry, names) });
        await print(details ? `${details.slice(0, -1)},"request":${request}}` : request);
      }
    }
  }
  return isWhole;
}
