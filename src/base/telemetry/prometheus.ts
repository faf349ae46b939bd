// Writes Sluice's own metrics in Prometheus's text format.
import { describe } from './catalogue.ts';
import { countOf, type Labels, type Sample } from './metrics.ts';

export interface PrometheusOptions {
  readonly without_type_suffix: boolean;
  readonly without_units: boolean;
  /** Patterns of the resource attributes that become labels of every series. */
  readonly with_resource_constant_labels?: {
    readonly included: readonly string[];
    readonly excluded: readonly string[];
  };
}

const UNIT_SUFFIXES: Readonly<Record<string, string>> = { s: '_seconds', ms: '_milliseconds', By: '_bytes' };

const legal = (name: string): string => name.replace(/\W/g, '_').replace(/^(?=\d)/, '_');
const escaped = (text: string): string => text.replace(/[\\"]/g, '\\$&').replaceAll('\n', '\\n');
const numberText = (value: number): string =>
  String(value)
    .replace(/^Infinity/, '+Inf')
    .replace('-Infinity', '-Inf');

function line(name: string, labels: Labels, value: number): string {
  const named = Object.fromEntries(Object.entries(labels).map(([key, text]) => [legal(key), text]));
  const pairs = Object.entries(named).map(([key, text]) => `${key}="${escaped(text)}"`);
  return `${name}${pairs.length > 0 ? `{${pairs.join(',')}}` : ''} ${numberText(value)}`;
}

function familyOf({ name, type }: Sample, options: PrometheusOptions): string {
  const unit = options.without_units ? '' : (UNIT_SUFFIXES[describe(name).unit] ?? '');
  const total = type === 'counter' && !options.without_type_suffix && !name.endsWith('_total') ? '_total' : '';
  return `${legal(name)}${name.endsWith(unit) ? '' : unit}${total}`;
}

function linesOf(family: string, sample: Sample, labels: Labels): string[] {
  if (!sample.bounds) return [line(family, labels, sample.value)];
  let upTo = 0;
  const buckets = [...sample.bounds, Number.POSITIVE_INFINITY].map((bound, bucket) => {
    upTo += sample.counts?.[bucket] ?? 0;
    return line(`${family}_bucket`, { ...labels, le: numberText(bound) }, upTo);
  });
  return [...buckets, line(`${family}_sum`, labels, sample.value), line(`${family}_count`, labels, countOf(sample))];
}

function constantLabels(resource: Labels, { with_resource_constant_labels: wanted }: PrometheusOptions): Labels {
  const isAmong = (patterns: readonly string[], key: string): boolean =>
    patterns.some((pattern) => {
      const source = pattern
        .replace(/[^\w*?]/g, '\\$&')
        .replaceAll('*', '.*')
        .replaceAll('?', '.');
      return new RegExp(`^${source}$`).test(key);
    });
  const isWanted = (key: string): boolean =>
    wanted !== undefined &&
    (wanted.included.length === 0 || isAmong(wanted.included, key)) &&
    !isAmong(wanted.excluded, key);
  return Object.fromEntries(Object.entries(resource).filter(([key]) => isWanted(key)));
}

/** Prometheus's text format, version 0.0.4. */
export function toPrometheusText(samples: readonly Sample[], resource: Labels, options: PrometheusOptions): string {
  const constants = constantLabels(resource, options);
  const families = new Map<string, string[]>();
  for (const sample of samples) {
    const family = familyOf(sample, options);
    const { help } = describe(sample.name);
    const lines = families.get(family) ?? [
      ...(help ? [`# HELP ${family} ${help}`] : []),
      `# TYPE ${family} ${sample.type}`,
    ];
    families.set(family, lines);
    lines.push(...linesOf(family, sample, { ...constants, ...sample.labels }));
  }
  families.set('target_info', [
    '# HELP target_info The resource that these metrics describe.',
    '# TYPE target_info gauge',
    line('target_info', resource, 1),
  ]);
  return `${[...families.keys()]
    .sort()
    .flatMap((family) => families.get(family) ?? [])
    .join('\n')}\n`;
}
