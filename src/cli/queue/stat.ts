// `sluice queue stat`: reads each selected log in full and describes it.
import { statSync } from 'node:fs';
import { join } from 'node:path';
import type { PartitionNames } from '../../engine/delivery/partition-name.ts';
import { headersOf, REASON_KEY } from '../../engine/delivery/stored-metadata.ts';
import { isHole } from '../../engine/queue/log-reader.ts';
import { isPlain, plainSize } from '../../otlp/payload.ts';
import { Holders, showHolder } from './holders.ts';
import { counted, Progress, print, showBytes, showTime } from './output.ts';
import { type QueueFlags, type SelectedLog, selectWithNames } from './select.ts';

/** Limits the distinct reasons that are listed, since a backend's messages may all differ. */
const MAX_REASONS = 20;

async function describe(log: SelectedLog, progress: Progress, names: PartitionNames) {
  const { exporter, signal, store, shard, folder, found } = log;
  const sums = { requests: 0, gzip_requests: 0, items: 0, bytes: 0, damaged_items: 0 };
  const reasons = new Map<string, number>();
  const holders = new Holders(names);
  let oldest: number | undefined;
  let newest: number | undefined;
  for await (const entry of progress.walk(log)) {
    if (isHole(entry)) {
      sums.damaged_items += entry.to.items - entry.from.items;
      continue;
    }
    sums.requests++;
    sums.gzip_requests += Number(!isPlain(entry.payload));
    sums.items += entry.items;
    sums.bytes += plainSize(entry.payload);
    oldest = Math.min(oldest ?? entry.enqueuedAt, entry.enqueuedAt);
    newest = Math.max(newest ?? 0, entry.enqueuedAt);
    holders.add(entry);
    if (entry.metadata[REASON_KEY] === undefined) continue;
    const given = names.reason(entry.metadata[REASON_KEY], headersOf(entry.metadata));
    const reason = reasons.has(given) || reasons.size < MAX_REASONS ? given : '(other reasons)';
    reasons.set(reason, (reasons.get(reason) ?? 0) + entry.items);
  }
  const sizes = found.segments.map(({ name }) => statSync(join(folder, name), { throwIfNoEntry: false })?.size ?? 0);
  return {
    exporter,
    signal,
    store,
    shard,
    folder,
    ...sums,
    segments: sizes.length,
    segment_bytes: sizes.reduce((sum, size) => sum + size, 0),
    oldest: showTime(oldest),
    newest: showTime(newest),
    reasons: [...reasons].map(([reason, items]) => ({ reason, items })).sort((a, b) => b.items - a.items),
    ...holders.summary(),
  };
}

export async function stat(flags: QueueFlags): Promise<boolean> {
  const { logs, names } = await selectWithNames(flags);
  const progress = new Progress('read', logs);
  let isEmpty = true;
  for (const log of logs) {
    const about = await describe(log, progress, names);
    if (about.requests + about.damaged_items === 0) continue;
    isEmpty = false;
    const lines = [
      `${about.exporter} ${about.signal} ${about.store}, shard ${about.shard}`,
      `folder    ${about.folder}`,
      `holds     ${counted(about.items, 'item')} in ${counted(about.requests, 'request')} (${about.gzip_requests} as gzip), ${showBytes(about.bytes)}`,
      `on disk   ${showBytes(about.segment_bytes)} in ${counted(about.segments, 'segment')}`,
      ...(about.oldest ? [`enqueued  ${about.oldest} to ${about.newest}`] : []),
      ...(about.damaged_items > 0 ? [`damaged   ${counted(about.damaged_items, 'item')}`] : []),
      ...about.reasons.map(({ reason, items }) => `reason    ${counted(items, 'item')}: ${JSON.stringify(reason)}`),
      ...about.holders.map((holder) => `holder    ${showHolder(holder)}`),
      ...(about.other_holders > 0 ? [`          and ${about.other_holders} more`] : []),
    ];
    await print(flags.json ? JSON.stringify(about) : lines.join('\n  '));
  }
  if (isEmpty && !flags.json) await print('Nothing is stored.');
  return true;
}
