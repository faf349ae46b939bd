// `sluice queue replay`: sends stored requests, by default the dead letters, to an exporter.
import { systemClock } from '../../base/clock.ts';
import { withSuggestion } from '../../base/nearest.ts';
import type { PartitionNames } from '../../engine/delivery/partition-name.ts';
import { headersOf, withReason } from '../../engine/delivery/stored-metadata.ts';
import { namesFor } from '../../engine/main/stored-queues.ts';
import type { Plan } from '../../engine/plan/plan.ts';
import { DiskLog } from '../../engine/queue/disk-log.ts';
import type { LogEntry } from '../../engine/queue/format.ts';
import { isHole } from '../../engine/queue/log-reader.ts';
import { plainSize } from '../../otlp/payload.ts';
import { isRetryable } from '../../otlp/refusal.ts';
import { readConfig } from '../read-config.ts';
import { counted, Progress, print } from './output.ts';
import { disk, hasReason, lockAll, type QueueFlags, rootsOf, type SelectedLog, selectLogs } from './select.ts';
import { type Send, Senders } from './sender.ts';

const MIB = 1024 * 1024;
/** The most that a replay holds in memory, and sends, at one time. */
const GROUP = { requests: 32, bytes: 16 * MIB };

/** A log that is being replayed. */
interface ReplaySource {
  entries(): AsyncGenerator<LogEntry>;
  /** Finishes an entry. If it was not delivered, `kept` is the entry to store in its place. */
  settle(entry: LogEntry, kept: LogEntry | undefined): Promise<void>;
  close(): Promise<void>;
}

const warnOfDamage = (folder: string, items: number): void =>
  console.error(`sluice: ${folder}: stepped over ${counted(items, 'damaged item')}`);

const readOnlySource = (log: SelectedLog, progress: Progress): ReplaySource => ({
  async *entries() {
    for await (const found of progress.walk(log)) {
      if (isHole(found)) warnOfDamage(log.folder, found.to.items - found.from.items);
      else yield found;
    }
  },
  settle: async () => {},
  close: async () => {},
});

/**
 * Reads a log and removes what is delivered. An entry that is kept is appended to the log again, so that all the space
 * and quota before it can be freed.
 */
async function consumingSource({ root, folder, found }: SelectedLog, progress: Progress): Promise<ReplaySource> {
  let failure: Error | undefined;
  const log = await DiskLog.open({
    fs: disk,
    root,
    folder,
    clock: systemClock,
    segmentBytes: 16 * MIB,
    cachesAppends: false,
    readBytes: MIB,
    events: {
      lost: (_, { items }) => warnOfDamage(folder, items),
      failed(_, action, error) {
        failure = new Error(`cannot ${action} ${folder}: ${error.message}`);
      },
      recovered() {},
      synced() {},
    },
  });
  return {
    async *entries() {
      while (log.hasUnread) {
        const entry = log.next() as LogEntry | undefined;
        if (failure) throw failure;
        if (!entry) await new Promise<void>((resolve) => Object.assign(log, { onChange: resolve }));
        else if (entry.before.entries >= found.end.entries) return;
        else {
          progress.advance(plainSize(entry.payload));
          yield entry;
        }
      }
    },
    async settle(entry, kept) {
      const error = kept && (await new Promise<Error | undefined>((resolve) => log.append(kept, resolve)));
      if (error) throw failure ?? error;
      log.release(entry);
    },
    close: () => log.close(),
  };
}

async function* inGroups(entries: AsyncIterable<LogEntry>): AsyncGenerator<LogEntry[]> {
  let [group, bytes] = [[] as LogEntry[], 0];
  for await (const entry of entries) {
    bytes += plainSize(entry.payload);
    if (group.push(entry) < GROUP.requests && bytes < GROUP.bytes) continue;
    yield group;
    [group, bytes] = [[], 0];
  }
  if (group.length > 0) yield group;
}

interface Tally {
  delivered: number;
  refused: number;
  /** The reason of a retryable refusal. It means that the backend is unavailable, so the replay stops. */
  outage?: string;
}

async function replayLog(
  source: ReplaySource,
  { send, names }: { send: Send; names: PartitionNames },
  flags: QueueFlags,
  tally: Tally,
): Promise<void> {
  const replayOne = async (entry: LogEntry): Promise<void> => {
    if (!hasReason(entry, flags.reason)) return source.settle(entry, entry);
    const refusal = await send(entry);
    tally[refusal ? 'refused' : 'delivered'] += entry.items;
    if (refusal && isRetryable(refusal)) tally.outage = names.reason(refusal.message, headersOf(entry.metadata));
    const hasNewReason = refusal && !isRetryable(refusal) && flags.store === 'dead';
    const metadata = hasNewReason ? withReason(entry.metadata, refusal.message) : entry.metadata;
    return source.settle(entry, refusal && { ...entry, metadata });
  };
  for await (const group of inGroups(source.entries())) {
    for (const result of await Promise.allSettled(group.map(replayOne)))
      if (result.status === 'rejected') throw result.reason;
    if (tally.outage) return;
  }
}

function targetOf(plan: Plan, { exporter: own, signal }: SelectedLog, id = own) {
  const exporter = plan.exporters.find((each) => each.id === id);
  const settings = exporter?.deliveries.find((delivery) => delivery.signal === signal)?.settings;
  if (exporter && settings) return { exporter, settings };
  const others = plan.exporters.map((each) => each.id).filter((each) => each !== id);
  throw new Error(
    withSuggestion(`no ${signal} pipeline of the config has an exporter "${id}" (see --config and --to)`, id, others),
  );
}

export async function replay(given: QueueFlags): Promise<boolean> {
  const flags: QueueFlags = { store: 'dead', ...given };
  const planned = await readConfig(flags);
  const roots = await rootsOf(flags, planned.plan);
  if (!flags.keep) await lockAll(roots, ', or send copies with --keep');
  const logs = (await selectLogs(roots, flags)).filter(({ found }) => found.end.entries > found.oldest.entries);
  const targets = logs.map((log) => targetOf(planned.plan, log, flags.to));
  const single = targets.find(({ exporter }) => exporter.singleton)?.exporter;
  if (flags.keep && single) await lockAll(roots, `, since exporter ${single.id} cannot run twice`);

  const senders = new Senders(planned);
  await senders.start(targets.map(({ exporter }) => exporter.id));
  const progress = new Progress('replayed', logs);
  const names = namesFor(planned.plan);
  const tally: Tally = { delivered: 0, refused: 0 };
  for (const [index, log] of logs.entries()) {
    const send = await senders.to(targets[index].exporter, log.signal, targets[index].settings);
    const source = flags.keep ? readOnlySource(log, progress) : await consumingSource(log, progress);
    await replayLog(source, { send, names }, flags, tally).finally(() => source.close());
    if (tally.outage) break;
  }
  await senders.stop();
  const rest = tally.refused > 0 ? `; kept ${tally.refused} that the backend did not take` : '';
  await print(`Delivered ${counted(tally.delivered, 'item')}${rest}.`);
  if (tally.outage) throw new Error(`stopped early, and the rest is kept: ${JSON.stringify(tally.outage)}`);
  return tally.refused === 0;
}
