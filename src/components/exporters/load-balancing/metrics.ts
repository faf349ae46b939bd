import type { Counter, Histogram, Metrics } from '../../../base/telemetry/metrics.ts';
import type { Context } from '../../../contract/runtime.ts';

const LATENCY_BOUNDS_MS = [5, 10, 20, 50, 100, 200, 500, 1000, 2000, 5000];

/** One backend's metric series. They are removed with the backend, or they would pile up as pods come and go. */
export class BackendMetrics {
  readonly #metrics: Metrics;
  readonly #outcomes: Counter[];
  readonly #latency: Histogram;
  readonly #items: Counter;
  readonly #removeGauge: () => void;

  constructor({ metrics, id }: Context, endpoint: string, isEjected: () => boolean) {
    const labels = { exporter: id, endpoint };
    this.#metrics = metrics;
    this.#outcomes = ['false', 'true'].map((success) =>
      metrics.counter('otelcol_loadbalancer_backend_outcome', { ...labels, success }),
    );
    this.#latency = metrics.histogram('otelcol_loadbalancer_backend_latency', labels, LATENCY_BOUNDS_MS);
    this.#items = metrics.counter('sluice_loadbalancer_backend_sent_items', labels);
    this.#removeGauge = metrics.gauge('sluice_loadbalancer_backend_ejected', labels, () => Number(isEjected()), 'max');
  }

  record(isSuccess: boolean, items: number, ms: number): void {
    this.#outcomes[Number(isSuccess)].value++;
    this.#latency.observe(ms);
    if (isSuccess) this.#items.value += items;
  }

  remove(): void {
    for (const series of [...this.#outcomes, this.#latency, this.#items]) this.#metrics.forget(series);
    this.#removeGauge();
  }
}
