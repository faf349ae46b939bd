// Grok: a pattern that is built from named patterns, as in `%{IP:client.address} %{INT:status:int}`.
import { withSuggestion } from '../../../base/nearest.ts';
import { Pattern } from '../../../formats/regex/pattern.ts';
import { type Value, ValueMap } from '../../../otlp/view/value.ts';
import { fail } from '../values.ts';
import { parseBool, parseDecimal, parseDouble } from './conversions.ts';
import { GROK_PATTERNS } from './grok-patterns.ts';
import { BOOL, type Library, memoized, optional, parser, TEXT, TEXTS } from './signature.ts';

const REFERENCE = /%\{(\w+)(?::([\w.@-]+)(?::(\w+))?)?\}/g;
const MAX_SOURCE_LENGTH = 200_000;
const GROUP_PREFIX = 'grok__';

type Convert = (text: string) => Value;

const CONVERSIONS: Readonly<Record<string, Convert>> = {
  string: (text) => text,
  int: parseDecimal,
  long: parseDecimal,
  double: parseDouble,
  float: parseDouble,
  bool: parseBool,
  boolean: parseBool,
};

interface Capture {
  readonly key: string;
  readonly convert: Convert;
}

function definitionsOf(custom: readonly string[]): Map<string, string> {
  const definitions = new Map(Object.entries(GROK_PATTERNS));
  for (const definition of custom) {
    const [, name, source] = /^(\w+)=(.*)$/s.exec(definition) ?? fail('a definition is written NAME=pattern');
    definitions.set(name, source);
  }
  return definitions;
}

function compileGrok(grok: string, namedOnly: boolean, custom: readonly string[]): (text: string) => ValueMap {
  const definitions = definitionsOf(custom);
  const captures: Capture[] = [];
  let length = 0;
  const expand = (source: string, above: readonly string[]): string =>
    source.replace(REFERENCE, (_, name: string, key: string | undefined, type = 'string') => {
      const body =
        definitions.get(name) ?? fail(withSuggestion(`there is no grok pattern ${name}`, name, definitions.keys()));
      if (above.includes(name)) fail(`the grok pattern ${name} refers to itself`);
      if (!Object.hasOwn(CONVERSIONS, type))
        fail(`the type of ${key} must be one of ${Object.keys(CONVERSIONS).join(', ')}`);
      length += body.length;
      if (length > MAX_SOURCE_LENGTH) fail(`the grok pattern expands to more than ${MAX_SOURCE_LENGTH} characters`);
      const isKept = key !== undefined || !namedOnly;
      const opening = isKept
        ? `?P<${GROUP_PREFIX}${captures.push({ key: key ?? name, convert: CONVERSIONS[type] }) - 1}>`
        : '?:';
      return `(${opening}${expand(body, [...above, name])})`;
    });
  const pattern = new Pattern(expand(grok, []));
  const groups = pattern.names.flatMap((name, group) => {
    if (name.startsWith(GROUP_PREFIX)) return [{ group, ...captures[Number(name.slice(GROUP_PREFIX.length))] }];
    return name ? [{ group, key: name, convert: CONVERSIONS.string }] : [];
  });
  if (namedOnly && groups.length === 0) fail('the pattern captures nothing; name a part, as in %{WORD:name}');
  return (text) => {
    const map = new ValueMap();
    const match = pattern.exec(text);
    for (const { group, key, convert } of match ? groups : []) {
      const found = match?.[group];
      if (found) map.set(key, convert(found));
    }
    return map;
  };
}

const compiled = memoized((json) => compileGrok(...(JSON.parse(json) as Parameters<typeof compileGrok>)));

const definition = parser(
  'target pattern named_captures_only pattern_definitions',
  [TEXT, TEXT, optional(BOOL, false), optional(TEXTS, [])],
  (text, ...how) => compiled(JSON.stringify(how))(text),
);

export const GROK: Library = {
  ExtractGrokPatterns: {
    ...definition,
    specialise: compileGrok,
  },
};
