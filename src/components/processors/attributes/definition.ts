import type { z } from 'zod';
import { section } from '../../../config/fields.ts';
import type { ProcessorDefinition } from '../../../contract/definition.ts';
import { SIGNALS, type Signal } from '../../../otlp/signal.ts';
import { checkMatch, MATCH_KEYS, needsCriteria } from '../match/fields.ts';
import { actionList } from '../shared/actions-config.ts';

const match = section(MATCH_KEYS).check(needsCriteria, checkMatch).optional();

const schema = section({
  actions: actionList(),
  include: match.describe('Only what matches all of this is acted on.'),
  exclude: match.describe('What matches all of this is left alone.'),
});

export type Config = z.output<typeof schema>;

const CRITERIA: Readonly<Record<Signal, readonly (keyof typeof MATCH_KEYS)[]>> = {
  traces: ['services', 'span_names', 'span_kinds', 'attributes', 'resources', 'libraries'],
  logs: ['log_bodies', 'log_severity_texts', 'log_severity_number', 'attributes', 'resources', 'libraries'],
  metrics: ['metric_names', 'resources'],
};

function unsupportedCriterionError({ include, exclude }: Config, signal: Signal): string | undefined {
  const unsupported = Object.values(CRITERIA)
    .flat()
    .filter((name) => !CRITERIA[signal].includes(name))
    .find((name) => [include?.[name] ?? [], exclude?.[name] ?? []].flat().length > 0);
  return unsupported && `${signal} cannot be matched by ${unsupported}; use ${CRITERIA[signal].join(', ')}`;
}

export const attributesProcessor: ProcessorDefinition<Config> = {
  kind: 'processor',
  type: 'attributes',
  summary: 'Sets, deletes, hashes, extracts and converts the attributes of log records, spans and data points.',
  signals: SIGNALS,
  schema,
  module: new URL('./processor.js', import.meta.url),
  checkSignal: unsupportedCriterionError,
};
