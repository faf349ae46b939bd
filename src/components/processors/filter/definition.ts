import { z } from 'zod';
import { goOnly, rule, section, unsupportedKey } from '../../../config/fields.ts';
import type { ProcessorDefinition } from '../../../contract/definition.ts';
import type { ContextName } from '../../../languages/ottl/contexts.ts';
import {
  checkGroup,
  conditions,
  contextOf,
  ERROR_MODE_HELP,
  errorMode,
  located,
  textOr,
} from '../../../languages/ottl/field.ts';
import type { ErrorMode } from '../../../languages/ottl/program.ts';
import { SIGNALS, type Signal } from '../../../otlp/signal.ts';
import { checkMatch, hasCriteria, MATCH_KEYS } from '../match/fields.ts';

export interface FilterCondition {
  readonly text: string;
  readonly context: ContextName;
  readonly mode?: ErrorMode;
}

function conditionsOf(signal: Signal): z.ZodType<FilterCondition[]> {
  const group = section({
    context: contextOf(signal)
      .optional()
      .describe("What the conditions are tested on. Left out, each one's paths decide."),
    error_mode: errorMode().optional().describe("In place of the processor's."),
    conditions: z.array(z.string()).default([]).describe('What meets any of these is dropped.'),
  }).transform((keys, { issues }): FilterCondition[] =>
    located('condition', keys.conditions, 'conditions').map((source) => ({
      text: source.text,
      context: checkGroup([source], signal, keys.context, issues),
      mode: keys.error_mode,
    })),
  );
  return textOr(group)
    .transform((items, { issues }) =>
      items.flatMap((text, index) =>
        typeof text === 'string'
          ? { text, context: checkGroup([{ kind: 'condition', text, path: [index] }], signal, undefined, issues) }
          : text,
      ),
    )
    .prefault([])
    .describe(`OTTL conditions, or groups of them. Of ${signal}, what meets any is dropped.`);
}

const dropping = (context: ContextName) =>
  conditions(context).default([]).describe(`OTTL conditions in the \`${context}\` context. What meets any is dropped.`);

function includeAndExclude<Shape extends z.ZodRawShape>(shape: Shape) {
  const match = section({ match_type: MATCH_KEYS.match_type, regexp: MATCH_KEYS.regexp, ...shape }).check(checkMatch);
  // Integration templates may leave these lists empty. A section with only empty lists drops nothing.
  const given = match.transform((keys) => (hasCriteria(keys) ? keys : undefined)).optional();
  return {
    include: given.describe('What does not match this is dropped.'),
    exclude: given.describe('What matches this is dropped.'),
  };
}

const { services, span_names, span_kinds, attributes, resources, libraries } = MATCH_KEYS;
const NO_PROFILES = unsupportedKey('Sluice does not take profiles');

const keys = section({
  error_mode: errorMode().prefault('ignore').describe(ERROR_MODE_HELP),
  log_conditions: conditionsOf('logs'),
  trace_conditions: conditionsOf('traces'),
  metric_conditions: conditionsOf('metrics'),
  logs: section({
    resource: dropping('resource'),
    log_record: dropping('log'),
    ...includeAndExclude({
      resource_attributes: resources,
      record_attributes: attributes,
      severity_texts: MATCH_KEYS.log_severity_texts,
      severity_number: MATCH_KEYS.log_severity_number,
      bodies: MATCH_KEYS.log_bodies,
    }),
  }).prefault({}),
  traces: section({
    resource: dropping('resource'),
    span: dropping('span'),
    spanevent: dropping('spanevent'),
  }).prefault({}),
  spans: section(includeAndExclude({ services, span_names, span_kinds, attributes, resources, libraries })).prefault(
    {},
  ),
  metrics: section({
    resource: dropping('resource'),
    metric: dropping('metric'),
    datapoint: dropping('datapoint'),
    regexp: goOnly('only tunes a cache of matches'),
    ...includeAndExclude({
      metric_names: MATCH_KEYS.metric_names,
      resource_attributes: resources,
      expressions: unsupportedKey('write them as metric_conditions, with metric.name and HasAttrOnDatapoint'),
    }),
  }).prefault({}),
  profiles: NO_PROFILES,
  profile_conditions: NO_PROFILES,
});

export type FilterConfig = z.output<typeof keys>;

const hasOneForm = (key: string, forms: (config: FilterConfig) => unknown[][]) =>
  rule<FilterConfig>(
    key,
    'mixes forms; use only one of the *_conditions list, the lists by context, and include with exclude',
    (config) => forms(config).filter((form) => form.flat().some(Boolean)).length <= 1,
  );

export const filterProcessor: ProcessorDefinition<FilterConfig> = {
  kind: 'processor',
  type: 'filter',
  summary: 'Drops the records that meet OTTL conditions.',
  signals: SIGNALS,
  schema: keys.check(
    hasOneForm('logs', ({ log_conditions, logs }) => [
      log_conditions,
      [logs.resource, logs.log_record],
      [logs.include, logs.exclude],
    ]),
    hasOneForm('', ({ trace_conditions, traces, spans }) => [
      trace_conditions,
      Object.values(traces),
      Object.values(spans),
    ]),
    hasOneForm('metrics', ({ metric_conditions, metrics }) => [
      metric_conditions,
      [metrics.resource, metrics.metric, metrics.datapoint],
      [metrics.include, metrics.exclude],
    ]),
  ),
  module: new URL('./processor.js', import.meta.url),
};
