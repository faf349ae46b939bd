// Compiles rules, and the expressions between backticks, into functions of an endpoint.
import { isMap } from '../../../config/document.ts';
import {
  type Detail,
  ENDPOINT_TYPES,
  type Endpoint,
  type EndpointType,
  VARIABLES,
} from '../../../contract/discovery.ts';
import { compileCondition, compileExpression, type Variables } from '../../../languages/expr/compile.ts';
import { type ExprValue, toGoString } from '../../../languages/expr/values.ts';
import { isList, type Value, ValueMap } from '../../../otlp/view/value.ts';

const RULE_START = /^\s*\(*\s*type\s*==\s*["']/;
const TYPE_TEST = /\btype\s*==\s*["']([^"']*)["']/g;
const PART = /\\`|`((?:\\`|[^`])*)(`?)/g;

export type Expand<T = unknown> = (endpoint: Endpoint) => T;

function toValue(detail: Detail | undefined): Value {
  if (typeof detail !== 'object') return typeof detail === 'number' ? BigInt(detail) : (detail ?? null);
  return ValueMap.of(Object.entries(detail).map(([key, inner]) => [key, toValue(inner)]));
}

function toPlain(value: ExprValue): unknown {
  if (isList(value)) return value.map(toPlain);
  if (value instanceof ValueMap)
    return Object.fromEntries(value.entries().map(([key, inner]) => [key, toPlain(inner)]));
  if (typeof value === 'bigint') return Number(value);
  return typeof value === 'object' && value !== null ? toGoString(value) : value;
}

function variablesOf(types: readonly EndpointType[]): Variables<Endpoint> {
  const own = types
    .flatMap((type) => VARIABLES[type])
    .map((name) => [name, ({ details }: Endpoint) => toValue(details[name])]);
  return { type: ({ type }) => type, id: ({ id }) => id, endpoint: ({ target }) => target, ...Object.fromEntries(own) };
}

/** The types of endpoint that a rule is for. */
export function typesIn(rule: string): EndpointType[] {
  const named = Array.from(rule.matchAll(TYPE_TEST), ([, type]) => type);
  const types = ENDPOINT_TYPES.filter((type) => named.includes(type));
  if (!RULE_START.test(rule) || types.length < new Set(named).size)
    throw new Error(`must start with type == "TYPE", where that is one of ${ENDPOINT_TYPES.join(', ')}`);
  return types;
}

export function compileRule(rule: string): Expand<boolean> {
  const types = typesIn(rule);
  const holds = compileCondition(rule, variablesOf(types));
  return (endpoint) => types.includes(endpoint.type) && holds(endpoint);
}

export const hasExpression = (text: string): boolean => /(?<!\\)`/.test(text);

/** Returns the source code of each expression in a text. */
export const sourcesIn = (text: string): string[] =>
  [...text.matchAll(PART)].flatMap(([, source]) => source?.replaceAll('\\`', '`') ?? []);

/**
 * Compiles a text with backticks. A text that is one expression gives that expression's value, of whatever type.
 * Backticks in the result are not evaluated.
 */
export function compileText(text: string, types: readonly EndpointType[]): Expand {
  const parts: (string | Expand<ExprValue>)[] = [];
  let copied = 0;
  for (const { 0: all, 1: source, 2: closing, index } of text.matchAll(PART)) {
    if (closing === '') throw new Error('a backtick is never closed; for one that is text, write \\`');
    if (index > copied) parts.push(text.slice(copied, index));
    parts.push(source === undefined ? '`' : compileExpression(source.replaceAll('\\`', '`'), variablesOf(types)));
    copied = index + all.length;
  }
  if (copied < text.length) parts.push(text.slice(copied));
  const [only] = parts;
  if (parts.length === 1 && typeof only !== 'string') return (endpoint) => toPlain(only(endpoint));
  return (endpoint) =>
    parts.map((part) => (typeof part === 'string' ? part : toGoString(part(endpoint) ?? ''))).join('');
}

/** Applies `compileText` to every string in a config. */
export function compileTree(tree: unknown, types: readonly EndpointType[]): Expand {
  if (typeof tree === 'string') return compileText(tree, types);
  if (!Array.isArray(tree) && !isMap(tree)) return () => tree;
  const parts = Object.entries(tree).map(([key, inner]) => [key, compileTree(inner, types)] as const);
  if (Array.isArray(tree)) return (endpoint) => parts.map(([, part]) => part(endpoint));
  return (endpoint) => Object.fromEntries(parts.map(([key, part]) => [key, part(endpoint)]));
}
