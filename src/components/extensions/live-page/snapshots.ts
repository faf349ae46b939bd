import { countOf, type Labels, type Sample } from '../../../base/telemetry/metrics.ts';

/** The metrics at one instant. */
export class Reading {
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

  /** With what is parked. */
  queued(unit: 'items' | 'bytes', labels?: Labels): number {
    return this.sum(`sluice_queue_${unit}`, labels) + this.sum(`sluice_parked_${unit}`, labels);
  }
}

/** What happened between two readings. */
export class Span {
  readonly from: Reading;
  readonly now: Reading;

  constructor(from: Reading, now: Reading) {
    this.from = from;
    this.now = now;
  }

  /** Of a counter, each second. */
  rate(name: string, labels?: Labels): number {
    const seconds = (this.now.time - this.from.time) / 1000;
    return seconds > 0 ? Math.max(0, this.now.sum(name, labels) - this.from.sum(name, labels)) / seconds : 0;
  }

  /** Of what a histogram saw, if it saw anything. */
  mean(name: string, labels?: Labels): number | undefined {
    const count = this.now.sum(name, labels, countOf) - this.from.sum(name, labels, countOf);
    return count > 0 ? (this.now.sum(name, labels) - this.from.sum(name, labels)) / count : undefined;
  }
}
