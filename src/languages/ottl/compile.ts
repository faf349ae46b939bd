// Compiles an OTTL syntax tree into closures. No text from a config is ever run as JavaScript.

import { messageOf } from '../../base/errors.ts';
import { withSuggestion } from '../../base/nearest.ts';
import { NO_METADATA } from '../../otlp/batch.ts';
import { ValueMap } from '../../otlp/view/value.ts';
import { type ContextName, contextsOfEnum, ENUMS } from './contexts.ts';
import { FUNCTIONS, UNSUPPORTED } from './functions/library.ts';
import { type CompiledExpression, type FunctionDefinition, OWNED } from './functions/signature.ts';
import { getIndexed } from './indexing.ts';
import { COMPARISONS, calculate, negate } from './operators.ts';
import { compilePath } from './paths.ts';
import type { CallNode, Node, OperationNode, StatementNode } from './syntax.ts';
import { OttlError } from './tokens.ts';
import { asBool, asText, asValue, Frame, fail, type Getter, type OttlValue } from './values.ts';

const NO_FRAME = new Frame(NO_METADATA);

const constant = (value: OttlValue): CompiledExpression => ({ get: () => value, constant: value });
const isConstant = (compiled: CompiledExpression | undefined): boolean =>
  compiled === undefined || compiled.constant !== undefined;

function atStartUp<T>(at: number, prefix: string, action: () => T): T {
  try {
    return action();
  } catch (error) {
    throw error instanceof OttlError ? error : new OttlError(prefix + messageOf(error), at);
  }
}

/**
 * Evaluates an expression once, at start-up, if all its inputs are constant. If that throws, the expression stays as it
 * is and fails on each record. The Collector does the same, and a `where` clause may keep it from running.
 */
function foldConstants(
  compiled: CompiledExpression,
  inputs: readonly (CompiledExpression | undefined)[],
): CompiledExpression {
  if (!inputs.every(isConstant)) return compiled;
  try {
    return { ...constant(compiled.get(NO_FRAME)), items: compiled.items };
  } catch {
    return compiled;
  }
}

function definitionOf({ name, at }: Pick<CallNode, 'name' | 'at'>, context: ContextName): FunctionDefinition {
  if (UNSUPPORTED.includes(name)) throw new OttlError(`the function ${name} is not supported`, at);
  if (!Object.hasOwn(FUNCTIONS, name))
    throw new OttlError(withSuggestion(`there is no function ${name}`, name, Object.keys(FUNCTIONS)), at);
  const { contexts } = FUNCTIONS[name];
  if (contexts?.includes(context) === false)
    throw new OttlError(`${name} needs the ${contexts.join(' or ')} context, not ${context}`, at);
  return FUNCTIONS[name];
}

/** The Collector accepts both `sort_output` and `sortOutput` as the name of an argument. */
const normalizeName = (label: string): string => label.replaceAll('_', '').toLowerCase();

/** Matches a call's positional and named arguments to the function's parameters. Returns them in parameter order. */
function matchArguments({ name, args }: CallNode, { names }: FunctionDefinition): (Node | undefined)[] {
  const nodes: (Node | undefined)[] = names.map(() => undefined);
  const usage = `${name}(${names.join(', ')})`;
  for (const [position, { name: label, value }] of args.entries()) {
    const index = label === undefined ? position : names.map(normalizeName).indexOf(normalizeName(label));
    const refuse = (message: string): OttlError => new OttlError(message, value.at);
    if (label === undefined && args[position - 1]?.name) throw refuse('an argument after a named one needs a name too');
    if (index < 0) throw refuse(`${usage} has no parameter "${label}"`);
    if (index >= names.length) throw refuse(`too many arguments for ${usage}`);
    if (nodes[index]) throw refuse(`${names[index]} is given twice`);
    nodes[index] = value;
  }
  return nodes;
}

function compileCall(node: CallNode, context: ContextName): CompiledExpression {
  const definition = definitionOf(node, context);
  const { names, params, check, specialise } = definition;
  const nodes = matchArguments(node, definition);
  const args = nodes.map((each) => each && compileArgument(each, context));
  const getters = params.map((param, index) => {
    const argument = args[index];
    if (argument)
      return atStartUp(nodes[index]?.at ?? 0, `${names[index]} of ${node.name}: `, () => param.bind(argument));
    if (param.fallback) return param.fallback;
    throw new OttlError(`${node.name}(${names.join(', ')}) lacks its ${names[index]}`, node.at);
  });
  const withConstants = <T>(from: number, use: (...constants: never[]) => T): T | undefined =>
    args.slice(from).every(isConstant)
      ? atStartUp(node.at, `${node.name}: `, () => use(...(getters.slice(from).map((get) => get(NO_FRAME)) as never[])))
      : undefined;
  if (check) withConstants(...check);
  const special = specialise && withConstants(1, specialise);
  const get: Getter = special ? (frame) => special(getters[0](frame) as never) : definition.build(getters);
  const compiled = { get, isFresh: definition.isFresh };
  return definition.isPure ? foldConstants(compiled, args) : compiled;
}

