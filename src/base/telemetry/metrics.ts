// Sluice's own metrics: each thread's counters, gauges and histograms, and how their samples are merged.

export type Labels = Readonly<Record<string, string>>;

/** One series. It is plain data, so that each thread can send its samples to the main thread to be merged. */
export interface Sample {
  /** The name in OTLP. For Prometheus, each dot becomes an underscore, here and in the labels' names. */
  readonly name: string;
  readonly type: 'counter' | 'gauge' | 'histogram';
  readonly labels: Labels;
  /** For a histogram, the sum of what was observed. */
  value: number;
  /** If true, merging takes the largest of the threads' values. Otherwise it adds them up. */
  readonly isMax?: boolean;
  readonly bounds?: readonly number[];
  /** The observations in each bucket, not cumulative. The last bucket has those above the highest bound. */
  readonly counts?: number[];
}

export interface Counter {
  value: number;
}

export interface Histogram {
  observe(value: number): void;
}

export const SECONDS = [0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30];

export const seriesKey = (name: string, labels: Labels): string => `${name}${JSON.stringify(labels)}`;

/**
 * One thread's metrics. Get a series at set-up and keep it. Label values must come from a bounded set. During a reload,
 * the old and the new instance of a component share their series, so a series is removed only when all its users have
 * removed it.
 */
export class Metrics {
  readonly #series = new Map<string, { sample: Sample; users: number }>();
  /** The callbacks of each observed series. Only the newest callback is read. */
  readonly #callbacks = new Map<string, (() => Sample)[]>();

  counter(name: string, labels: Labels): Counter {
    return this.#register({ name, type: 'counter', labels, value: 0 });
  }

  histogram(name: string, labels: Labels, bounds: readonly number[] = SECONDS): Histogram {
    const zeros = new Array<number>(bounds.length + 1).fill(0);
    const sample = this.#register({ name, type: 'histogram', labels, value: 0, bounds, counts: zeros });
    const counts = sample.counts as number[];
    const histogram = {
      name,
      labels,
      observe(value: number): void {
        let bucket = 0;
        while (bucket < bounds.length && value > bounds[bucket]) bucket++;
        counts[bucket]++;
        sample.value += value;
      },
    };
    return histogram;
  }

  /** Removes a series once all its users have called this. Use it when the thing that it measures is gone for good. */
  forget(instrument: Counter | Histogram): void {
    const { name, labels } = instrument as Sample;
    const key = seriesKey(name, labels);
    const series = this.#series.get(key);
    if (series && --series.users === 0) this.#series.delete(key);
  }

  /** Returns a function that removes the gauge. */
  gauge(name: string, labels: Labels, read: () => number, merge: 'sum' | 'max' = 'sum'): () => void {
    return this.#observe(name, labels, () => ({ name, type: 'gauge', labels, value: read(), isMax: merge === 'max' }));
  }

  /** Registers a counter whose value is read from a callback. Returns a function that removes it. */
  total(name: string, labels: Labels, read: () => number): () => void {
    return this.#observe(name, labels, () => ({ name, type: 'counter', labels, value: read() }));
  }

  snapshot(): Sample[] {
    return [
      ...Array.from(this.#series.values(), ({ sample }) => sample),
      ...Array.from(this.#callbacks.values(), (readers) => readers[readers.length - 1]()),
    ];
  }

  #register(sample: Sample): Sample {
    const key = seriesKey(sample.name, sample.labels);
    const series = this.#series.get(key) ?? { sample, users: 0 };
    series.users++;
    this.#series.set(key, series);
    return series.sample;
  }

  #observe(name: string, labels: Labels, reader: () => Sample): () => void {
    const key = seriesKey(name, labels);
    this.#callbacks.set(key, [...(this.#callbacks.get(key) ?? []), reader]);
    return () => {
      const others = this.#callbacks.get(key)?.filter((each) => each !== reader) ?? [];
      if (others.length > 0) this.#callbacks.set(key, others);
      else this.#callbacks.delete(key);
    };
  }
}

/** Merges the samples of each series into one. The result shares no mutable state with the input. */
export function mergeSamples(samples: Iterable<Sample>): Sample[] {
  const merged = new Map<string, Sample>();
  for (const sample of samples) {
    const key = seriesKey(sample.name, sample.labels);
    const earlier = merged.get(key);
    const before = earlier?.value ?? 0;
    merged.set(key, {
      ...sample,
      value: sample.isMax && earlier ? Math.max(sample.value, before) : sample.value + before,
      counts: sample.counts?.map((count, bucket) => count + (earlier?.counts?.[bucket] ?? 0)),
    });
  }
  return [...merged.values()];
}

/** How many values a histogram has seen. */
export const countOf = ({ counts = [] }: Sample): number => counts.reduce((sum, count) => sum + count, 0);
