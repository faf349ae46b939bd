// Runs each group of OTTL statements over a batch, in the order of the config.

import type { CreateProcessor } from '../../../contract/runtime.ts';
import { type ContextName, LEVELS } from '../../../languages/ottl/contexts.ts';
import {
  anyOf,
  compileWithErrorMode,
  type ErrorMode,
  type Reporter,
  withoutStacks,
} from '../../../languages/ottl/program.ts';
import { unitNeededBy } from '../../../languages/ottl/units.ts';
import { Frame } from '../../../languages/ottl/values.ts';
import { largestUnit, type Unit } from '../../../otlp/slices.ts';
import { viewProcessor } from '../../../otlp/view/processor.ts';
import { regrouped, ungrouped } from '../../../otlp/view/regroup.ts';
import { ValueMap } from '../../../otlp/view/value.ts';
import type { View } from '../../../otlp/view/view.ts';
import type { StatementGroup, TransformConfig } from './definition.ts';

const KEYS = { logs: 'log_statements', traces: 'trace_statements', metrics: 'metric_statements' } as const;

type SharedCaches = Partial<Record<ContextName, ValueMap>>;

function compileGroup(
  group: StatementGroup,
  defaultMode: ErrorMode,
  reporter: Reporter,
): (view: View, caches: SharedCaches) => void {
  const { context, conditions, shared_cache: sharesCache, error_mode: mode = defaultMode } = group;
  const applies = conditions.length > 0 ? anyOf(conditions, context, mode, reporter) : undefined;
  const statements = group.statements.map((text) =>
    compileWithErrorMode({ kind: 'statement', text }, context, mode, reporter),
  );
  return (view, caches) => {
    const frame = new Frame(view.batch.metadata);
    if (sharesCache) {
      frame.cache = caches[context] ?? new ValueMap();
      view.heldElsewhere = () => frame.cache?.heldBytes ?? 0;
    }
    view.each(LEVELS[context], (message) => {
      frame.target = message;
      if (!sharesCache) frame.cache = undefined;
      if (applies === undefined || applies(frame)) for (const statement of statements) statement(frame);
    });
    if (sharesCache) caches[context] = frame.cache;
  };
}

function unitOfGroup({ context, conditions, statements, shared_cache: sharesCache }: StatementGroup): Unit {
  const sources = [
    ...conditions.map((text) => ({ kind: 'condition', text }) as const),
    ...statements.map((text) => ({ kind: 'statement', text }) as const),
  ];
  return sharesCache ? 'request' : unitNeededBy(sources, context);
}

export const create: CreateProcessor<TransformConfig> = (config, context, next) => {
  const groups = config[KEYS[context.signal]].map((group) => compileGroup(group, config.error_mode, context));
  const flattens = context.signal === 'logs' && (config.flatten.log || config.flatten_data);
  const transform = (view: View): void => {
    const caches: SharedCaches = {};
    if (flattens) view.root.children = ungrouped(view.root.children);
    for (const run of groups) run(view, caches);
    view.heldElsewhere = undefined;
    if (flattens) view.root.children = regrouped(view.root.children);
  };
  const needed = largestUnit(config[KEYS[context.signal]].map(unitOfGroup));
  // A record that has a resource and scope of its own shares nothing with the others.
  const unit = flattens && needed !== 'request' ? 'item' : needed;
  return viewProcessor(next, (view) => withoutStacks(() => transform(view)), unit);
};
