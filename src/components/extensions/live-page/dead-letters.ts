// Counts the dead letters on disk by their reason, for the live page's table.

import type { GatewayState } from '../../../contract/gateway.ts';
import type { Signal } from '../../../otlp/signal.ts';
import type { DeadLetterRow } from './api.ts';
import type { MetricsSnapshot } from './snapshots.ts';

/**
 * The most bytes read for each exporter and signal. This runs on the ingress thread, so it reads little, and seldom.
 */
const MAX_READ_BYTES = 16 * 1024 * 1024;
const MAX_REASONS = 12;
const READ_EVERY_MS = 3000;
const UNREAD = '(more; "sluice queue stat" reads them all)';

async function rowsOf(
  gateway: GatewayState,
  exporter: string,
  signal: Signal,
  total: number,
): Promise<DeadLetterRow[]> {
  const rows = new Map<string, DeadLetterRow>();
  let bytes = 0;
  for await (const letter of gateway.deadLetters(exporter, signal)) {
    if (bytes > MAX_READ_BYTES) break;
    bytes += letter.bytes;
    const { reason } = letter;
    const { items = 0, newest = 0 } = rows.get(reason) ?? {};
    if (items > 0 || rows.size < MAX_REASONS)
      rows.set(reason, {
        exporter,
        signal,
        reason,
        items: items + letter.items,
        newest: Math.max(newest, letter.enqueuedAt),
      });
  }
  const unread = total - [...rows.values()].reduce((sum, { items }) => sum + items, 0);
  return [...rows.values(), ...(unread > 0 ? [{ exporter, signal, reason: UNREAD, items: unread }] : [])];
}

/** Reads the dead-letter stores only when the page's state is requested, and only if their counts have changed. */
export class DeadLetterReasons {
  readonly #gateway: GatewayState;
  #rows: Promise<DeadLetterRow[]> = Promise.resolve([]);
  #counts = '';
  #nextAt = 0;

  constructor(gateway: GatewayState) {
    this.#gateway = gateway;
  }

  rows(now: MetricsSnapshot): Promise<DeadLetterRow[]> {
    const stores = this.#gateway.layout().exporters.flatMap(({ id, deliveries }) =>
      deliveries.flatMap(({ signal, settings: { queue } }) => {
        const read = (name: string): number => now.sum(name, { exporter: id, data_type: signal });
        const [items, written] = [read('sluice_dead_letters_items'), read('sluice_dead_letters_written_items')];
        return queue.storage && items > 0 ? { id, signal, items, written } : [];
      }),
    );
    const counts = JSON.stringify(stores);
    if (counts === this.#counts || Date.now() < this.#nextAt) return this.#rows;
    this.#counts = counts;
    this.#nextAt = Number.POSITIVE_INFINITY;
    const reading = stores.map(async ({ id, signal, items }) =>
      rowsOf(this.#gateway, id, signal, items).catch((error: Error) => [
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
