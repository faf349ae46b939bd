// Compiles Expr expressions that read an entry's body, attributes, resource and timestamp.

import { Time, ZERO_TIME } from '../../formats/time/time.ts';
import { LOG } from '../../otlp/view/fields.ts';
import { fromPlain } from '../../otlp/view/text.ts';
import { forkValue, type Value } from '../../otlp/view/value.ts';
import { compileCondition, compileExpression, compileTemplate, type Variables } from '../expr/compile.ts';
import { toValue } from '../expr/values.ts';
import type { Entry, Root, Step } from './entry.ts';

const VARIABLES: Variables<Entry> = {
  body: (entry) => entry.read('body'),
  $: (entry) => entry.read('body'),
  attributes: (entry) => entry.read('attributes'),
  resource: (entry) => entry.read('resource'),
  timestamp: ({ record }) => {
    const nanos = record.get(LOG.timeUnixNano) as bigint;
    return nanos === 0n ? ZERO_TIME : new Time(nanos);
  },
};

export const conditionOf = (source: string): ((entry: Entry) => boolean) => compileCondition(source, VARIABLES);

export const templateOf = (source: string): ((entry: Entry) => string) => compileTemplate(source, VARIABLES);

/** Compiles a value that is either a constant or one whole `EXPR(...)`. The function returns a new copy each time. */
export function valueFrom(configured: unknown): (entry: Entry) => Value {
  const source = typeof configured === 'string' ? /^EXPR\((.*)\)$/s.exec(configured)?.[1] : undefined;
  const constant = fromPlain(configured);
  const evaluate = source === undefined ? () => constant : compileExpression(source, VARIABLES);
  return (entry) => forkValue(toValue(evaluate(entry)));
}

/** Sets keys of a root to texts that may have `EXPR(...)` parts. */
export function labeller(root: Root, templates: Readonly<Record<string, string>>): Step {
  const labels = Object.entries(templates).map(([key, source]) => ({ key, render: templateOf(source) }));
  return (entry) => {
    for (const { key, render } of labels) entry.writable(root).set(key, render(entry));
  };
}
