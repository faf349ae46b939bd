// Lets the main thread read the queues on disk. It never writes, since the shards own them and may be writing.

import type { DeadLetter } from '../../contract/gateway.ts';
import type { Storage } from '../../contract/runtime.ts';
import { plainSize } from '../../otlp/payload.ts';
import type { Signal } from '../../otlp/signal.ts';
import { PartitionNames } from '../delivery/partition-name.ts';
import { headersOf, REASON_KEY } from '../delivery/stored-metadata.ts';
import type { Plan } from '../plan/plan.ts';
import { DEAD_LOG, listLogs, listLogsOf, logFolder } from '../queue/layout.ts';
import { isHole } from '../queue/log-reader.ts';
import { survey } from '../queue/recovery.ts';
import { storedRuns } from '../queue/stored-runs.ts';
import { walk } from '../queue/walk.ts';

/** Warns of each queue that holds data but that no exporter of the config reads. The queue is kept. */
export async function reportUnreadQueues(
  storage: Storage,
  isRead: (exporter: string, signal: Signal) => boolean,
): Promise<void> {
  const { fs, directory } = storage;
  for (const log of listLogs(fs, directory)) {
    if (log.name === DEAD_LOG || isRead(log.exporter, log.signal)) continue;
    const folder = logFolder(directory, log);
    const runs = await storedRuns(fs, folder, await survey(fs, folder));
    if (runs.length === 0) continue;
    const items = runs.reduce((sum, { from, to }) => sum + to.position.items - from.position.items, 0);
    const fields = { exporter: log.exporter, signal: log.signal, items, folder };
    storage.log.unsampled().warn('A queue has data, but its exporter is no longer in the config; it is kept', fields);
  }
}

/** Names for stored data. Without a plan, a credential is known only by its header's name and by its form. */
export function namesFor(plan: Plan | undefined): PartitionNames {
  const deliveries = plan?.exporters.flatMap((exporter) => exporter.deliveries) ?? [];
  const all = deliveries.flatMap(({ settings }) => settings.credentials ?? []);
  return new PartitionNames({
    forwarded: all.flatMap(({ forwarded }) => forwarded),
    configured: all.flatMap(({ configured }) => configured),
  });
}

export async function* readDeadLetters(
  storage: Storage | undefined,
  exporter: string,
  signal: Signal,
  names: PartitionNames,
): AsyncGenerator<DeadLetter> {
  if (!storage) return;
  const { fs, directory } = storage;
  for (const log of listLogsOf(fs, directory, exporter, signal).filter(({ name }) => name === DEAD_LOG)) {
    const folder = logFolder(directory, log);
    for await (const entry of walk(fs, folder, await survey(fs, folder))) {
      if (isHole(entry)) continue;
      const { metadata, items, payload, enqueuedAt } = entry;
      yield {
        reason: names.reason(metadata[REASON_KEY] ?? '', headersOf(metadata)),
        items,
        bytes: plainSize(payload),
        enqueuedAt,
      };
    }
  }
}
