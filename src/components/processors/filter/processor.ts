// Drops the records that meet an OTTL condition, or that `include` and `exclude` do not select.

import type { CreateProcessor } from '../../../contract/runtime.ts';
import { CONTEXTS, type ContextName, LEVELS, unitOf } from '../../../languages/ottl/contexts.ts';
import { compileWithErrorMode, withoutStacks } from '../../../languages/ottl/program.ts';
import { unitNeededBy } from '../../../languages/ottl/units.ts';
import { Frame, type Getter } from '../../../languages/ottl/values.ts';
import type { Signal } from '../../../otlp/signal.ts';
import { largestUnit } from '../../../otlp/slices.ts';
import { viewProcessor } from '../../../otlp/view/processor.ts';
import type { View } from '../../../otlp/view/view.ts';
import type { MatchConfig } from '../match/fields.ts';
import { type Matcher, selectorOf } from '../match/matcher.ts';
import type { FilterCondition, FilterConfig } from './definition.ts';

const ITEMS = { logs: 'logs', traces: 'spans', metrics: 'datapoints' } as const;

const inContexts = (lists: Partial<Record<ContextName, readonly string[]>>): FilterCondition[] =>
  Object.entries(lists).flatMap(([context, texts]) => texts.map((text) => ({ text, context: context as ContextName })));

function conditionsOf(config: FilterConfig, signal: Signal): FilterCondition[] {
  const { logs, metrics } = config;
  if (signal === 'traces') return [...config.trace_conditions, ...inContexts(config.traces)];
  if (signal === 'logs')
    return [...config.log_conditions, ...inContexts({ resource: logs.resource, log: logs.log_record })];
  return [
    ...config.metric_conditions,
    ...inContexts({ resource: metrics.resource, metric: metrics.metric, datapoint: metrics.datapoint }),
  ];
}

/** A record stays only if all of these select it. */
function selectorsOf({ logs, spans, metrics }: FilterConfig, signal: Signal): Matcher[] {
  const selector = <T>(
    { include, exclude }: { include?: T; exclude?: T },
    rename: (keys: T) => MatchConfig | undefined,
  ): Matcher[] => (include || exclude ? [selectorOf(include && rename(include), exclude && rename(exclude))] : []);
  if (signal === 'traces') return selector(spans, (keys) => keys);
  if (signal === 'logs') {
    return selector(logs, (keys) => ({
      match_type: keys.match_type,
      resources: keys.resource_attributes,
      attributes: keys.record_attributes,
      log_severity_texts: keys.severity_texts,
      log_severity_number: keys.severity_number,
      log_bodies: keys.bodies,
    }));
  }
  // As in the Collector, a metric's name and its resource are matched separately.
  return [
    ...selector(metrics, ({ match_type, metric_names }) =>
      metric_names.length > 0 ? { match_type, metric_names } : undefined,
    ),
    ...selector(metrics, ({ match_type, resource_attributes: resources }) =>
      resources.length > 0 ? { match_type, resources } : undefined,
    ),
  ];
}

function dropWhere(context: ContextName, conditions: readonly Getter<boolean>[]): (view: View) => void {
  return (view) => {
    const frame = new Frame(view.batch.metadata);
    view.each(LEVELS[context], (message) => {
      frame.target = message;
      frame.cache = undefined;
      for (const holds of conditions) if (holds(frame)) return unitOf(message, context).drop();
    });
  };
}

export const create: CreateProcessor<FilterConfig> = (config, context, next) => {
  const { signal, id, metrics } = context;
  const conditions = conditionsOf(config, signal);
  // Contexts run from the resource inward, so that nothing is tested inside a message that is already dropped.
  const steps = CONTEXTS[signal].flatMap((name) => {
    const own = conditions.filter((condition) => condition.context === name);
    const compiled = own.map(({ text, mode }) =>
      compileWithErrorMode({ kind: 'condition', text }, name, mode ?? config.error_mode, context),
    );
    return compiled.length > 0 ? [dropWhere(name, compiled)] : [];
  });
  for (const selects of selectorsOf(config, signal))
    steps.push((view) => view.each('record', (record) => selects(record) || record.drop()));
  const filtered = metrics.counter(`otelcol_processor_filter_${ITEMS[signal]}_filtered`, { filter: id });
  const filter = (view: View): void => {
    const before = view.items;
    for (const step of steps) step(view);
    filtered.value += before - view.items;
  };
  const units = conditions.map(({ text, context: name }) => unitNeededBy([{ kind: 'condition', text }], name));
  return viewProcessor(next, (view) => withoutStacks(() => filter(view)), largestUnit(units));
};
