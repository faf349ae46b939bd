import { z } from 'zod';
import { section, unsupportedKey } from '../../../config/fields.ts';
import type { ProcessorDefinition } from '../../../contract/definition.ts';
import type { ContextName } from '../../../languages/ottl/contexts.ts';
import { checkGroup, contextOf, ERROR_MODE_HELP, errorMode, located, textOr } from '../../../languages/ottl/field.ts';
import type { ErrorMode } from '../../../languages/ottl/program.ts';
import { SIGNALS, type Signal } from '../../../otlp/signal.ts';

export interface StatementGroup {
  readonly context: ContextName;
  readonly error_mode?: ErrorMode;
  readonly shared_cache?: boolean;
  readonly conditions: readonly string[];
  readonly statements: readonly string[];
}

function statementsOf(signal: Signal): z.ZodType<StatementGroup[]> {
  const group = section({
    context: contextOf(signal).optional().describe('What the statements run on. Left out, their paths decide.'),
    error_mode: errorMode().optional().describe("In place of the processor's."),
    shared_cache: z
      .boolean()
      .default(false)
      .describe('One `cache` for the whole request, shared by all groups that set this and have this context.'),
    conditions: z.array(z.string()).default([]).describe('The statements run only where any of these holds.'),
    statements: z.array(z.string()).default([]).describe('Run in order on each record.'),
  }).transform((keys, { issues }): StatementGroup => {
    const sources = [
      ...located('condition', keys.conditions, 'conditions'),
      ...located('statement', keys.statements, 'statements'),
    ];
    return { ...keys, context: checkGroup(sources, signal, keys.context, issues) };
  });
  return textOr(group)
    .transform((items, { issues }): StatementGroup[] => {
      if (items.every((item) => typeof item !== 'string')) return items;
      if (items.every((item) => typeof item === 'string'))
        return [
          {
            context: checkGroup(located('statement', items), signal, undefined, issues),
            conditions: [],
            statements: items,
          },
        ];
      issues.push({
        code: 'custom',
        message: 'must be a list of statements or a list of groups, not a mixture',
        input: items,
      });
      return z.NEVER;
    })
    .prefault([])
    .describe(`OTTL statements for ${signal}, or groups of them.`);
}

const schema = section({
  error_mode: errorMode().prefault('ignore').describe(ERROR_MODE_HELP),
  log_statements: statementsOf('logs'),
  trace_statements: statementsOf('traces'),
  metric_statements: statementsOf('metrics'),
  profile_statements: unsupportedKey('Sluice does not take profiles'),
  flatten: section({
    log: z
      .boolean()
      .default(false)
      .describe('Gives each log record its own resource and scope to change, and regroups afterwards.'),
  }).prefault({}),
  flatten_data: z.boolean().default(false).describe('The older name of `flatten::log`.'),
});

export type TransformConfig = z.output<typeof schema>;

export const transformProcessor: ProcessorDefinition<TransformConfig> = {
  kind: 'processor',
  type: 'transform',
  summary: 'Changes records with OTTL statements.',
  signals: SIGNALS,
  schema,
  module: new URL('./processor.js', import.meta.url),
};
