// Checks part of a config against a schema, applies the Collector's few type conversions, and writes the error
// messages.
import type { z } from 'zod';
import { nearest, withSuggestion } from '../base/nearest.ts';
import { type ConfigDocument, isMap, type Path, pathKey, setKey, type Tree, valueAt } from './document.ts';
import { validKeysOf } from './fields.ts';

type Issue = z.core.$ZodIssue;

const NAME_OF_TYPE: Readonly<Record<string, string>> = {
  object: 'a map',
  record: 'a map',
  array: 'a list',
  string: 'text',
  number: 'a number',
  int: 'a whole number',
  boolean: 'true or false',
};

/** Names the type of a value. A message must not show the value itself, which may be a secret. */
const kindOf = (value: unknown): string =>
  Array.isArray(value)
    ? 'a list'
    : typeof value === 'number' && !Number.isInteger(value)
      ? 'a fraction'
      : (NAME_OF_TYPE[typeof value] ?? typeof value);

/** Zod's error map: our message for an issue, or undefined to keep Zod's own. */
export function wording(issue: z.core.$ZodRawIssue): string | undefined {
  const { input } = issue;
  if (input === undefined && issue.code !== 'custom') return 'is required';
  switch (issue.code) {
    case 'invalid_type':
      return `must be ${NAME_OF_TYPE[issue.expected] ?? issue.expected}, not ${kindOf(input)}`;
    case 'invalid_value': {
      const valid = issue.values.map(String).filter(Boolean);
      return `must be one of ${valid.join(', ')}${typeof input === 'string' && valid.length > 1 ? `; did you mean "${nearest(input, valid)}"?` : ''}`;
    }
    case 'too_small':
      if (issue.origin === 'array' || issue.origin === 'string') return 'must not be empty';
      return `must be ${issue.inclusive ? 'at least' : 'more than'} ${issue.minimum}`;
    case 'too_big':
      return issue.origin === 'number' || issue.origin === 'int' ? `must be at most ${issue.maximum}` : undefined;
    default:
      return undefined;
  }
}

/** A conversion that resolves the issue, if there is one: null counts as left out, and a number can be its own text. */
function converted(issue: Issue, value: unknown, text: string | undefined): { value: unknown } | undefined {
  const expected = issue.code === 'invalid_type' ? issue.expected : undefined;
  if (value === null) return { value: expected === 'object' ? {} : expected === 'string' ? text : undefined };
  const wantsText = expected === 'string' || (issue.code === 'invalid_value' && issue.values.includes(text));
  if (wantsText && text !== undefined && typeof value !== 'string') return { value: text };
  if (wantsText && typeof value === 'number') return { value: String(value) };
  if (expected === 'array' && typeof value === 'string')
    return { value: value === '' ? [] : value.split(',').map((item) => item.trim()) };
  return undefined;
}

function report(config: ConfigDocument, path: Path, issue: Issue): void {
  if (issue.code === 'unrecognized_keys') {
    for (const key of issue.keys)
      config.problem([...path, key], withSuggestion('unknown key', key, validKeysOf(issue)), 'unknown_key');
  } else config.problem(path, issue.code === 'invalid_key' ? issue.issues[0].message : issue.message);
}

/** Returns undefined when the value is not valid, and adds the reasons to `config.problems`. It converts in place. */
export function decode<T>(config: ConfigDocument, path: Path, schema: z.ZodType<T>): T | undefined {
  for (;;) {
    const result = schema.safeParse(valueAt(config.value, path) ?? {}, { error: wording });
    if (result.success) return result.data;
    const located = result.error.issues.map((issue) => ({ issue, at: [...path, ...(issue.path as Path)] }));
    let hasChanged = false;
    for (const { issue, at } of located) {
      const parent = valueAt(config.value, at.slice(0, -1));
      const change = converted(issue, valueAt(config.value, at), config.texts.get(pathKey(at)));
      if (
        !change ||
        at.length === path.length ||
        !(isMap(parent) || (Array.isArray(parent) && change.value !== undefined))
      )
        continue;
      if (change.value === undefined) delete (parent as Tree)[at[at.length - 1]];
      else setKey(parent, at[at.length - 1], change.value);
      hasChanged = true;
    }
    if (hasChanged) continue;
    for (const { issue, at } of located) report(config, at, issue);
    return undefined;
  }
}
