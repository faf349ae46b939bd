// The contexts, what each can reach, and their enums.
import { ENUM_VALUES } from '../../otlp/schema.ts';
import type { Signal } from '../../otlp/signal.ts';
import type { Message } from '../../otlp/view/message.ts';
import type { Level } from '../../otlp/view/view.ts';

export type ContextName = 'resource' | 'scope' | 'log' | 'span' | 'spanevent' | 'metric' | 'datapoint' | 'exemplar';

/** From the top down. Each can also reach those before it. */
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

/** What is dropped or routed for a context's message: for a resource or scope, its whole group. */
export const unitOf = (message: Message, context: ContextName): Message =>
  context === 'resource' || context === 'scope' ? (message.parent as Message) : message;

export function reachableFrom(context: ContextName): readonly ContextName[] {
  const chain = Object.values(CONTEXTS).find((names) => names.includes(context)) ?? [];
  return chain.slice(0, chain.indexOf(context) + 1);
}

/** The context that a path's first name stands for, if it is one. */
export function contextNamed(name: string): ContextName | undefined {
  return name === 'instrumentation_scope' ? 'scope' : Object.hasOwn(LEVELS, name) ? (name as ContextName) : undefined;
}

/** From a message of a lower context to that of this one. */
export const CLIMBS: Readonly<Partial<Record<ContextName, (message: Message) => Message>>> = {
  resource: (message) => message.resource,
  scope: (message) => message.scope,
  span: (event) => event.parent as Message,
  metric: (below) => (below.type.isItem ? below : below.parent)?.parent?.parent as Message,
  datapoint: (exemplar) => exemplar.parent as Message,
};

/** By the number of the metric's field. */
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
