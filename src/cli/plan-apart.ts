import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import { StartError } from '../base/errors.ts';
import type { LoadedConfig } from '../engine/main/reloader.ts';
import type { ConfigFlags } from './read-config.ts';

interface Planned extends LoadedConfig {
  readonly isDefault: boolean;
}

/** The files that were read, with their stamps. */
type Files = ReadonlyMap<string, string>;

export type PlannerAnswer = (Planned | { readonly problems: string }) & { readonly files: Files };

/**
 * Reads the config on a thread that then ends. The YAML parser and every component's schema would otherwise stay in
 * the ingress thread's heap for good. Throws a StartError with all the problems.
 */
export async function planApart(flags: ConfigFlags, onRead?: (files: Files) => void): Promise<Planned> {
  const planner = new Worker(new URL('./planner-thread.js', import.meta.url), { workerData: flags });
  const [answer] = (await once(planner, 'message')) as [PlannerAnswer];
  await planner.terminate();
  onRead?.(answer.files);
  if ('problems' in answer) throw new StartError(answer.problems);
  return answer;
}
