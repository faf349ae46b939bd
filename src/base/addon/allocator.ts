// Keeps glibc's allocator from holding on to memory. glibc keeps freed memory in each thread's arena, so without a
// trim, RSS grows to the sum of all threads' peaks.
import { addon } from './addon.ts';

/** After each trim, memory that is in steady use causes page faults again, so trims must be rare. */
const TRIM_EVERY_MS = 10_000;

/** Tunes the allocator to reuse freed buffers, and trims it on a timer. Returns a function that stops the timer. */
export function startAllocatorTrimming(): () => void {
  if (!addon) return () => {};
  addon.tuneAllocator();
  const timer = setInterval(addon.trimAllocatorInBackground, TRIM_EVERY_MS).unref();
  return () => clearInterval(timer);
}
