import { getHeapStatistics } from 'node:v8';
import type { Metrics } from './metrics.ts';

export const busySeconds = (): number => performance.eventLoopUtilization().active / 1000;
export const heapBytes = (): number => getHeapStatistics().used_heap_size;

/** Registers the metrics that every thread reports about itself. */
export function measureThread(metrics: Metrics, thread: string): void {
  metrics.total('sluice_event_loop_busy_seconds', { thread }, busySeconds);
  metrics.gauge('sluice_thread_heap_bytes', { thread }, heapBytes);
  metrics.gauge('otelcol_process_runtime_heap_alloc_bytes', {}, heapBytes);
  metrics.gauge('otelcol_process_runtime_total_sys_memory_bytes', {}, () => {
    const { total_heap_size, external_memory } = getHeapStatistics();
    return total_heap_size + external_memory;
  });
}

export function measureProcess(metrics: Metrics): void {
  metrics.total('otelcol_process_uptime', {}, () => process.uptime());
  metrics.gauge('otelcol_process_memory_rss', {}, () => process.memoryUsage.rss());
  metrics.total('otelcol_process_cpu_seconds', {}, () => {
    const { user, system } = process.cpuUsage();
    return (user + system) / 1e6;
  });
}
