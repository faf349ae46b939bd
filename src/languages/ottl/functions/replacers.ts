// The editors that replace text: a whole string that fits a glob, or each match of a pattern.

import { Pattern, quotePattern, type Replacer } from '../../../formats/regex/pattern.ts';
import { COST, spendForEach } from '../../../otlp/view/allowance.ts';
import { ValueMap } from '../../../otlp/view/value.ts';
import { asText, fail, type OttlValue } from '../values.ts';
import {
  compiledText,
  editor,
  type Library,
  oneOf,
  optional,
  PATTERN,
  type Param,
  TARGET,
  TARGET_MAP,
  type Target,
  TEXT,
  typed,
} from './signature.ts';

/** Compiles a glob, which may have `*`, `?`, `[a-z]`, `[!a-z]`, `{one,other}` and `\`. A `*` also matches slashes. */
function globPattern(glob: string): Pattern {
  let depth = 0;
  const source = glob.replace(
    /\\(.)|\[(!?)([^\]]+)\]|\*+|./gsu,
    (token, escaped?: string, not?: string, set?: string) => {
      if (set) return `[${not ? '^' : ''}${set.replace(/[\^[]/g, '\\$&')}]`;
      if (token === '[') fail('a [ is never closed');
      if (token === '{') depth++;
      if (depth > 0 && '{,}'.includes(token)) return token === '{' ? '(?:' : token === ',' ? '|' : depth-- ? ')' : '';
      return token[0] === '*' ? '.*' : token === '?' ? '.' : quotePattern(escaped ?? token);
    },
  );
  return new Pattern(`(?s)^(?:${source}${')'.repeat(depth)})$`);
}

const GLOB = compiledText(globPattern);

type Convert = ((value: OttlValue) => OttlValue) | undefined;

const CONVERTER: Param<Convert> = {
  bind: ({ apply }) => (apply ? () => apply : fail('it must be the name of a converter, such as SHA256')),
  fallback: () => undefined,
};

const FORMAT = optional(
  typed((value) =>
    /^[^%]*%s[^%]*$/.test(asText(value)) ? (value as string) : fail('it must have one %s and no other %'),
  ),
  '%s',
);

/** As in the Collector, the format is used only with a converter. */
const finish = (text: string, convert: Convert, format: string): string =>
  convert ? format.replace('%s', () => asText(convert(text))) : text;

type Rewrite = (text: string) => string;

const byGlob =
  (glob: Pattern, replacement: string, convert: Convert, format: string): Rewrite =>
  (text) =>
    glob.test(text) ? finish(replacement, convert, format) : text;

/** Caches each pattern's last replacement template, which is nearly always the same for the next record. */
const lastTemplates = new WeakMap<Pattern, { readonly source: string; readonly expand: Replacer }>();

function byPattern(pattern: Pattern, source: string, convert: Convert, format: string): Rewrite {
  let template = lastTemplates.get(pattern);
  if (template?.source !== source) {
    spendForEach(source, '$', COST.entry);
    template = { source, expand: pattern.template(source) };
    lastTemplates.set(pattern, template);
  }
  const { expand } = template;
  return (text) => pattern.replaceAll(text, convert ? (match) => finish(expand(match), convert, format) : expand);
}

function rewriteOne(target: Target, rewrite: Rewrite): void {
  const before = target.get();
  const after = typeof before === 'string' ? rewrite(before) : before;
  if (after !== before) target.set(after);
}

function rewriteValues(target: ValueMap, rewrite: Rewrite): void {
  for (let i = 0; i < target.size; i++) {
    const before = target.valueAt(i);
    const after = typeof before === 'string' ? rewrite(before) : before;
    if (after !== before) target.setAt(i, after);
  }
}

function rewriteKeys(target: ValueMap, rewrite: Rewrite): void {
  const keys = target.keys().map(rewrite);
  if (keys.some((key, i) => key !== target.keyAt(i)))
    target.replaceWith(ValueMap.of(keys.map((key, i) => [key, target.valueAt(i)])));
}

const REPLACEMENT_PARAMS = 'replacement function replacement_format';

export const REPLACERS: Library = {
  replace_match: editor(
    `target pattern ${REPLACEMENT_PARAMS}`,
    [TARGET, GLOB, TEXT, CONVERTER, FORMAT],
    (target, ...args) => rewriteOne(target, byGlob(...args)),
  ),
  replace_all_matches: editor(
    `target pattern ${REPLACEMENT_PARAMS}`,
    [TARGET_MAP, GLOB, TEXT, CONVERTER, FORMAT],
    (target, ...args) => rewriteValues(target, byGlob(...args)),
  ),
  replace_pattern: editor(
    `target regex_pattern ${REPLACEMENT_PARAMS}`,
    [TARGET, PATTERN, TEXT, CONVERTER, FORMAT],
    (target, ...args) => rewriteOne(target, byPattern(...args)),
  ),
  replace_all_patterns: editor(
    `target mode regex_pattern ${REPLACEMENT_PARAMS}`,
    [TARGET_MAP, oneOf('key', 'value'), PATTERN, TEXT, CONVERTER, FORMAT],
    (target, mode, ...args) => (mode === 'key' ? rewriteKeys : rewriteValues)(target, byPattern(...args)),
  ),
};
