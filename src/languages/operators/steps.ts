// The operators that change one entry and pass it on.

import { Pattern } from '../../formats/regex/pattern.ts';
import { forkValue, type Value, ValueMap } from '../../otlp/view/value.ts';
import { unquote } from '../expr/tokens.ts';
import type { AnyParserConfig, EditorConfig, ExtractorConfig } from './config.ts';
import type { Step } from './entry.ts';
import { valueFrom } from './expressions.ts';
import { scopeExtractor, severityExtractor, timeExtractor, traceExtractor } from './extractors.ts';
import { Field } from './field.ts';
import { named, parser } from './parsers.ts';

const ANSI_CONTROL_SEQUENCE = '\\x1b\\[[0-?]*[ -/]*[@-~]';
const QUOTED = /^(?:"(?:[^"\\\n]|\\.)*"|'(?:[^'\\\n]|\\.+)'|`[^`]*`)$/u;

function transfer(from: Field, to: Field, keepsSource: boolean): Step {
  const needsMap = to.keys.length === 0 && to.root !== 'body';
  return (entry) => {
    const value = from.require(entry);
    // Check before the source is removed, or a failed move would lose the value.
    if (needsMap && !(value instanceof ValueMap)) throw new Error(`${to.name} can only be set to a map`);
    to.set(entry, keepsSource ? forkValue(value) : from.take(entry));
  };
}

function flatten(field: Field): Step {
  return (entry) => {
    if (!(field.require(entry) instanceof ValueMap)) throw new Error(`${field.name} is not a map`);
    for (const [key, value] of (field.take(entry) as ValueMap).entries())
      new Field(field.root, field.keys.with(-1, key), key).set(entry, value);
  };
}

function retain(fields: readonly Field[]): Step {
  const roots = new Set(fields.map(({ root }) => root));
  return (entry) => {
    const values = fields.map((field) => field.get(entry));
    for (const root of roots) entry.replace(root, null);
    for (const [index, value] of values.entries()) if (value !== undefined) fields[index].set(entry, forkValue(value));
  };
}

/** Replaces a field's text. A missing field is not an error, and stays missing. */
const rewrite =
  (field: Field, change: (text: string) => Value): Step =>
  (entry) => {
    if (field.get(entry) !== undefined) field.set(entry, change(field.text(entry)));
  };

function unquoted(text: string): string {
  if (!QUOTED.test(text)) throw new Error('the text is not a quoted string');
  return unquote(text);
}

export function stepOf(config: AnyParserConfig | ExtractorConfig | EditorConfig): Step {
  const field = Field.parse('field' in config ? config.field : 'body');
  switch (config.type) {
    case 'add': {
      const value = valueFrom(config.value);
      return (entry) => field.set(entry, value(entry));
    }
    case 'remove':
      return (entry) => field.take(entry);
    case 'move':
    case 'copy':
      return transfer(Field.parse(config.from), Field.parse(config.to), config.type === 'copy');
    case 'flatten':
      return flatten(field);
    case 'retain':
      return retain(config.fields.map(Field.parse));
    case 'unquote':
      return rewrite(field, unquoted);
    case 'regex_replace': {
      const pattern = new Pattern(config.regex || ANSI_CONTROL_SEQUENCE);
      const replacer = pattern.template(config.replace_with);
      return rewrite(field, (text) => pattern.replaceAll(text, replacer));
    }
    case 'assign_keys':
      return (entry) => field.set(entry, named(config.keys, field.require(entry)));
    case 'noop':
      return () => {};
    case 'time_parser':
      return timeExtractor(config);
    case 'severity_parser':
      return severityExtractor(config);
    case 'trace_parser':
      return traceExtractor(config);
    case 'scope_name_parser':
      return scopeExtractor(config);
    default:
      return parser(config);
  }
}
