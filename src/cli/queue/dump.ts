// `sluice queue dump`: prints stored requests as OTLP/JSON.
import { REASON_KEY } from '../../engine/delivery/dead-letters.ts';
import { isHole } from '../../engine/queue/log-reader.ts';
import { plainOf } from '../../otlp/gzip.ts';
import { toJson } from '../../otlp/json/write.ts';
import { counted, Progress, print, showTime } from './output.ts';
import { hasReason, type QueueFlags, rootsOf, selectLogs } from './select.ts';

export async function dump(flags: QueueFlags): Promise<boolean> {
  const logs = await selectLogs(await rootsOf(flags), flags);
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
        const { [REASON_KEY]: reason, ...metadata } = entry.metadata;
        const details = { exporter, signal, store, shard, enqueued: showTime(entry.enqueuedAt), metadata, reason };
        await print(flags.details ? `${JSON.stringify(details).slice(0, -1)},"request":${request}}` : request);
      }
    }
  }
  return isWhole;
}
