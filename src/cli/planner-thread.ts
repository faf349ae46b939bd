// The entry point of the worker thread that `planInWorker` starts.
import { parentPort, workerData } from 'node:worker_threads';
import { stringify } from 'yaml';
import { ConfigError, formatProblem } from '../config/document.ts';
import { filesRead } from '../config/stamp.ts';
import type { PlannerResult } from './plan-in-worker.ts';
import { shownConfig } from './print-config.ts';
import { readConfig } from './read-config.ts';

async function answer(): Promise<PlannerResult> {
  try {
    const config = await readConfig(workerData);
    const { plan, document, isDefault } = config;
    const shown = stringify(shownConfig(config, true), { nullStr: '' });
    return { plan, shown, isDefault, notices: document.notices.map(formatProblem), files: filesRead };
  } catch (error) {
    if (error instanceof ConfigError) return { problems: error.message, files: filesRead };
    throw error;
  }
}

parentPort?.postMessage(await answer());
