// Turns an expression into closures, once. Its text is never run as JavaScript, and it can reach only the variables
// that it is given and the functions of functions.ts.
import { LRUCache } from 'lru-cache';
import { Pattern } from '../../formats/regex/pattern.ts';
import { ValueMap } from '../../otlp/view/value.ts';
import { type Builtin, FUNCTIONS, LOOPS, METHODS } from './functions.ts';
import { BINARY, member, negate, slice } from './operations.ts';
import { type Node, parseExpression } from './syntax.ts';
import { failAt } from './tokens.ts';
import { asBool, type ExprValue, list, text, toGoString, toValue } from './values.ts';

/** A compiled expression. It throws an Error that names the cause if the data has the wrong type or shape. */
export type Evaluate<Scope, Result = ExprValue> = (scope: Scope) => Result;
/** For each variable, the function that reads it from the scope. Any other name is an error at start-up. */
export type Variables<Scope> = Readonly<Record<string, Evaluate<Scope>>>;

type NodeOf<Kind extends Node['kind']> = Node & { kind: Kind };

const MAX_COMPUTED_PATTERNS = 64;
/** The characters of all cached patterns together. A compiled pattern is many times the size of its text. */
const MAX_CACHED_PATTERN_LENGTH = 16 * 1024;

function named<T>(table: Readonly<Record<string, T>>, what: string, { name, at }: { name: string; at: number }): T {
  if (Object.hasOwn(table, name)) return table[name];
  const known = what === 'variable' ? ` (there are ${Object.keys(table).join(', ')})` : '';
  return failAt(at, `there is no ${what} "${name}"${known}`);
}

function matches<S>({ right, at }: NodeOf<'binary'>, subject: Evaluate<S>, source: Evaluate<S>): Evaluate<S> {
  const patterns = new LRUCache<string, Pattern>({
    max: MAX_COMPUTED_PATTERNS,
    maxSize: MAX_CACHED_PATTERN_LENGTH,
    sizeCalculation: (_, key) => key.length + 1,
    memoMethod: (key) => new Pattern(key),
  });
  let fixed: Pattern | undefined;
  try {
    if (right.kind === 'literal') fixed = new Pattern(text(right.value));
  } catch (error) {
    failAt(at, (error as Error).message);
  }
  return (scope) => {
    const value = subject(scope);
    return value !== null && (fixed ?? patterns.memo(text(source(scope)))).test(text(value));
  };
}

function binary<S>(node: NodeOf<'binary'>, variables: Variables<S>): Evaluate<S> {
  const [left, right] = [build(node.left, variables), build(node.right, variables)];
  if (node.operator === '&&') return (scope) => asBool(left(scope)) && right(scope);
  if (node.operator === '||') return (scope) => asBool(left(scope)) || right(scope);
  if (node.operator === '??') return (scope) => left(scope) ?? right(scope);
  if (node.operator === 'matches') return matches(node, left, right);
  const operate = BINARY[node.operator];
  return (scope) => operate(left(scope), right(scope));
}

/** Compiles a call such as `filter` or `map`. Evaluation is never re-entered, so one variable can hold `#`. */
function loop<S>({ name, args, at }: NodeOf<'call'>, variables: Variables<S>): Evaluate<S> {
  const isBare = args.length === 1 && (name === 'sum' || name === 'count');
  if (args.length !== 2 && !isBare) failAt(at, `${name} takes an array and a predicate`);
  let [item, index]: [ExprValue, number] = [null, 0];
  const items = build(args[0], variables);
  const each = isBare ? () => item : build(args[1], { ...variables, '#': () => item, '#index': () => BigInt(index) });
  return (scope) =>
    LOOPS[name](list(items(scope)), (...current) => {
      [item, index] = current;
      return each(scope);
    });
}

function call<S>(node: NodeOf<'call' | 'method'>, [least, most, run]: Builtin, variables: Variables<S>): Evaluate<S> {
  if (node.args.length < least || node.args.length > most)
    failAt(node.at, `${node.name} is given too ${node.args.length < least ? 'few' : 'many'} arguments`);
  const args = node.args.map((arg) => build(arg, variables));
  return (scope) => run(...args.map((arg) => arg(scope)));
}

function build<S>(node: Node, variables: Variables<S>): Evaluate<S> {
  const inner = (child: Node): Evaluate<S> => build(child, variables);
  switch (node.kind) {
    case 'literal':
      return () => node.value;
    case 'name':
      return named(variables, 'variable', node);
    case 'list': {
      const items = node.items.map(inner);
      return (scope) => items.map((item) => toValue(item(scope)));
    }
    case 'map': {
      const pairs = node.pairs.map((pair) => pair.map(inner));
      return (scope) => ValueMap.of(pairs.map(([key, value]) => [text(key(scope)), toValue(value(scope))]));
    }
    case 'unary': {
      const operand = inner(node.operand);
      if (node.operator === '!') return (scope) => !asBool(operand(scope));
      return node.operator === '-' ? (scope) => negate(operand(scope)) : operand;
    }
    case 'binary':
      return binary(node, variables);
    case 'conditional': {
      const [test, yes, no] = [node.test, node.yes, node.no].map(inner);
      return (scope) => (asBool(test(scope)) ? yes(scope) : no(scope));
    }
    case 'let': {
      let cell: ExprValue = null;
      const [value, body] = [inner(node.value), build(node.body, { ...variables, [node.name]: () => cell })];
      return (scope) => {
        cell = value(scope);
        return body(scope);
      };
    }
    case 'member': {
      const [of, key] = [node.of, node.key].map(inner);
      return (scope) => {
        const container = of(scope);
        return container === null && node.isOptional ? null : member(container, key(scope));
      };
    }
    case 'slice': {
      const [of, from, to] = [inner(node.of), node.from && inner(node.from), node.to && inner(node.to)];
      return (scope) => slice(of(scope), from ? from(scope) : 0n, to?.(scope));
    }
    case 'method':
      return call(node, named(METHODS, 'method', node), variables);
    case 'call':
      if (Object.hasOwn(LOOPS, node.name)) return loop({ ...node, kind: 'call' }, variables);
      return call(node, named(FUNCTIONS, 'function', node), variables);
  }
}

/** Throws a SyntaxError that gives the position. A map in the result may belong to the scope: copy it to keep it. */
export const compileExpression = <Scope>(source: string, variables: Variables<Scope>): Evaluate<Scope> =>
  build(parseExpression(source), variables);

/** Nil counts as false, and any other value but a bool is an error. */
export function compileCondition<Scope>(source: string, variables: Variables<Scope>): Evaluate<Scope, boolean> {
  const evaluate = compileExpression(source, variables);
  return (scope) => asBool(evaluate(scope) ?? false);
}

/** Compiles text with `EXPR(...)` parts. Each part ends at the last `)` before the next `EXPR(`. */
export function compileTemplate<Scope>(source: string, variables: Variables<Scope>): Evaluate<Scope, string> {
  const [head, ...pieces] = source.split('EXPR(');
  const parts = pieces.map((piece) => {
    const end = piece.lastIndexOf(')');
    if (end < 0) throw new SyntaxError('"EXPR(" is never closed');
    return { evaluate: compileExpression(piece.slice(0, end), variables), tail: piece.slice(end + 1) };
  });
  return (scope) =>
    parts.reduce((all, { evaluate, tail }) => all + toGoString(evaluate(scope) ?? text(null)) + tail, head);
}
