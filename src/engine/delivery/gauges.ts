// The gauges that show what a queue holds.
import type { DeliverySettings } from '../../contract/delivery-settings.ts';
import type { Context } from '../../contract/runtime.ts';
import type { Signal } from '../../otlp/signal.ts';
import type { Queue } from '../queue/queue.ts';
import { Use } from '../queue/quota.ts';

/** Registers the gauges, and returns the functions that remove them. */
export function queueGauges(
  { context, signal, queue, settings }: { context: Context; signal: Signal; queue: Queue; settings: DeliverySettings },
  sizer: Use,
  requestsInFlight: () => number,
): (() => void)[] {
  const gauge = (name: string, read: () => number, merge?: 'max'): (() => void) =>
    context.metrics.gauge(name, { exporter: context.id, data_type: signal }, read, merge);
  const own = (use: Use) => (): number => queue.quota.own(use);
  const oldestAge = (): number => {
    const now = context.clock.now();
    const stores = [queue.main, ...queue.adopted, ...queue.parked.values()];
    return stores.reduce((age, store) => Math.max(age, now - (store.oldestAt ?? now)), 0) / 1000;
  };
  // Each thread reports only its own share, so that its gauges and its counters describe the same instant.
  return [
    gauge('otelcol_exporter_queue_size', own(sizer)),
    gauge('otelcol_exporter_queue_capacity', () => settings.queue.size, 'max'),
    gauge('otelcol_exporter_in_flight_requests', requestsInFlight),
    gauge('sluice_queue_items', own(Use.items)),
    gauge('sluice_queue_bytes', own(Use.bytes)),
    gauge('sluice_queue_capacity_bytes', () => settings.queue.maxBytes, 'max'),
    gauge('sluice_queue_oldest_age_seconds', oldestAge, 'max'),
    gauge('sluice_parked_items', own(Use.parkedItems)),
    gauge('sluice_parked_bytes', own(Use.parkedBytes)),
    gauge('sluice_dead_letters_items', own(Use.deadItems)),
    gauge('sluice_dead_letters_bytes', own(Use.deadBytes)),
  ];
}
