// `sluice queue ls`: lists how much is queued, parked and dead-lettered.
import { isHole } from '../../engine/queue/log-reader.ts';
import { type Extent, extentOf, minus, NOTHING, plus } from '../../engine/queue/store.ts';
import { Progress, print, showBytes, showTime } from './output.ts';
import { type QueueFlags, rootsOf, type SelectedLog, selectLogs } from './select.ts';

interface Row extends Pick<SelectedLog, 'exporter' | 'signal' | 'store'> {
  held: Extent;
  oldestAt: number | undefined;
}

/** A row for each exporter, signal and kind of store, over all shards. */
export async function summarise(logs: readonly SelectedLog[]): Promise<Row[]> {
  const rows = new Map<string, Row>();
  const progress = new Progress('read', logs);
  for (const log of logs) {
    const { exporter, signal, store, found } = log;
    const key = JSON.stringify([exporter, signal, store]);
    const row = rows.get(key) ?? { exporter, signal, store, held: NOTHING, oldestAt: undefined };
    rows.set(key, row);
    // The log's running totals give the size without reading it all, unless entries were released out of order.
    const isExact = found.released.edges.length === 0;
    if (isExact) row.held = plus(row.held, minus(found.end, found.oldest));
    for await (const entry of progress.walk(log)) {
      if (isHole(entry)) continue;
      row.oldestAt = Math.min(row.oldestAt ?? entry.enqueuedAt, entry.enqueuedAt);
      if (isExact) break;
      row.held = plus(row.held, extentOf(entry));
    }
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

export async function ls(flags: QueueFlags): Promise<boolean> {
  const roots = await rootsOf(flags);
  const rows = await summarise(await selectLogs(roots, flags));
  if (flags.json) {
    for (const { held, oldestAt, ...names } of rows) {
      const sizes = { requests: held.entries, items: held.items, bytes: held.bytes };
      await print(JSON.stringify({ ...names, ...sizes, oldest: showTime(oldestAt) }));
    }
  } else if (rows.length === 0) await print(`Nothing of that kind is stored in ${roots.join(', ')}.`);
  else await printTable(rows);
  return true;
}
