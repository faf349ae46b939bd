import { setFlagsFromString } from 'node:v8';

/**
 * Has Node 20 optimise hot code about twice as soon. A request passes through hundreds of small functions that each run
 * once, so by default they stay slow for tens of thousands of requests. Later versions have a quicker middle tier, and
 * no such flag. Call it after start-up, for the reason that `tuneGarbageCollector` gives.
 */
export function tuneCompiler(): void {
  if (process.versions.node.startsWith('20.')) setFlagsFromString('--interrupt-budget=30000');
}
