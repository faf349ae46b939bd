// Statements and conditions as components use them: text in, closures out, with contexts inferred and errors handled.

import { messageOf } from '../../base/errors.ts';
import type { Context } from '../../contract/runtime.ts';
import type { Metadata } from '../../otlp/batch.ts';
import { invalid, RefusalError } from '../../otlp/refusal.ts';
import type { Signal } from '../../otlp/signal.ts';
import type { Message } from '../../otlp/view/message.ts';
import { compileCondition, compileStatement } from './compile.ts';
import { CONTEXTS, type ContextName, contextNamed, contextsOfEnum, ENUMS, reachableFrom } from './contexts.ts';
import { Frame, type Getter } from './datum.ts';
import { FUNCTIONS } from './functions/library.ts';
import { type Node, nodesIn, parseCondition, parseStatement } from './syntax.ts';
import { OttlError } from './tokens.ts';

export type ErrorMode = 'ignore' | 'silent' | 'propagate';

export interface Source {
  readonly kind: 'statement' | 'condition';
  readonly text: string;
}

function nodesOf({ kind, text }: Source): Node[] {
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

/** The highest context that has all that the sources use. If none has, compiling in the one returned says why. */
export function inferContext(sources: readonly Source[], signal?: Signal): ContextName {
  const nodes = sources.flatMap(nodesOf);
  const contexts = signal ? CONTEXTS[signal] : Object.values(CONTEXTS).flat();
  return contexts.find((context) => nodes.every((node) => fits(node, context))) ?? contexts[contexts.length - 1];
}

/** The first path that does not say which context it belongs to. */
export const barePathIn = (source: Source): Node | undefined =>
  nodesOf(source).find((node) => node.kind === 'path' && node.names[0] !== 'otelcol' && !contextNamed(node.names[0]));

/** Throws an OttlError. */
export const compileSource = ({ kind, text }: Source, context: ContextName): Getter<boolean> =>
  kind === 'statement'
    ? compileStatement(parseStatement(text), context)
    : compileCondition(parseCondition(text), context);

const EXCERPT = 30;

/** What `action` finds wrong with the text, and where. */
export function faultOf(text: string, action: () => unknown): string | undefined {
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

/** A fault's stack says nothing, and taking it costs more than all the rest of a record that fails. */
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

/** One that fails is counted, and then counts as false or, with `propagate`, refuses the batch. */
export function guarded(
  source: Source,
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
      errors.value++;
      const reason = messageOf(error);
      if (mode !== 'silent') log.warn(`An OTTL ${source.kind} failed`, { [source.kind]: source.text, error: reason });
      // The sender is not shown the config.
      if (mode === 'propagate') throw new RefusalError(invalid(`${id}: an OTTL ${source.kind} failed: ${reason}`));
      return false;
    }
  };
}

/** True when any is. With none, it is false. */
export function anyOf(
  texts: readonly string[],
  context: ContextName,
  mode: ErrorMode,
  reporter: Reporter,
): Getter<boolean> {
  const conditions = texts.map((text) => guarded({ kind: 'condition', text }, context, mode, reporter));
  if (conditions.length === 1) return conditions[0];
  return (frame) => {
    for (const holds of conditions) if (holds(frame)) return true;
    return false;
  };
}

/** `anyOf`, for a component that walks a view itself. Check the texts with `conditions` of field.ts. */
export function matcher(...args: Parameters<typeof anyOf>): (message: Message, metadata: Metadata) => boolean {
  const holds = anyOf(...args);
  return (message, metadata) => {
    const frame = new Frame(metadata);
    frame.target = message;
    return holds(frame);
  };
}