function compileArgument(node: Node, context: ContextName): CompiledExpression {
  if (node.kind !== 'symbol' || !Object.hasOwn(FUNCTIONS, node.name)) return compile(node, context);
  const { params, build } = definitionOf(node, context);
  if (params.length === 0 || params.slice(1).some((param) => !param.fallback))
    throw new OttlError(`${node.name} does not take exactly one argument`, node.at);
  let input: OttlValue = null;
  const run = build([
    atStartUp(node.at, `${node.name}: `, () => params[0].bind({ get: () => input })),
    ...params.slice(1).map((param) => param.fallback as Getter),
  ]);
  return {
    get get(): Getter {
      throw new OttlError(`${node.name} is a function; call it, as in ${node.name}(...)`, node.at);
    },
    apply(value) {
      input = value;
      return run(NO_FRAME);
    },
  };
}

function compileConverter(node: CallNode, context: ContextName): CompiledExpression {
  if (/^[a-z]/.test(node.name) && Object.hasOwn(FUNCTIONS, node.name))
    throw new OttlError(`${node.name} is an editor, which can only start a statement`, node.at);
  const result = compileCall(node, context);
  if (node.keys.length === 0) return result;
  const keys = node.keys.map((key) => compile(key, context).get);
  return {
    get(frame) {
      const value = getIndexed(result.get(frame), keys, frame);
      return value === undefined ? fail(`the result of ${node.name} lacks the key`) : value;
    },
    isFresh: result.isFresh,
  };
}

function compileCollection({ kind, parts }: OperationNode, context: ContextName): CompiledExpression {
  const items = parts.map((part) => compile(part, context));
  const getters = items.map((item) => OWNED.bind(item));
  if (kind === 'list')
    return foldConstants({ get: (frame) => getters.map((get) => asValue(get(frame))), isFresh: true, items }, items);
  const get: Getter = (frame) => {
    const map = new ValueMap();
    for (let i = 0; i < getters.length; i += 2) map.set(asText(getters[i](frame)), asValue(getters[i + 1](frame)));
    return map;
  };
  return foldConstants({ get, isFresh: true }, items);
}

export function compile(node: Node, context: ContextName): CompiledExpression {
  switch (node.kind) {
    case 'literal':
      return constant(node.value);
    case 'symbol': {
      const value = ENUMS.get(node.name);
      if (value === undefined)
        throw new OttlError(withSuggestion(`there is no enum ${node.name}`, node.name, ENUMS.keys()), node.at);
      if (!contextsOfEnum(node.name).includes(context))
        throw new OttlError(`${node.name} cannot be used in the ${context} context`, node.at);
      return constant(BigInt(value));
    }
    case 'path':
      return compilePath(
        node,
        node.keys.map((key) => compile(key, context)),
        context,
      );
    case 'call':
      return compileConverter(node, context);
    case 'list':
    case 'map':
      return compileCollection(node, context);
    case 'math':
    case 'negate': {
      const parts = node.parts.map((part) => compile(part, context));
      const [a, b] = parts.map(({ get }) => get);
      const { operator } = node;
      return foldConstants(
        { get: b ? (frame) => calculate(operator, a(frame), b(frame)) : (frame) => negate(a(frame)) },
        parts,
      );
    }
    default:
      return { get: compileCondition(node, context) };
  }
}

export function compileCondition(node: Node, context: ContextName): Getter<boolean> {
  if (node.kind === 'compare') {
    const [a, b] = node.parts.map((part) => compile(part, context).get);
    return COMPARISONS[node.operator](a, b);
  }
  if (node.kind === 'and' || node.kind === 'or' || node.kind === 'not') {
    const [a, b] = node.parts.map((part) => compileCondition(part, context));
    if (node.kind === 'not') return (frame) => !a(frame);
    return node.kind === 'and' ? (frame) => a(frame) && b(frame) : (frame) => a(frame) || b(frame);
  }
  const { get } = compile(node, context);
  if (node.kind !== 'call' && !(node.kind === 'literal' && typeof node.value === 'boolean'))
    throw new OttlError('this is not a condition; compare it, as in "... == true" or "... != nil"', node.at);
  return (frame) => asBool(get(frame));
}

/** The returned closure gives true if the editor ran, and false if the `where` clause skipped it. */
export function compileStatement({ editor, where }: StatementNode, context: ContextName): Getter<boolean> {
  const edit = compileCall(editor, context).get;
  const holds = where && compileCondition(where, context);
  return (frame) => {
    if (holds !== undefined && !holds(frame)) return false;
    edit(frame);
    return true;
  };
}
