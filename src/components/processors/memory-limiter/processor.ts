// Checks memory on a timer. While it is above the soft limit, requests are refused and streams are paused.

import { addon } from '../../../base/addon/addon.ts';
import { collectGarbage } from '../../../base/addon/garbage.ts';
import type { Timer } from '../../../base/clock.ts';
import type { CreateProcessor } from '../../../contract/runtime.ts';
import type { Refusal } from '../../../otlp/refusal.ts';
import { unavailable } from '../../../otlp/refusal.ts';
import { SIGNAL_FACTS } from '../../../otlp/signal.ts';
import type { Config } from './definition.ts';
import { limitsOf, MemoryLimiter, MIB, type ProcessMemory, usableMemory } from './limiter.ts';

const MEMORY_REFUSAL = unavailable('data refused due to high memory usage (memory_limiter)');

const processMemory: ProcessMemory = {
  resident: () => process.memoryUsage.rss(),
  collect() {
    collectGarbage('major');
    // Freed memory that the allocator keeps still counts as resident, so data would be refused for ever.
    addon?.trimAllocator();
  },
};

const inMib = (bytes: number): number => Math.round(bytes / MIB);

export const create: CreateProcessor<Config> = (config, context, next) => {
  const { clock, log, metrics, status, thread } = context;
  const usable = usableMemory();
  const limits = limitsOf(config, usable);
  const limiter = new MemoryLimiter(config, limits, processMemory);
  const [accepted, refused] = ['accepted', 'refused'].map((what) =>
    metrics.counter(`otelcol_processor_memory_limiter_${what}_${SIGNAL_FACTS[context.signal].items}`, {
      processor: context.id,
    }),
  );
  // Every shard measures the same process, so only the first one logs.
  const isLoggingShard = thread.index === 0;
  let isShort = false;
  let timer: Timer | undefined;

  function check(): void {
    timer = clock.after(config.check_interval, check);
    const wasShort = isShort;
    isShort = limiter.isShort(clock.now());
    if (isShort === wasShort) return;
    if (isShort) status.fault('memory', MEMORY_REFUSAL.message);
    else status.clear('memory');
    if (!isLoggingShard) return;
    const fields = { resident_mib: inMib(limiter.resident), soft_limit_mib: inMib(limits.soft) };
    if (isShort) log.warn('Memory is above the soft limit, so requests are refused and streams wait', fields);
    else log.info('Memory is below the soft limit again', fields);
  }

  const reasonToWait = (): Refusal | undefined => (isShort ? MEMORY_REFUSAL : undefined);

  return {
    start() {
      check();
      if (isLoggingShard && config.limit_mib * MIB > usable)
        log.warn('limit_mib is more than the process may use, and is cut to that', { usable_mib: inMib(usable) });
      if (isLoggingShard && isShort)
        log.error('Memory is above the soft limit from the start; it covers the whole process, so raise it');
    },
    stop: () => timer?.cancel(),
    consume(batch) {
      if (isShort && batch.ack.pressure === 'refuse') {
        refused.value += batch.items;
        batch.ack.fail(MEMORY_REFUSAL);
        return;
      }
      // A stream waits instead, since to refuse its bytes would be to lose them.
      if (isShort) batch.ack.waitWhile(reasonToWait);
      accepted.value += batch.items;
      next.consume(batch);
    },
  };
};
