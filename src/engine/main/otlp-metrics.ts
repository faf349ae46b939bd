import { VERSION } from '../version.ts';
import { describe } from './catalogue.ts';
import { countOf, type Labels, type Sample, seriesKey } from './metrics.ts';

const DELTA = 1;
const CUMULATIVE = 2;

/** The span of time that counters and histograms cover, in milliseconds since the epoch. */
export interface Period {
  readonly from: number;
  readonly to: number;
  readonly isDelta: boolean;
}

const attributesOf = (labels: Labels): object[] =>
  Object.entries(labels).map(([key, stringValue]) => ({ key, value: { stringValue } }));

const nanos = (ms: number): string => `${Math.round(ms)}000000`;

function pointOf(sample: Sample, { from, to }: Period): object {
  const { type, labels, value, bounds, counts } = sample;
  const point = { attributes: attributesOf(labels), timeUnixNano: nanos(to) };
  if (type === 'gauge') return { ...point, asDouble: value };
  const since = { ...point, startTimeUnixNano: nanos(from) };
  if (type === 'counter') return { ...since, asDouble: value };
  return { ...since, count: countOf(sample), sum: value, bucketCounts: counts, explicitBounds: bounds };
}

/** An export request in the shape of OTLP/JSON. */
export function toOtlpMetrics(samples: readonly Sample[], resource: Labels, period: Period): object {
  const families = new Map<string, Sample[]>();
  for (const sample of samples) families.set(sample.name, [...(families.get(sample.name) ?? []), sample]);
  const aggregationTemporality = period.isDelta ? DELTA : CUMULATIVE;
  const metrics = [...families].map(([name, series]) => {
    const dataPoints = series.map((sample) => pointOf(sample, period));
    const data = {
      gauge: { gauge: { dataPoints } },
      counter: { sum: { dataPoints, aggregationTemporality, isMonotonic: true } },
      histogram: { histogram: { dataPoints, aggregationTemporality } },
    }[series[0].type];
    const { unit, help } = describe(name);
    return { name, unit, description: help, ...data };
  });
  const scopeMetrics = [{ scope: { name: 'sluice', version: VERSION }, metrics }];
  return { resourceMetrics: [{ resource: { attributes: attributesOf(resource) }, scopeMetrics }] };
}

/** What counters and histograms gained since `earlier`. One that shrank has started again. */
export function gainedSince(earlier: readonly Sample[], samples: readonly Sample[]): Sample[] {
  const known = new Map(earlier.map((sample) => [seriesKey(sample.name, sample.labels), sample]));
  return samples.map((sample) => {
    const before = known.get(seriesKey(sample.name, sample.labels));
    if (sample.type === 'gauge' || !before || before.value > sample.value) return sample;
    const counts = sample.counts?.map((count, bucket) => count - (before.counts?.[bucket] ?? 0));
    return { ...sample, value: sample.value - before.value, counts };
  });
}
