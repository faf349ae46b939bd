// OTTL's contexts, which other contexts each one can read, and the enums that each one accepts.
import { ENUM_VALUES } from '../../otlp/schema.ts';
import type { Signal } from '../../otlp/signal.ts';
import type { Message } from '../../otlp/view/message.ts';
import type { Level } from '../../otlp/view/view.ts';

export type ContextName = 'resource' | 'scope' | 'log' | 'span' | 'spanevent' | 'metric' | 'datapoint' | 'exemplar';

/** Each signal's contexts, outermost first. A context can also use the paths of the contexts before it. */
export const CONTEXTS: Readonly<Record<Signal, readonly ContextName[]>> = {
  logs: ['resource', 'scope', 'log'],
  traces: ['resource', 'scope', 'span', 'spanevent'],
  metrics: ['resource', 'scope', 'metric', 'datapoint', 'exemplar'],
};

export const LEVELS: Readonly<Record<ContextName, Level>> = {
  resource: 'resource',
  scope: 'scope',
  log: 'record',
  span: 'record',
  spanevent: 'event',
  metric: 'record',
  datapoint: 'item',
  exemplar: 'exemplar',
};

/**
 * The message to drop or route when a condition matches. For a resource or a scope, that is the enclosing message, such
 * as `ResourceLogs` or `ScopeLogs`, with all its records.
 */
export const unitOf = (message: Message, context: ContextName): Message =>
  context === 'resource' || context === 'scope' ? (message.parent as Message) : message;

export function reachableFrom(context: ContextName): readonly ContextName[] {
  const chain = Object.values(CONTEXTS).find((names) => names.includes(context)) ?? [];
  return chain.slice(0, chain.indexOf(context) + 1);
}

/** The context that the first name of a path refers to, or undefined if that name is not a context. */
export function contextNamed(name: string): ContextName | undefined {
  return name === 'instrumentation_scope' ? 'scope' : Object.hasOwn(LEVELS, name) ? (name as ContextName) : undefined;
}

/** For each context, a function that finds its message from the message of an inner context. */
export const ANCESTOR_OF: Readonly<Partial<Record<ContextName, (message: Message) => Message>>> = {
  resource: (message) => message.resource,
  scope: (message) => message.scope,
  span: (event) => event.parent as Message,
  metric: (below) => (below.type.isItem ? below : below.parent)?.parent?.parent as Message,
  datapoint: (exemplar) => exemplar.parent as Message,
};

/** The value of `metric.type`, by the protobuf field number of the metric's data. */
export const METRIC_TYPES: Readonly<Record<number, bigint>> = { 5: 1n, 7: 2n, 9: 3n, 10: 4n, 11: 5n };

const numbered = (prefix: string, names: string): [string, number][] =>
  names.split(' ').map((name, value) => [prefix + name, value]);

export const ENUMS: ReadonlyMap<string, number> = new Map([
  ...ENUM_VALUES,
  ...numbered('METRIC_DATA_TYPE_', 'NONE GAUGE SUM HISTOGRAM EXPONENTIAL_HISTOGRAM SUMMARY'),
  ...numbered('FLAG_', 'NONE NO_RECORDED_VALUE'),
]);

export function contextsOfEnum(name: string): readonly ContextName[] {
  if (name.startsWith('SEVERITY_')) return ['log'];
  if (name.startsWith('FLAG_')) return ['datapoint', 'exemplar'];
  return /^(SPAN|STATUS)_/.test(name) ? ['span', 'spanevent'] : ['metric', 'datapoint', 'exemplar'];
}
