// test/interop/ottl compares far more with the Collector. These need no peer, and hold what differs on purpose.
import { readFileSync } from 'node:fs';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { GROK_PATTERNS } from '../../../dist/src/languages/ottl/functions/grok-patterns.js';
import { FUNCTIONS, UNSUPPORTED } from '../../../dist/src/languages/ottl/functions/library.js';
import { compileSource, errorTextOf } from '../../../dist/src/languages/ottl/program.js';
import { shape } from '../../components/processors/support.js';
import { attributes, attributesOf, gauge, logs, plain, spans } from '../../support/data.js';

const { raw } = String;
const transform = (statements, request = logs(['text']), metadata) =>
  shape('transform', { log_statements: statements }, 'logs', request, metadata);
const fault = (text) => errorTextOf(text, () => compileSource({ kind: 'statement', text }, 'log'));

test.each([
  ['2 + 3 * 4 - 7 / 2', 11],
  ['9223372036854775807 + 1', -(2n ** 63n)],
  ['9007199254740993 * 1', 9007199254740993n],
  ['Int("9007199254740993") - 1', 2n ** 53n],
  ['ParseJSON("[9007199254740993, 1, 1e2]")', [9007199254740993n, 1, 100]],
  ['IsDouble(ParseJSON("[1]")[0])', true],
  ['{"list": Split(log.body, "x")}', { list: ['te', 't'] }],
  ['Len("日本")', 6],
  ['Substring("日本", 0, 4)', '日\ufffd'],
  ['Substring(length = 4, target = "日本", start = 0, utf8_safe = true)', '日'],
  ['ParseCSV("1,2", "a|b", headerDelimiter = "|")', { a: '1', b: '2' }],
  ['ToSnakeCase("myHTTPServer2")', 'my_http_server_2'],
  ['Format("%5.1f|%-3d|%q", [2.25, 7, "a"])', '  2.2|7  |"a"'],
  ['FNV("hello")', -6615550055289275125n],
  ['SHA1("abc")', 'a9993e364706816aba3e25717850c26c9cd0d89d'],
  ['UnixSeconds(Time("2024-07-01 02:00", "%Y-%m-%d %H:%M", "Europe/Paris"))', 1719792000],
  ['Nanoseconds(Duration("2562047h47m16.854775807s"))', 2n ** 63n - 1n],
  ['ParseKeyValue("a=1 b=\\"x y\\"")', { a: '1', b: 'x y' }],
  ['ParseCSV("1,\\"a,b\\"", "n,s")', { n: '1', s: 'a,b' }],
  ['URL("https://example.com:81/a?b")["url.port"]', 81],
  ['ExtractGrokPatterns("::ffff:1.2.3.4 7", "%{IP:ip} %{INT:n:int}", true)', { ip: '::ffff:1.2.3.4', n: 7 }],
  ['ExtractGrokPatterns(log.body, Concat(["%{WORD:", log.body, "}"], ""), true)', { text: 'text' }],
  ['IsMatch(UUIDv7(), "^[0-9a-f]{8}-[0-9a-f]{4}-7[0-9a-f]{3}-[89ab][0-9a-f]{3}-[0-9a-f]{12}$")', true],
])('%s', async (expression, expected) => {
  const { items, errors } = await transform([`set(log.body, ${expression})`]);
  expect(errors).toEqual([]);
  expect(plain(items[0].body)).toEqual(expected);
});

test.each([
  ['set(log.body, "a"', 'at column 18: expected "," or ")", but found the end'],
  ["set(log.body, 'a')", `at column 15 ('a')): strings take double quotes`],
  ['set(log.body, 1) where log.body = 1', 'at column 33 (= 1): write "==" to compare'],
  [
    'set(log.body, 1)\n  where log.bdy == 1',
    'at line 2, column 9 (log.bdy == 1): a log has no path "bdy"; did you mean "body"?',
  ],
  ['set(log.body, ParseJson(log.body))', 'there is no function ParseJson; did you mean "ParseJSON"?'],
  ['set(log.body, ParseXML(log.body))', 'at column 15 (ParseXML(log.body))): the function ParseXML is not supported'],
  ['set(log.body, constructor(1))', 'there is no function constructor'],
  ['set(log.body, SPAN_KIND_CLIENT)', 'SPAN_KIND_CLIENT cannot be used in the log context'],
  ['set(span.name, "a")', 'span.name cannot be used in the log context'],
  ['set(log.body)', 'set(target, value) lacks its value'],
  ['set(1, 2)', 'target of set: it must be a path that can be written'],
  ['set(log.body, 9223372036854775808)', 'does not fit a 64-bit integer'],
  [raw`replace_pattern(log.body, "\d", "")`, raw`\d is not an escape; for a backslash, write \\d`],
  ['replace_pattern(log.body, "(?=a)", "")', 'at column 27'],
  ['merge_maps(log.attributes, {}, "merge")', 'it must be one of "insert", "update", "upsert"'],
  [
    'set(log.body, ExtractGrokPatterns(log.body, "%{NUMBR:n}"))',
    'there is no grok pattern NUMBR; did you mean "NUMBER"?',
  ],
  ['set(log.body, ExtractGrokPatterns(log.body, "%{A}", false, ["A=x%{A}"]))', 'refers to itself'],
  ['set(log.time, Time(log.body, "%Y", "Mars/Olympus"))', 'unknown time zone'],
  [`set(log.body, ${'('.repeat(300)}1${')'.repeat(300)})`, 'nested too deeply'],
])('%j is refused at start-up', (text, message) => expect(fault(text)).toContain(message));

