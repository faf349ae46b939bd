// Snapshots of the gateway's own metrics, and the rates and means between two of them.
import { countOf, type Labels, type Sample } from '../../../base/telemetry/metrics.ts';

/** The metrics at one instant. */
export class MetricsSnapshot {
  readonly time: number;
  readonly #byName = new Map<string, Sample[]>();

  constructor(samples: readonly Sample[], time: number) {
    this.time = time;
    for (const sample of samples) {
      const series = this.#byName.get(sample.name);
      if (series) series.push(sample);
      else this.#byName.set(sample.name, [sample]);
    }
  }

  series(name: string, labels: Labels = {}): Sample[] {
    const wanted = Object.entries(labels);
    return (
      this.#byName.get(name)?.filter((sample) => wanted.every(([key, value]) => sample.labels[key] === value)) ?? []
    );
  }

  sum(name: string, labels?: Labels, measure = (sample: Sample): number => sample.value): number {
    return this.series(name, labels).reduce((sum, sample) => sum + measure(sample), 0);
  }

  max(name: string, labels?: Labels): number {
    return this.series(name, labels).reduce((max, { value }) => Math.max(max, value), 0);
  }

  /** The items or bytes in the queues, including parked ones. */
  queued(unit: 'items' | 'bytes', labels?: Labels): number {
    return this.sum(`sluice_queue_${unit}`, labels);
  }
}

/** The change in the metrics between two snapshots. */
export class MetricsInterval {
  readonly from: MetricsSnapshot;
  readonly now: MetricsSnapshot;

  constructor(from: MetricsSnapshot, now: MetricsSnapshot) {
    this.from = from;
    this.now = now;
  }

  /** A counter's increase per second. */
  rate(name: string, labels?: Labels): number {
    const seconds = (this.now.time - this.from.time) / 1000;
    return seconds > 0 ? Math.max(0, this.now.sum(name, labels) - this.from.sum(name, labels)) / seconds : 0;
  }

  /** The mean of the values that a histogram observed in the interval, or undefined if it observed none. */
  mean(name: string, labels?: Labels): number | undefined {
    const count = this.now.sum(name, labels, countOf) - this.from.sum(name, labels, countOf);
    return count > 0 ? (this.now.sum(name, labels) - this.from.sum(name, labels)) / count : undefined;
  }
}
