// V8 paces its collector by the JavaScript heap, but ours is small and our garbage is buffers outside it. Left alone,
// it collects the whole heap several times a second, which measured a tenth of all CPU.
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';

const COLLECT_EVERY_BYTES = 16 * 1024 * 1024;

let gc: ((options?: { type: 'minor' }) => void) | undefined;
let uncollected = 0;

/**
 * Leaves each heap room for the requests in flight, which count against its limit. It holds for the whole process.
 * Call it after start-up: once a flag has changed, Node compiles its own modules afresh.
 */
export function tuneGarbageCollector(): void {
  setFlagsFromString('--heap-growing-percent=250');
}

/**
 * Notes chunks that Node read from a socket. They are not ours to free (otlp/lease.ts), and a thread that only moves
 * bytes fills its young generation too slowly to drop them there, so this asks for that cheap collection in time.
 */
export function discarded(bytes: number): void {
  uncollected += bytes;
  if (uncollected < COLLECT_EVERY_BYTES) return;
  uncollected = 0;
  collectGarbage('minor');
}

/** Runs V8's collector now: on the young generation alone, or on the whole heap. */
export function collectGarbage(extent: 'minor' | 'major'): void {
  if (!gc) {
    // The flag only affects contexts that are made after it is set.
    setFlagsFromString('--expose-gc');
    gc = runInNewContext('gc');
  }
  if (extent === 'minor') gc?.({ type: 'minor' });
  else gc?.();
}
