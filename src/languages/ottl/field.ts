// Config schemas and checks for OTTL statements and conditions. The compiler is loaded only if a config uses OTTL.
import { createRequire } from 'node:module';
import { z } from 'zod';
import { wording } from '../../config/decode.ts';
import type { Signal } from '../../otlp/signal.ts';
import { CONTEXTS, type ContextName } from './contexts.ts';
import type { ErrorMode, OttlSource } from './program.ts';
import { OttlError } from './tokens.ts';

export const compiler = (): typeof import('./program.ts') => createRequire(import.meta.url)('./program.js');

export const errorMode = (): z.ZodType<ErrorMode, string> =>
  z
    .string()
    .toLowerCase()
    .pipe(z.enum(['ignore', 'silent', 'propagate']));

export const ERROR_MODE_HELP =
  'When OTTL fails on a record: `ignore` logs it and goes on, `silent` goes on, `propagate` refuses the request.';

export const contextOf = (signal: Signal): z.ZodType<ContextName, string> =>
  z.string().toLowerCase().pipe(z.enum(CONTEXTS[signal]));

/** A list of conditions in one context. Compile them with `matcher` or `anyOf` of program.ts. */
export const conditions = (context: ContextName): z.ZodArray<z.ZodString> =>
  z.array(
    z.string().check(({ value: text, issues }) => {
      const { errorTextOf, compileSource } = compiler();
      const message = errorTextOf(text, () => compileSource({ kind: 'condition', text }, context));
      if (message) issues.push({ code: 'custom', message, input: text, continue: true });
    }),
  );

/** A statement or condition, with the config path at which its errors are reported. */
export interface LocatedSource extends OttlSource {
  readonly path: readonly (string | number)[];
}

/** Gives each text its config path: `key`, if there is one, and then the text's index in the list. */
export const located = (kind: OttlSource['kind'], texts: readonly string[], ...key: string[]): LocatedSource[] =>
  texts.map((text, index) => ({ kind, text, path: [...key, index] }));

function passes(source: LocatedSource, issues: z.core.$ZodRawIssue[], action: () => unknown): boolean {
  const message = compiler().errorTextOf(source.text, action);
  if (message) issues.push({ code: 'custom', message, path: [...source.path], input: source.text, continue: true });
  return !message;
}

/**
 * Checks one statement or condition of any signal, adds its errors to `issues`, and returns its context. If no context
 * is given and a path has no context prefix, the context is `resource`.
 */
export function checkAlone(
  source: LocatedSource,
  given: ContextName | undefined,
  issues: z.core.$ZodRawIssue[],
): ContextName {
  const { barePathIn, compileSource, inferContext } = compiler();
  let context = given ?? 'resource';
  passes(source, issues, () => {
    if (!given && !barePathIn(source)) context = inferContext([source]);
    compileSource(source, context);
  });
  return context;
}

/** Checks statements or conditions that share a context, adds their errors to `issues`, and returns that context. */
export function checkGroup(
  sources: readonly LocatedSource[],
  signal: Signal,
  given: ContextName | undefined,
  issues: z.core.$ZodRawIssue[],
): ContextName {
  const { barePathIn, compileSource, inferContext } = compiler();
  const readable = sources.filter((source) =>
    passes(source, issues, () => {
      const bare = barePathIn(source);
      if (!bare || given) return;
      const prefixes = CONTEXTS[signal].map((name) => `"${name}."`).join(', ');
      throw new OttlError(`start this path with one of ${prefixes}, or give its group a context`, bare.at);
    }),
  );
  const context = given ?? inferContext(readable, signal);
  for (const source of readable) passes(source, issues, () => compileSource(source, context));
  return context;
}

/** A list whose items are strings or groups. Unlike a Zod union, it reports a group's errors at the group's keys. */
export function textOr<Group extends z.ZodType>(group: Group): z.ZodType<(string | z.output<Group>)[]> {
  const item = z.unknown().transform((value, { issues }) => {
    if (typeof value === 'string') return value;
    const result = group.safeParse(value, { error: wording });
    if (result.success) return result.data;
    const [pair, ...more] = Object.entries(value ?? {});
    if (pair && more.length === 0 && /[("]/.test(pair[0]))
      issues.push({ code: 'custom', message: 'has ": " in it, so YAML needs it in single quotes', input: value });
    else issues.push(...(result.error.issues as z.core.$ZodRawIssue[]));
    return z.NEVER;
  });
  const shown = z.toJSONSchema(group, { io: 'input', unrepresentable: 'any' });
  return z.array(item.meta({ anyOf: [{ type: 'string' }, shown] }));
}
