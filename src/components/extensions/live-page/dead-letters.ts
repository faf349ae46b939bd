// Why the dead letters on disk are there.

import { realFileSystem } from '../../../base/file-system.ts';
import type { Context, Storage } from '../../../contract/runtime.ts';
import { REASON_KEY } from '../../../engine/delivery/dead-letters.ts';
import type { Plan } from '../../../engine/plan/plan.ts';
import { DEAD_LOG, listLogsOf, logFolder } from '../../../engine/queue/layout.ts';
import { isHole } from '../../../engine/queue/log-reader.ts';
import { survey } from '../../../engine/queue/recovery.ts';
import { plainSize } from '../../../engine/queue/store.ts';
import { walk } from '../../../engine/queue/walk.ts';
import type { Signal } from '../../../otlp/signal.ts';
import type { DeadLetterRow } from './api.ts';
import type { Reading } from './readings.ts';

/** For each exporter and signal. This runs on the ingress thread, so it reads little, and seldom. */
const MAX_READ_BYTES = 16 * 1024 * 1024;
const MAX_REASONS = 12;
const READ_EVERY_MS = 3000;
const UNREAD = '(more; "sluice queue stat" reads them all)';

const fs = realFileSystem(false);

async function rowsOf(root: string, exporter: string, signal: Signal, total: number): Promise<DeadLetterRow[]> {
  const rows = new Map<string, DeadLetterRow>();
  let bytes = 0;
  for (const log of listLogsOf(fs, root, exporter, signal).filter(({ name }) => name === DEAD_LOG)) {
    const folder = logFolder(root, log);
    for await (const entry of walk(fs, folder, await survey(fs, folder))) {
      if (bytes > MAX_READ_BYTES) break;
      if (isHole(entry)) continue;
      bytes += plainSize(entry.payload);
      const reason = entry.metadata[REASON_KEY] ?? '';
      const { items = 0, newest = 0 } = rows.get(reason) ?? {};
      if (items > 0 || rows.size < MAX_REASONS)
        rows.set(reason, {
          exporter,
          signal,
          reason,
          items: items + entry.items,
          newest: Math.max(newest, entry.enqueuedAt),
        });
    }
  }
  const unread = total - [...rows.values()].reduce((sum, { items }) => sum + items, 0);
  return [...rows.values(), ...(unread > 0 ? [{ exporter, signal, reason: UNREAD, items: unread }] : [])];
}

/** Reads the stores only while someone looks, and only when their counts have changed. */
export class DeadLetterReasons {
  readonly #context: Context;
  #rows: Promise<DeadLetterRow[]> = Promise.resolve([]);
  #counts = '';
  #nextAt = 0;

  constructor(context: Context) {
    this.#context = context;
  }

  rows(plan: Plan, now: Reading): Promise<DeadLetterRow[]> {
    const stores = plan.exporters.flatMap(({ id, deliveries }) =>
      deliveries.flatMap(({ signal, settings: { queue } }) => {
        const read = (name: string): number => now.sum(name, { exporter: id, data_type: signal });
        const [items, written] = [read('sluice_dead_letters_items'), read('sluice_dead_letters_written_items')];
        return queue.storage && items > 0 ? { id, signal, items, written, storage: queue.storage } : [];
      }),
    );
    const counts = JSON.stringify(stores);
    if (counts === this.#counts || Date.now() < this.#nextAt) return this.#rows;
    this.#counts = counts;
    this.#nextAt = Number.POSITIVE_INFINITY;
    const reading = stores.map(async ({ id, signal, items, storage }) =>
      rowsOf(this.#context.extension<Storage>(storage).directory, id, signal, items).catch((error: Error) => [
        { exporter: id, signal, items, reason: `(the store cannot be read: ${error.message})` },
      ]),
    );
    this.#rows = Promise.all(reading)
      .then((rows) => rows.flat().sort((a, b) => b.items - a.items))
      .finally(() => {
        this.#nextAt = Date.now() + READ_EVERY_MS;
      });
    return this.#rows;
  }
}
