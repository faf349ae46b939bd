// Turns samples of the gateway's own metrics into an OTLP export request.
import { describe } from '../../base/telemetry/catalogue.ts';
import { type Labels, type Sample, seriesKey } from '../../base/telemetry/metrics.ts';
import { VERSION } from '../../base/version.ts';
import { encodeMetrics, type MetricData } from '../../otlp/build/metrics.ts';
import { buildSingleScopeRequest, encodeResource, encodeScope } from '../../otlp/build/request.ts';

/** The span of time that counters and histograms cover, in milliseconds since the epoch. */
export interface Period {
  readonly from: number;
  readonly to: number;
  readonly isDelta: boolean;
}

const nanos = (ms: number): bigint => BigInt(Math.round(ms)) * 1_000_000n;

/** The data of one metric, with a point for each of its series. */
function dataOf(series: readonly Sample[], { from, to, isDelta }: Period): MetricData {
  const [{ type }] = series;
  const times = { start: type === 'gauge' ? undefined : nanos(from), time: nanos(to) };
  const temporality = isDelta ? 'delta' : 'cumulative';
  if (type === 'histogram') {
    const points = series.map(({ labels, value, bounds = [], counts = [] }) => ({
      ...times,
      attributes: Object.entries(labels),
      sum: value,
      bounds,
      counts: counts.map(BigInt),
    }));
    return { type, temporality, points };
  }
  const points = series.map(({ labels, value }) => ({ ...times, attributes: Object.entries(labels), value }));
  return type === 'gauge' ? { type, points } : { type: 'sum', temporality, isMonotonic: true, points };
}

export function toOtlpMetrics(samples: readonly Sample[], resource: Labels, period: Period): Buffer {
  const families = new Map<string, Sample[]>();
  for (const sample of samples) families.set(sample.name, [...(families.get(sample.name) ?? []), sample]);
  const metrics = Array.from(families, ([name, series]) => {
    const { unit, help } = describe(name);
    return { name, unit, description: help, ...dataOf(series, period) };
  });
  const scope = encodeScope('sluice', { version: VERSION });
  return buildSingleScopeRequest(encodeResource(Object.entries(resource)), scope, encodeMetrics(metrics));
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