test('any text either compiles or has a fault with a position', () => {
  const word = fc.constantFrom(
    ...'set ( ) [ ] { } , : . = == < + - * where and not nil 1 0x1 1.5 "a" log body attributes cache toString X'.split(
      ' ',
    ),
    ...Object.keys(FUNCTIONS).slice(0, 60),
  );
  fc.assert(
    fc.property(fc.array(word, { maxLength: 8 }), (words) => {
      expect(fault(`set(log.body, ${words.join(' ')})`) ?? 'at column 0').toMatch(/^at column \d+/);
    }),
    { seed: 7, numRuns: 2000 },
  );
});

test('text in a config or a record is never run', async () => {
  const { items } = await transform(['set(log.attributes["__proto__"]["x"], "${process.exit(1)}`); throw 1; //")']);
  expect(items[0].attributes[0].key).toBe('__proto__');
  expect(plain(items[0].attributes[0].value).x).toContain('process.exit');
  expect({}.x).toBeUndefined();
});

test('every standard grok pattern compiles', () => {
  for (const name of Object.keys(GROK_PATTERNS))
    expect(fault(`set(log.body, ExtractGrokPatterns(log.body, "%{${name}}"))`), name).toBeUndefined();
});

test('a statement that fails costs only itself, on that record', async () => {
  const { items, errors } = await transform(
    ['set(log.attributes, ParseJSON(log.body))', 'set(log.attributes["seen"], true)'],
    logs(['{"a":"b"}', '{"a"', '['.repeat(99)]),
  );
  expect(items.map(attributesOf)).toEqual([{ a: 'b', seen: true }, { seen: true }, { seen: true }]);
  expect(errors).toEqual([expect.stringContaining('invalid JSON'), expect.stringContaining('nested more than 30')]);
});

test("a request's headers, identity and address are read apart", async () => {
  const paths = ['metadata["X-Tenant"][0]', 'metadata', 'auth.attributes["subject"]', 'auth.attributes', 'addr'];
  const { items } = await transform([`set(log.body, [${paths.map((path) => `otelcol.client.${path}`)}])`], undefined, {
    'x-tenant': 'acme',
    'auth:subject': 'ann',
    'client.address': '192.0.2.1',
  });
  expect(plain(items[0].body)).toEqual(['acme', { 'x-tenant': ['acme'] }, 'ann', { subject: 'ann' }, '192.0.2.1']);
});

test('a span gets the name of the semantic conventions, and keeps its old one', async () => {
  const request = spans([1]);
  const known = attributes({ 'http.method': 'GET', 'http.route': '/users/{id}' });
  Object.assign(request.resourceSpans[0].scopeSpans[0].spans[0], { name: 'GET /users/7', kind: 2, attributes: known });
  const config = { trace_statements: ['set_semconv_span_name("1.37.0", "was")'] };
  const [span] = (await shape('transform', config, 'traces', request)).items;
  expect([span.name, attributesOf(span).was]).toEqual(['GET /users/{id}', 'GET /users/7']);
});

test('a histogram that is converted at random and merged keeps its count, and gives a percentile', async () => {
  const dataPoints = [{ count: 1001, zeroCount: 1, positive: { offset: 2, bucketCounts: [1000] } }];
  const metrics = [{ name: 'size', exponentialHistogram: { dataPoints } }];
  const groups = [
    'convert_exponential_histogram_to_histogram("random", [1.0, 5.0, 6.0, 8.0])',
    'merge_histogram_buckets(5.0)',
    'extract_percentile_metric(50.0)',
  ].map((statement) => ({ statements: [statement] }));
  const request = { resourceMetrics: [{ scopeMetrics: [{ metrics }] }] };
  const { items, errors } = await shape('transform', { metric_statements: groups }, 'metrics', request);
  expect(errors).toEqual([]);
  expect([items[0].explicitBounds, items[0].bucketCounts.map(Number)]).toEqual([
    [1, 6, 8],
    [1, 500, 500, 0],
  ]);
  expect([items[1].metric.name, items[1].asDouble]).toEqual(['size_p50', 6]);
});

test('a span event knows its place', async () => {
  const request = spans([1]);
  request.resourceSpans[0].scopeSpans[0].spans[0].events = [{ name: 'a' }, { name: 'b' }];
  const { items } = await shape('filter', { trace_conditions: ['spanevent.event_index == 0'] }, 'traces', request);
  expect(items[0].events).toEqual([{ name: 'b' }]);
});

test('a copy of a metric that meets its own statement does not go on for ever', async () => {
  const { items, errors } = await shape(
    'transform',
    { metric_statements: ['copy_metric()'] },
    'metrics',
    gauge('load', [1]),
  );
  expect(items).toHaveLength(5);
  expect(errors).toEqual([expect.stringContaining('give it a "where"')]);
});

test('the manual names every function, and every one that is missing', () => {
  const words = new Set(readFileSync(new URL('../../../docs/ottl.md', import.meta.url), 'utf8').split(/\W+/));
  expect([...Object.keys(FUNCTIONS), ...UNSUPPORTED].filter((name) => !words.has(name))).toEqual([]);
});
