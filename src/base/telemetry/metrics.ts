export type Labels = Readonly<Record<string, string>>;

/** One series. Plain data, so that every thread's can be sent to the main thread and added up. */
export interface Sample {
  /** As OTLP has it. Prometheus gets an underscore for each dot, here and in the labels' names. */
  readonly name: string;
  readonly type: 'counter' | 'gauge' | 'histogram';
  readonly labels: Labels;
  /** For a histogram, the sum of what was observed. */
  value: number;
  /** The threads' values are added up, unless this says that the largest counts. */
  readonly isMax?: boolean;
  readonly bounds?: readonly number[];
  /** For each bound, the observations up to it and above the last; then those above all. */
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
 * One thread's metrics. Ask for a series at set-up and keep it; label values must come from a bounded set. During a
 * reload two instances of a component share their series, so one goes only when all who asked for it are done.
 */
export class Metrics {
  readonly #kept = new Map<string, { sample: Sample; users: number }>();
  /** The last of each is read. */
  readonly #read = new Map<string, (() => Sample)[]>();

  counter(name: string, labels: Labels): Counter {
    return this.#keep({ name, type: 'counter', labels, value: 0 });
  }

  histogram(name: string, labels: Labels, bounds: readonly number[] = SECONDS): Histogram {
    const zeros = new Array<number>(bounds.length + 1).fill(0);
    const sample = this.#keep({ name, type: 'histogram', labels, value: 0, bounds, counts: zeros });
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

  /** For a series whose subject is gone for good. */
  forget(series: Counter | Histogram): void {
    const { name, labels } = series as Sample;
    const key = seriesKey(name, labels);
    const kept = this.#kept.get(key);
    if (kept && --kept.users === 0) this.#kept.delete(key);
  }

  /** Returns a function that removes the gauge. */
  gauge(name: string, labels: Labels, read: () => number, merge: 'sum' | 'max' = 'sum'): () => void {
    return this.#reads(name, labels, () => ({ name, type: 'gauge', labels, value: read(), isMax: merge === 'max' }));
  }

  /** A counter that something else keeps. */
  total(name: string, labels: Labels, read: () => number): () => void {
    return this.#reads(name, labels, () => ({ name, type: 'counter', labels, value: read() }));
  }

  snapshot(): Sample[] {
    return [
      ...Array.from(this.#kept.values(), ({ sample }) => sample),
      ...Array.from(this.#read.values(), (readers) => readers[readers.length - 1]()),
    ];
  }

  #keep(sample: Sample): Sample {
    const key = seriesKey(sample.name, sample.labels);
    const kept = this.#kept.get(key) ?? { sample, users: 0 };
    kept.users++;
    this.#kept.set(key, kept);
    return kept.sample;
  }

  #reads(name: string, labels: Labels, reader: () => Sample): () => void {
    const key = seriesKey(name, labels);
    this.#read.set(key, [...(this.#read.get(key) ?? []), reader]);
    return () => {
      const others = this.#read.get(key)?.filter((each) => each !== reader) ?? [];
      if (others.length > 0) this.#read.set(key, others);
      else this.#read.delete(key);
    };
  }
}

/** Makes one of the samples of each series. The result shares nothing that changes with the input. */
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
