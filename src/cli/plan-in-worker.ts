import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import { StartError } from '../base/errors.ts';
import type { LoadedConfig } from '../engine/main/reloader.ts';
import type { ConfigFlags } from './read-config.ts';

interface PlannedConfig extends LoadedConfig {
  readonly isDefault: boolean;
}

/** The files that were read, with their stamps. */
type FileStamps = ReadonlyMap<string, string>;

export type PlannerResult = (PlannedConfig | { readonly problems: string }) & { readonly files: FileStamps };

/**
 * Reads and plans the config on a short-lived worker thread. Otherwise the YAML parser and every component's schema
 * would stay in the ingress thread's heap for good. Throws a StartError with all the problems.
 */
export async function planInWorker(flags: ConfigFlags, onRead?: (files: FileStamps) => void): Promise<PlannedConfig> {
  const planner = new Worker(new URL('./planner-thread.js', import.meta.url), { workerData: flags });
  const [answer] = (await once(planner, 'message')) as [PlannerResult];
  await planner.terminate();
  onRead?.(answer.files);
  if ('problems' in answer) throw new StartError(answer.problems);
  return answer;
}
