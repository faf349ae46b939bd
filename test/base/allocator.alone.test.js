import { expect, test, vi } from 'vitest';
import { addon } from '../../dist/src/base/addon/addon.js';
import { startAllocatorTrimming } from '../../dist/src/base/addon/allocator.js';

const MIB = 1024 * 1024;
const hasGlibc = process.report.getReport().header.glibcVersionRuntime !== undefined;

test.runIf(addon && hasGlibc)(
  'memory that a burst left free between live buffers goes back to the kernel',
  async () => {
    vi.useFakeTimers({ toFake: ['setInterval', 'clearInterval'] });
    const stop = startAllocatorTrimming();
    const burst = Array.from({ length: 160 }, () => Buffer.alloc(MIB, 1));
    const live = burst.filter((_, index) => index % 8 === 7);
    for (const buffer of burst) if (!live.includes(buffer)) addon.free(buffer.buffer);
    const before = process.memoryUsage.rss();

    vi.advanceTimersToNextTimer();
    stop();
    const timersLeft = vi.getTimerCount();
    vi.useRealTimers();

    await expect.poll(() => before - process.memoryUsage.rss(), { timeout: 30_000 }).toBeGreaterThan(100 * MIB);
    expect(live.map((buffer) => buffer.at(-1))).toEqual(Array(20).fill(1));
    expect(timersLeft).toBe(0);
  },
);
