// The interface through which components use OTTL. It compiles statements and conditions, infers their context, and
// applies `error_mode`.

import { messageOf } from '../../base/errors.ts';
import type { Context } from '../../contract/runtime.ts';
import type { Metadata } from '../../otlp/batch.ts';
import { invalid, RefusalError } from '../../otlp/refusal.ts';
import type { Signal } from '../../otlp/signal.ts';
import { OverAllowance } from '../../otlp/view/allowance.ts';
import type { Message } from '../../otlp/view/message.ts';
import { compileCondition, compileStatement } from './compile.ts';
import { CONTEXTS, type ContextName, contextNamed, contextsOfEnum, ENUMS, reachableFrom } from './contexts.ts';
import { FUNCTIONS } from './functions/library.ts';
import { type Node, nodesIn, parseCondition, parseStatement } from './syntax.ts';
import { OttlError } from './tokens.ts';
import { Frame, type Getter } from './values.ts';

export type ErrorMode = 'ignore' | 'silent' | 'propagate';

export interface OttlSource {
  readonly kind: 'statement' | 'condition';
  readonly text: string;
}

export function nodesOf({ kind, text }: OttlSource): Node[] {
  if (kind === 'condition') return nodesIn(parseCondition(text));
  const { editor, where } = parseStatement(text);
  return [...nodesIn(editor), ...(where ? nodesIn(where) : [])];
}

function fits(node: Node, context: ContextName): boolean {
  if (node.kind === 'call') return FUNCTIONS[node.name]?.contexts?.includes(context) ?? true;
  if (node.kind === 'symbol') return !ENUMS.has(node.name) || contextsOfEnum(node.name).includes(context);
  const named = node.kind === 'path' ? contextNamed(node.names[0]) : undefined;
  return named === undefined || reachableFrom(context).includes(named);
}

/**
 * The outermost context that has every path, function and enum that the sources use. If no context has them all, this
 * returns the last one, and compiling in that context reports the error.
 */
export function inferContext(sources: readonly OttlSource[], signal?: Signal): ContextName {
  const nodes = sources.flatMap(nodesOf);
  const contexts = signal ? CONTEXTS[signal] : Object.values(CONTEXTS).flat();
  return contexts.find((context) => nodes.every((node) => fits(node, context))) ?? contexts[contexts.length - 1];
}

/** The first path that has no context prefix, such as `attributes` for `log.attributes`. */
export const barePathIn = (source: OttlSource): Node | undefined =>
  nodesOf(source).find((node) => node.kind === 'path' && node.names[0] !== 'otelcol' && !contextNamed(node.names[0]));

/** Throws an OttlError if the text is not valid in this context. */
export const compileSource = ({ kind, text }: OttlSource, context: ContextName): Getter<boolean> =>
  kind === 'statement'
    ? compileStatement(parseStatement(text), context)
    : compileCondition(parseCondition(text), context);

const EXCERPT = 30;

/** Runs `action`. If it throws an OttlError, returns the error's message with its position in `text`. */
export function errorTextOf(text: string, action: () => unknown): string | undefined {
  try {
    action();
    return undefined;
  } catch (error) {
    if (!(error instanceof OttlError)) throw error;
    const lines = text.slice(0, error.at).split('\n');
    const position = `${text.trim().includes('\n') ? `line ${lines.length}, ` : ''}column ${(lines.at(-1)?.length ?? 0) + 1}`;
    const excerpt = text.slice(error.at, error.at + EXCERPT).split('\n')[0];
    return `at ${position}${excerpt && ` (${excerpt}${error.at + EXCERPT < text.length ? '...' : ''})`}: ${error.message}`;
  }
}

/**
 * Runs `action` with stack traces turned off. The stack of an OTTL error is of no use, and capturing it costs more than
 * all the other work on a record that fails.
 */
export function withoutStacks(action: () => void): void {
  const limit = Error.stackTraceLimit;
  Error.stackTraceLimit = 0;
  try {
    action();
  } finally {
    Error.stackTraceLimit = limit;
  }
}

export type Reporter = Pick<Context, 'id' | 'log' | 'metrics'>;

/**
 * Compiles a statement or condition with error handling. Each error is counted. The closure then returns false, or
 * refuses the batch if the mode is `propagate`.
 */
export function compileWithErrorMode(
  source: OttlSource,
  context: ContextName,
  mode: ErrorMode,
  { id, log, metrics }: Reporter,
): Getter<boolean> {
  const run = compileSource(source, context);
  const errors = metrics.counter('sluice_ottl_errors', { component: id, error_mode: mode });
  return (frame) => {
    try {
      return run(frame);
    } catch (error) {
      if (error instanceof OverAllowance) throw error;
      errors.value++;
      const reason = messageOf(error);
      if (mode !== 'silent') log.warn(`An OTTL ${source.kind} failed`, { [source.kind]: source.text, error: reason });
      // The refusal leaves out the OTTL text, because a sender must not see the config.
      if (mode === 'propagate') throw new RefusalError(invalid(`${id}: an OTTL ${source.kind} failed: ${reason}`));
      return false;
    }
  };
}

/** Compiles conditions into one that is true if any of them is true. An empty list gives false. */
export function anyOf(
  texts: readonly string[],
  context: ContextName,
  mode: ErrorMode,
  reporter: Reporter,
): Getter<boolean> {
  const conditions = texts.map((text) => compileWithErrorMode({ kind: 'condition', text }, context, mode, reporter));
  if (conditions.length === 1) return conditions[0];
  return (frame) => {
    for (const holds of conditions) if (holds(frame)) return true;
    return false;
  };
}

/** Like `anyOf`, but takes a message in place of a frame. Check the texts with `conditions` in field.ts. */
export function matcher(...args: Parameters<typeof anyOf>): (message: Message, metadata: Metadata) => boolean {
  const holds = anyOf(...args);
  return (message, metadata) => {
    const frame = new Frame(metadata);
    frame.target = message;
    return holds(frame);
  };
}
