import { z } from 'zod';
import { rule, section } from '../../../config/fields.ts';
import type { ConnectorDefinition } from '../../../contract/definition.ts';
import { CONTEXTS, type ContextName } from '../../../languages/ottl/contexts.ts';
import { checkAlone, ERROR_MODE_HELP, errorMode } from '../../../languages/ottl/field.ts';
import type { OttlSource } from '../../../languages/ottl/program.ts';
import { SIGNALS } from '../../../otlp/signal.ts';

export type RouteCondition =
  | { readonly context: 'request'; readonly header: string; readonly value: string; readonly isEqual: boolean }
  | { readonly context: ContextName; readonly source: OttlSource };

const REQUEST_CONDITION = /^\s*request\["([^"]+)"\]\s*([=!])=\s*"(.*)"\s*$/;
const ROUTE_EDITOR = /^\s*route\(\s*\)\s*(where\b|$)/;

/** `route()` does nothing, so only its condition is kept. Spaces replace the rest, so errors name the right column. */
function sourceOf(condition: string | undefined, statement = ''): OttlSource {
  if (condition !== undefined) return { kind: 'condition', text: condition };
  if (!ROUTE_EDITOR.test(statement)) return { kind: 'statement', text: statement };
  return {
    kind: 'condition',
    text: statement.replace(ROUTE_EDITOR, (editor, where) => (where ? editor.replace(/./g, ' ') : 'true')),
  };
}

const pipelines = (): z.ZodType<string[], string[]> => z.array(z.string()).transform((ids) => [...new Set(ids)]);

const route = section({
  context: z
    .enum(['request', 'otelcol', 'resource', 'scope', 'log', 'span', 'metric', 'datapoint'])
    .optional()
    .describe('What is tested and routed. Left out, the paths decide; paths with no prefix mean `resource`.'),
  condition: z
    .string()
    .optional()
    .describe('An OTTL condition. For `request`: `request["header"] == "value"`, or `!=`.'),
  statement: z
    .string()
    .optional()
    .describe('In place of a condition: `route() where ...`, or an editor with a `where`.'),
  action: z
    .string()
    .toLowerCase()
    .pipe(z.enum(['move', 'copy']))
    .prefault('move')
    .describe('With `copy`, what matches also goes on down the table.'),
  pipelines: pipelines().describe('Where what matches goes.'),
})
  .check(
    rule(
      '',
      'needs either a condition or a statement',
      (keys) => (keys.condition === undefined) !== (keys.statement === undefined),
    ),
    rule('pipelines', 'must not be empty', (keys) => keys.pipelines.length > 0),
    rule(
      'condition',
      'must be request["header"] == "value", or the same with !=',
      (keys) => keys.context !== 'request' || REQUEST_CONDITION.test(keys.condition ?? ''),
    ),
  )
  .transform(({ context, condition, statement, action, pipelines }, { issues }) => {
    const conditionOf = (): RouteCondition => {
      const [, header, operator, value] = REQUEST_CONDITION.exec(condition ?? '') ?? [];
      if (context === 'request' || (header && !context))
        return { context: 'request', header: header.toLowerCase(), value, isEqual: operator === '=' };
      const source = sourceOf(condition, statement);
      // An `otelcol` condition has the same result for every resource of a request, so it is tested on resources.
      const given = context === 'otelcol' ? 'resource' : context;
      return {
        context: checkAlone({ ...source, path: [statement ? 'statement' : 'condition'] }, given, issues),
        source,
      };
    };
    return { test: conditionOf(), action, pipelines };
  });

const schema = section({
  table: z.array(route).min(1).describe('The routes, tried in order.'),
  default_pipelines: pipelines().prefault([]).describe('Where the rest goes. With none, it is dropped and counted.'),
  error_mode: errorMode().prefault('propagate').describe(ERROR_MODE_HELP),
  match_once: z
    .boolean()
    .default(true)
    .describe('From older configs. With false, data goes to every route that it matches.'),
});

export type RoutingConfig = z.output<typeof schema>;

export const routingConnector: ConnectorDefinition<RoutingConfig> = {
  kind: 'connector',
  type: 'routing',
  summary: 'Sends each request, resource or record to the pipelines of the first OTTL condition that it meets.',
  converts: SIGNALS.map((signal) => [signal, signal]),
  schema,
  module: new URL('./connector.js', import.meta.url),
  pipelines: (config) => [...config.table.flatMap((each) => each.pipelines), ...config.default_pipelines],
  checkSignal({ table }, signal) {
    const allowed = ['request', ...CONTEXTS[signal].filter((name) => name !== 'spanevent' && name !== 'exemplar')];
    const unsupported = table.find(({ test }) => !allowed.includes(test.context));
    return unsupported && `they cannot be routed in the ${unsupported.test.context} context`;
  },
};
