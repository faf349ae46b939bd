// `sluice queue purge`: deletes the selected logs.
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { DAMAGED_FOLDER } from '../../engine/queue/damage.ts';
import { LogFolder } from '../../engine/queue/log-folder.ts';
import { printTable, summarise } from './ls.ts';
import { counted, Progress, print } from './output.ts';
import { disk, lockAll, type QueueFlags, rootsOf, selectLogs } from './select.ts';

export async function purge(flags: QueueFlags): Promise<boolean> {
  if (!flags.store) throw new Error('say what to delete: --store dead, --store parked or --store queued');
  const roots = await rootsOf(flags);
  if (flags.yes) await lockAll(roots);
  const logs = await selectLogs(roots, flags);
  const rows = await summarise(logs);
  const items = counted(
    rows.reduce((sum, { held }) => sum + held.items, 0),
    'item',
  );
  if (rows.length > 0) await printTable(rows);
  if (!flags.yes) throw new Error(`nothing was deleted; add --yes to delete ${items} for good`);

  const progress = new Progress('deleted', logs);
  for (const { root, folder, found } of logs) {
    rmSync(join(folder, DAMAGED_FOLDER), { recursive: true, force: true });
    await new LogFolder({ fs: disk, root, folder }, found.saved).remove();
    progress.advance(found.end.bytes - found.oldest.bytes);
  }
  await print(`Deleted ${items}.`);
  return true;
}
