import fc from 'fast-check';
import { RE2JS } from 're2js';
import { describe, expect, test } from 'vitest';
import { longestSafeText } from '../../dist/src/formats/regex/native.js';
import { Pattern, quotePattern } from '../../dist/src/formats/regex/pattern.js';
import { parsePattern } from '../../dist/src/formats/regex/syntax.js';

const groups = (match) => match && [match.index, ...match];

describe.each(['fastest', 'linear'])('with the %s engine', (engine) => {
  test.each([
    ['(?P<a>\\d+)-(?<b>\\w+)', 'x 12-ab', ['12-ab', '12', 'ab']],
    ['(?i)straße', 'STRAẞE', ['STRAẞE']],
    ['(?i)[^k]', 'K\u212ax', ['x']],
    ['a(?i:b)c', 'aBC aBc', ['aBc']],
    ['(?m)^b$', 'a\nb\nc', ['b']],
    ['a$', 'a\n', null],
    ['a.b', 'a\nb a\rb', ['a\rb']],
    ['(?s)a.b', 'a\nb', ['a\nb']],
    ['(?U)a+(b+?)', 'aabb', ['aabb', 'bb']],
    ['\\s', '\v\u00a0', null],
    ['[[:alpha:][:digit:]]+[[:^space:]]', ' a1! ', ['a1!']],
    ['\\p{Greek}+\\PL\\pN', 'aβγ-٣', ['βγ-٣']],
    ['^.$', '😀', ['😀']],
    ['(.*)(.)', 'a😀', ['a😀', 'a', '😀']],
    ['\\Qa.b\\E+', 'a.bb', ['a.bb']],
    ['[]a-]+\\x{1F600}\\101', ']-a😀A', [']-a😀A']],
    ['a{,2}', 'a{,2}', ['a{,2}']],
    ['(?:(a)|b)+', 'ab', ['ab', 'a']],
    ['(a*)?b', 'b', ['b', '']],
    ['(|a)*', 'aa', ['', '']],
  ])('%s on %j', (source, text, expected) => {
    const match = new Pattern(source, engine).exec(text);
    expect(match && [...match]).toEqual(expected);
  });

  test.each([
    ['a*', 'baaac', '-', '-b-c-'],
    ['', 'a😀', '-', '-a-😀-'],
    ['(?P<x>a)(b)?', 'a ab', '[$x${2}c$2c$$$9$]', '[ac$$] [abc$$]'],
    ['(?P<x>a)|(?P<x>b)', 'ab', '<$x>', '<a><b>'],
    ['^a', 'aaa', 'b', 'baa'],
  ])('replaces %s in %j', (source, text, template, expected) => {
    const pattern = new Pattern(source, engine);
    expect(pattern.replaceAll(text, pattern.template(template))).toBe(expected);
  });
});

test.each([
  ['a(b', 'missing closing ) at character 2'],
  ['a)', 'unexpected )'],
  ['[a', 'missing closing ]'],
  ['a**', 'a repetition follows a repetition'],
  ['+', 'nothing to repeat'],
  ['a{1001}', 'invalid repeat count'],
  ['(a{100}){100}', 'invalid repeat count'],
  ['(?=a)', 'look-ahead'],
  ['(a)\\1', 'back-references'],
  ['(?P<a.b>x)', 'group name'],
  ['\\p{Nope}', 'unknown character class'],
  ['[z-a]', 'backwards'],
  ['\\y', 'invalid escape'],
  ['('.repeat(5000), 'nest'],
])('refuses a bad pattern (%#)', (source, problem) => {
  expect(() => new Pattern(source)).toThrow(problem);
});

test('a quoted text matches only itself', () => {
  const text = 'a.b*(c)[d]{1}^$|\\+?';
  expect(new Pattern(`^${quotePattern(text)}$`).exec(text)[0]).toBe(text);
});

const { node: patterns } = fc.letrec((tie) => ({
  node: fc.oneof(
    { maxDepth: 4, depthSize: 'medium' },
    fc.constantFrom('a', 'b', ' ', '.', '[ab]', '[^a]', '\\w', '😀', '^', '$', '\\b', '(?m:$)', '(?m:^)', '(?i:A)', ''),
    fc.array(tie('node'), { minLength: 2, maxLength: 4 }).map((parts) => parts.join('')),
    fc.tuple(tie('node'), tie('node')).map(([a, b]) => `(${a}|${b})`),
    fc
      .tuple(fc.constantFrom('(', '(?:'), tie('node'), fc.constantFrom('*', '+', '?', '*?', '+?', '??', '{2}', '{1,3}'))
      .map(([open, body, times]) => `${open}${open === '(' ? body : `(${body})b?`})${times}`),
    fc.constantFrom('a*', '.*', '.*?', '[^b]+', '\\w+?', 'b{0,2}'),
  ),
}));
const texts = fc.string({ unit: fc.constantFrom('a', 'a', 'b', ' ', '\n', '😀'), maxLength: 30, size: 'max' });

test('both engines give what a port of RE2 gives', () => {
  fc.assert(
    fc.property(patterns, texts, (source, text) => {
      const [fastest, linear] = ['fastest', 'linear'].map((engine) => new Pattern(source, engine));
      const oracle = RE2JS.compile(source).matcher(text);
      const expected = oracle.find()
        ? [oracle.start(), ...linear.names.map((_, group) => oracle.group(group) ?? undefined)]
        : null;
      expect(groups(linear.exec(text))).toEqual(expected);
      expect(fastest.matchAll(text).map(groups)).toEqual(linear.matchAll(text).map(groups));
    }),
    { seed: 5, numRuns: 1000 },
  );
});

// Any of these would outlast the test's timeout many times over if it were quadratic.
test.each([
  ['(a+)+$', 'a', '!', 0],
  ['(a|aa)*c', 'a', '', 0],
  ['^(\\w+\\s?)*$', 'a', '!', 0],
  ['\\s+$', ' ', 'x', 0],
  ['.*.*.*=', 'a', '', 0],
  ['a.*?b.*?c', 'ab', '', 0],
  ['a*b|a', 'a', '', 300_000],
])('%s stays linear', (source, unit, tail, matches) => {
  expect(new Pattern(source).matchAll(unit.repeat(300_000) + tail)).toHaveLength(matches);
});

test('V8 gets only the texts on which it cannot be slow', () => {
  const longest = (source) => longestSafeText(parsePattern(source).root);
  expect(longest('^(\\S+) (\\d+) \\[([^\\]]*)\\] (.*)$')).toBeGreaterThan(100_000);
  expect(longest('\\s+$')).toBeLessThan(2000);
  expect(longest('(a+)+$')).toBe(-1);
  expect(longest(`${'(|)'.repeat(40)}x`)).toBe(-1);
});

test('a text too long to match in bounded memory is refused', () => {
  expect(() => new Pattern('(a*)*b{0,999}c').test('a'.repeat(1 << 20))).toThrow('too long for a pattern');
});
