// `sluice queue ls`: lists how much is queued, parked and dead-lettered, and whose it is.
import type { PartitionNames } from '../../engine/delivery/partition-name.ts';
import { isHole } from '../../engine/queue/log-reader.ts';
import { type Extent, extentOf, minus, NOTHING, plus } from '../../engine/queue/store.ts';
import { Holders, showHolder } from './holders.ts';
import { Progress, print, showBytes, showTime } from './output.ts';
import { type QueueFlags, type SelectedLog, selectWithNames } from './select.ts';

/** To stay quick, `ls` looks for holders in only this much of each log. `stat` reads it all. */
const SAMPLE: Pick<Extent, 'entries' | 'bytes'> = { entries: 100_000, bytes: 64 * 1024 * 1024 };

interface Row extends Pick<SelectedLog, 'exporter' | 'signal' | 'store'> {
  held: Extent;
  oldestAt: number | undefined;
  readonly holders: Holders | undefined;
  /** Whether the holders were counted in only a part of the data. */
  isSampled: boolean;
}

/** A row for each exporter, signal and kind of store, over all shards. With `names`, it counts the holders too. */
export async function summarise(logs: readonly SelectedLog[], names?: PartitionNames): Promise<Row[]> {
  const rows = new Map<string, Row>();
  const progress = new Progress('read', logs);
  for (const log of logs) {
    const { exporter, signal, store, found } = log;
    const key = JSON.stringify([exporter, signal, store]);
    const row = rows.get(key) ?? {
      exporter,
      signal,
      store,
      held: NOTHING,
      oldestAt: undefined,
      holders: names && new Holders(names),
      isSampled: false,
    };
    rows.set(key, row);
    // The log's running totals give the size without reading it all, unless entries were released out of order.
    const isExact = found.released.edges.length === 0;
    if (isExact) row.held = plus(row.held, minus(found.end, found.oldest));
    let read = NOTHING;
    for await (const entry of progress.walk(log)) {
      if (isHole(entry)) continue;
      row.oldestAt = Math.min(row.oldestAt ?? entry.enqueuedAt, entry.enqueuedAt);
      row.holders?.add(entry);
      read = plus(read, extentOf(entry));
      if (isExact && (!names || read.bytes >= SAMPLE.bytes || read.entries >= SAMPLE.entries)) break;
    }
    if (isExact) row.isSampled ||= read.entries < found.end.entries - found.oldest.entries;
    else row.held = plus(row.held, read);
  }
  return [...rows.values()].filter(({ store, held }) => store === 'queued' || held.entries > 0);
}

export async function printTable(rows: readonly Row[]): Promise<void> {
  const lines = [
    ['EXPORTER', 'SIGNAL', 'STORE', 'REQUESTS', 'ITEMS', 'SIZE', 'OLDEST'],
    ...rows.map(({ exporter, signal, store, held, oldestAt }) => [
      exporter,
      signal,
      store,
      String(held.entries),
      String(held.items),
      showBytes(held.bytes),
      showTime(oldestAt) ?? '-',
    ]),
  ];
  const widths = lines[0].map((_, column) => Math.max(...lines.map((line) => line[column].length)) + 2);
  for (const line of lines) await print(line.reduce((text, cell, at) => text + cell.padEnd(widths[at]), '').trimEnd());
}

async function printHolders({ exporter, signal, store, holders, isSampled }: Row): Promise<void> {
  const summary = holders?.summary();
  if (!summary?.holders.length) return;
  const scope = isSampled ? ' (in its oldest data; "sluice queue stat" reads it all)' : '';
  await print(`\nLargest holders of ${exporter} ${signal} ${store}${scope}:`);
  for (const holder of summary.holders) await print(`  ${showHolder(holder)}`);
  if (summary.other_holders > 0) await print(`  and ${summary.other_holders} more`);
}

export async function ls(flags: QueueFlags): Promise<boolean> {
  const { roots, logs, names } = await selectWithNames(flags);
  const rows = await summarise(logs, names);
  if (flags.json) {
    for (const { held, oldestAt, holders, isSampled, ...place } of rows) {
      const sizes = { requests: held.entries, items: held.items, bytes: held.bytes };
      await print(
        JSON.stringify({
          ...place,
          ...sizes,
          oldest: showTime(oldestAt),
          ...holders?.summary(),
          holders_sampled: isSampled,
        }),
      );
    }
  } else if (rows.length === 0) await print(`Nothing of that kind is stored in ${roots.join(', ')}.`);
  else {
    await printTable(rows);
    for (const row of rows) await printHolders(row);
  }
  return true;
}
