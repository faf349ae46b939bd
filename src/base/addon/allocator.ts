// Keeps glibc's allocator from holding on to memory. glibc keeps freed memory in each thread's arena, so without a
// trim, RSS grows to the sum of all threads' peaks.
import { addon } from './addon.ts';
import { collectIfGrown, HIGH_RSS_BYTES } from './garbage.ts';

/** After each trim, memory that is in steady use causes page faults again, so trims must be rare. */
const TRIM_EVERY_MS = 10_000;
/** While the process is large, a trim comes sooner: whenever a check finds that it has grown by this much. */
const MAX_GROWTH_BYTES = 16 * 1024 * 1024;
const CHECK_EVERY_MS = 250;

/**
 * Tunes the allocator to reuse freed buffers, and trims it on a timer. While the process is large, the timer also
 * limits the garbage of this thread's connections. Returns a function that stops the timer.
 */
export function startAllocatorTrimming(): () => void {
  addon?.tuneAllocator();
  let leastBytes = 0;
  let checks = 0;
  const timer = setInterval(() => {
    const bytes = process.memoryUsage.rss();
    if (bytes > HIGH_RSS_BYTES) collectIfGrown();
    leastBytes = Math.min(leastBytes, bytes);
    const hasGrown = bytes > Math.max(HIGH_RSS_BYTES, leastBytes + MAX_GROWTH_BYTES);
    if (!hasGrown && ++checks < TRIM_EVERY_MS / CHECK_EVERY_MS) return;
    [leastBytes, checks] = [bytes, 0];
    addon?.trimAllocatorInBackground();
  }, CHECK_EVERY_MS).unref();
  return () => clearInterval(timer);
}
