// Finds and locks the logs that the flags of a `sluice queue` command select.
import { accessSync, constants, existsSync, statSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { realFileSystem } from '../../base/file-system.ts';
import { FolderLockedError, lockFolder } from '../../base/folder-lock.ts';
import { withSuggestion } from '../../base/nearest.ts';
import type { PartitionNames } from '../../engine/delivery/partition-name.ts';
import { REASON_KEY } from '../../engine/delivery/stored-metadata.ts';
import { namesFor } from '../../engine/main/stored-queues.ts';
import type { Plan } from '../../engine/plan/plan.ts';
import { DEAD_LOG, type LogAddress, listLogs, logFolder, MAIN_LOG, QUEUES_FOLDER } from '../../engine/queue/layout.ts';
import { type Survey, survey } from '../../engine/queue/recovery.ts';
import type { Entry } from '../../engine/queue/store.ts';
import type { Signal } from '../../otlp/signal.ts';
import type { ConfigFlags } from '../read-config.ts';

export type StoreKind = 'queued' | 'parked' | 'dead';

export interface QueueFlags extends ConfigFlags {
  readonly directory?: string;
  readonly exporter?: string;
  readonly signal?: Signal;
  readonly store?: StoreKind;
  readonly reason?: string;
  readonly json?: boolean;
  readonly details?: boolean;
  readonly to?: string;
  readonly keep?: boolean;
  readonly yes?: boolean;
}

export interface SelectedLog extends LogAddress {
  readonly store: StoreKind;
  readonly root: string;
  readonly folder: string;
  readonly found: Survey;
}

export const disk = realFileSystem(true);

export const hasReason = (entry: Entry, text: string | undefined): boolean =>
  text === undefined || (entry.metadata[REASON_KEY]?.includes(text) ?? false);

function whyUnused(root: string): string {
  if (!existsSync(root)) return `${root} does not exist`;
  accessSync(root, constants.R_OK);
  return `${root} has no folder "${QUEUES_FOLDER}"`;
}

const planOf = async (flags: QueueFlags): Promise<Plan> =>
  (await (await import('../read-config.ts')).readConfig(flags)).plan;

/** The storage directories that have queues. `plan` is for a command that has read the config already. */
export async function rootsOf(flags: QueueFlags, plan?: Plan): Promise<string[]> {
  const named = flags.directory
    ? [flags.directory]
    : (plan ?? (await planOf(flags))).extensions
        .filter(({ provides }) => provides.includes('storage'))
        .flatMap(({ config }) => (config as { directory?: string }).directory ?? []);
  const roots = [...new Set(named.map((path) => resolve(path)))];
  const used = roots.filter((root) => existsSync(join(root, QUEUES_FOLDER)));
  if (used.length > 0) return used;
  const problem = roots.map(whyUnused).join(', ') || 'the config enables no file_storage';
  throw new Error(`${problem}; give the gateway's --config, or its storage --directory`);
}

/** Locks each storage directory until the process ends. */
export async function lockAll(roots: readonly string[], advice = ''): Promise<void> {
  for (const root of roots) {
    const owner = statSync(join(root, QUEUES_FOLDER), { throwIfNoEntry: false })?.uid;
    if (owner !== undefined && owner !== process.getuid?.())
      throw new Error(
        `${root} belongs to user ${owner}; run this as that user, or the gateway could not read new files`,
      );
    await lockFolder(root).catch((error: unknown) => {
      if (!(error instanceof FolderLockedError)) throw error;
      throw new Error(`${root} is held by a running gateway; stop it first${advice}`);
    });
  }
}

/** The selected logs, and how to name the tenants in them. */
export async function selectWithNames(
  flags: QueueFlags,
): Promise<{ roots: string[]; logs: SelectedLog[]; names: PartitionNames }> {
  let plan: Plan | undefined;
  if (!flags.directory) plan = await planOf(flags);
  // With a directory, the command must work even if the config does not load.
  else if (flags.config?.length) plan = await planOf(flags).catch(() => undefined);
  const roots = await rootsOf(flags, plan);
  return { roots, logs: await selectLogs(roots, flags), names: namesFor(plan) };
}

export async function selectLogs(roots: readonly string[], flags: QueueFlags): Promise<SelectedLog[]> {
  const all = roots.flatMap((root) => listLogs(disk, root).map((log) => ({ ...log, root })));
  const exporters = new Set(all.map((log) => log.exporter));
  if (flags.exporter !== undefined && !exporters.has(flags.exporter))
    throw new Error(withSuggestion(`there is no queue of exporter "${flags.exporter}"`, flags.exporter, exporters));
  const selected: SelectedLog[] = [];
  for (const log of all) {
    const store: StoreKind = log.name === MAIN_LOG ? 'queued' : log.name === DEAD_LOG ? 'dead' : 'parked';
    const about = { ...log, store, folder: logFolder(log.root, log) };
    if ((['exporter', 'signal', 'store'] as const).some((key) => (flags[key] ?? about[key]) !== about[key])) continue;
    selected.push({ ...about, found: await survey(disk, about.folder) });
  }
  return selected;
}
