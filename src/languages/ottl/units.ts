// Finds what a statement or condition must see whole. A large batch is processed in slices, and that must not change a
// result: an aggregate needs all the points of its metric, and a record that changes its resource does so for all the
// other records of that resource.
import { largestUnit, type Unit } from '../../otlp/slices.ts';
import { type ContextName, contextNamed } from './contexts.ts';
import { FUNCTIONS } from './functions/library.ts';
import { nodesOf, type OttlSource } from './program.ts';
import { type Node, parseStatement } from './syntax.ts';

/** The unit that holds all that shares a context's message. The other contexts are within one item. */
const UNIT_OF: Readonly<Partial<Record<ContextName, Unit>>> = {
  resource: 'resource',
  scope: 'scope',
  metric: 'metric',
};
/** Functions for metrics that treat each point by itself. */
const POINTWISE = ['convert_sum_to_gauge', 'convert_gauge_to_sum', 'scale_metric'];
/** Each slice of a group would get another result. */
const RANDOM = ['UUID', 'UUIDv7'];

function unitOfNode(node: Node, context: ContextName): Unit | undefined {
  if (node.kind === 'path') return node.names.includes('data_points') ? 'metric' : undefined;
  if (node.kind !== 'call') return undefined;
  if (RANDOM.includes(node.name)) return UNIT_OF[context];
  return FUNCTIONS[node.name]?.contexts?.includes('metric') && !POINTWISE.includes(node.name) ? 'metric' : undefined;
}

/** The unit of the outer context that a statement writes to, if it does. */
function unitOfTarget(text: string, context: ContextName): Unit | undefined {
  const { args } = parseStatement(text).editor;
  const target = (args.find(({ name }) => name === 'target') ?? args[0])?.value;
  const owner = target?.kind === 'path' ? contextNamed(target.names[0]) : undefined;
  return owner && owner !== context ? UNIT_OF[owner] : undefined;
}

export const unitNeededBy = (sources: readonly OttlSource[], context: ContextName): Unit =>
  largestUnit(
    sources.flatMap((source) => [
      ...nodesOf(source).map((node) => unitOfNode(node, context)),
      source.kind === 'statement' ? unitOfTarget(source.text, context) : undefined,
    ]),
  );
