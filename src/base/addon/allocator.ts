// glibc keeps freed memory in each thread's arena, so without a trim RSS climbs to the sum of their worst moments.
import { addon } from './addon.ts';

/** What is in steady use faults back in after each trim, so this must not be often. */
const TRIM_EVERY_MS = 10_000;

/** Keeps freed buffers for reuse, and gives back now and then what a burst left over. Returns how to stop. */
export function tendAllocator(): () => void {
  if (!addon) return () => {};
  addon.tuneAllocator();
  const timer = setInterval(addon.trimAllocatorInBackground, TRIM_EVERY_MS).unref();
  return () => clearInterval(timer);
}
