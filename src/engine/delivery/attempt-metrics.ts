// Metrics of one exporter's attempts to send one signal: how long they took, how they ended, and the sizes of batches.
import type { Counter, Histogram } from '../../base/telemetry/metrics.ts';
import type { Batching } from '../../contract/delivery-settings.ts';
import type { Outcome } from '../../contract/outcome.ts';
import type { Context } from '../../contract/runtime.ts';
import type { Signal } from '../../otlp/signal.ts';

const OUTCOMES: readonly Outcome['kind'][] = ['delivered', 'partial', 'retry', 'too_large', 'rejected', 'itemised'];
/** The buckets that the Collector uses for batch sizes. */
const ITEM_BOUNDS = [
  10, 25, 50, 75, 100, 250, 500, 750, 1e3, 2e3, 3e3, 4e3, 5e3, 6e3, 7e3, 8e3, 9e3, 1e4, 2e4, 3e4, 5e4, 1e5,
];

export class AttemptMetrics {
  readonly #duration: Histogram;
  readonly #outcomes: ReadonlyMap<string, Counter>;
  readonly #sizes: Histogram[] = [];
  readonly #triggers: { readonly minSize: number; readonly size: Counter; readonly timeout: Counter } | undefined;

  constructor({ metrics, id: exporter }: Context, signal: Signal, batching: Batching | undefined) {
    const labels = { exporter, data_type: signal };
    this.#duration = metrics.histogram('sluice_export_duration_seconds', labels);
    this.#outcomes = new Map(
      OUTCOMES.map((outcome) => [outcome, metrics.counter('sluice_export_attempts', { ...labels, outcome })]),
    );
    if (batching)
      this.#sizes.push(metrics.histogram('otelcol_exporter_queue_batch_send_size', { exporter }, ITEM_BOUNDS));
    if (!batching?.processor) return;
    const { processor, minSize } = batching;
    const trigger = (name: string) => metrics.counter(`otelcol_processor_batch_${name}_trigger_send`, { processor });
    this.#sizes.push(metrics.histogram('otelcol_processor_batch_batch_send_size', { processor }, ITEM_BOUNDS));
    this.#triggers = { minSize, size: trigger('batch_size'), timeout: trigger('timeout') };
  }

  /** `startedAt` is from `performance.now`. */
  record({ kind }: Outcome, items: number, startedAt: number): void {
    this.#duration.observe((performance.now() - startedAt) / 1000);
    (this.#outcomes.get(kind) as Counter).value++;
    if (kind !== 'delivered' && kind !== 'partial') return;
    for (const sizes of this.#sizes) sizes.observe(items);
    if (this.#triggers) this.#triggers[items >= this.#triggers.minSize ? 'size' : 'timeout'].value++;
  }
}
