// test/interop/operators.test.js compares every operator and the language with the Collector.
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { compileExpression } from '../../../dist/src/languages/expr/compile.js';
import { operatorList } from '../../../dist/src/languages/operators/config.js';
import { chainOf, run } from './support.js';

const JSON_PARSER = { type: 'json_parser', parse_ints: true };
const add = (field, value, more) => ({ type: 'add', field, value, ...more });

test('entries are grouped by resource and scope, whatever the order of their keys', () => {
  const rig = chainOf([{ ...JSON_PARSER, parse_to: 'resource' }, add('attributes.n', 'EXPR(len(resource))')]);
  rig.send(['{"a":1,"b":2}', '{"a":"1","b":2}', '{"b":2,"a":1}', '{}']);
  const groups = rig.batches[0].request.resourceLogs;
  expect(groups.map(({ scopeLogs }) => scopeLogs[0].logRecords.length)).toEqual([2, 1, 1]);
  expect(rig.records.map(({ attributes }) => attributes.n)).toEqual([3, 3, 3, 1]);
});

test('a thousand errors cost their own records at most, and one log line in ten seconds', () => {
  const rig = chainOf([{ ...JSON_PARSER, on_error: 'drop' }]);
  rig.send([...Array(1000).fill('oops'), '{}']);
  expect(rig.records).toHaveLength(1);
  expect(rig.context.total('sluice_operator_dropped_records')).toBe(1000);
  rig.context.clock.advance(10_000);
  rig.send(['oops']);
  expect(rig.context.lines.map(({ fields }) => fields.records)).toEqual([1, 1000]);
});

test('branches and constants share no map', () => {
  const records = run(
    [
      add('attributes.m', { shared: true }, { output: ['left', 'right'] }),
      add('attributes.m.left', 'EXPR(body)', { id: 'left', output: ['end'], if: 'body == "a"' }),
      { type: 'copy', from: 'attributes.m', to: 'resource.m', id: 'right' },
      add('resource.m.more', 1, { id: 'end' }),
    ],
    ['a', 'b'],
  );
  expect(records.map(({ attributes }) => attributes.m)).toEqual([
    { shared: true, left: 'a' },
    ...Array(3).fill({ shared: true }),
  ]);
});

test('a router takes the first route that matches, and counts what matches none', () => {
  const routes = [{ expr: 'int(body) > 1', output: ['end'], attributes: { size: 'EXPR(body) is big' } }];
  const rig = chainOf([
    { type: 'router', routes },
    { type: 'noop', id: 'end' },
  ]);
  rig.send(['2', '1', 'x']);
  expect(rig.records.map(({ attributes }) => attributes)).toEqual([{ size: '2 is big' }]);
  expect(rig.context.total('sluice_operator_dropped_records')).toBe(2);
});

test('filter drops its share of the matches, and keeps a record that it fails on', () => {
  const records = run(
    [{ type: 'filter', expr: 'int(body) == 1', drop_ratio: 0.75 }],
    [...Array(100).fill('1'), '2', 'x'],
  );
  expect(records.map(({ body }) => body)).toEqual([...Array(25).fill('1'), '2', 'x']);
});

test('a failed move or time leaves the record as it was', () => {
  const time = { type: 'time_parser', parse_from: 'body', layout_type: 'epoch', layout: 's' };
  expect(run([{ type: 'move', from: 'body', to: 'attributes' }, time], ['-5'])).toMatchObject([{ body: '-5' }]);
});

test('a pattern that would make a backtracking engine hang just fails to match', () => {
  const [record] = run([{ type: 'regex_parser', regex: '^(?P<as>(a+)+)$' }], [`${'a'.repeat(20_000)}!`]);
  expect(record.attributes).toEqual({});
});

test('no text crashes a chain of every parser, or makes it lose a record', () => {
  const keys = { csv_parser: { header: 'a,b' }, regex_parser: { regex: '(?P<a>.)' } };
  const types = ['json_parser', 'syslog_parser', 'uri_parser', 'key_value_parser', ...Object.keys(keys)];
  const rig = chainOf(types.map((type) => ({ type, ...keys[type] })));
  const piece = fc.constantFrom(...'{}[]":,= \\%?/<>1aé\0\n', '<13>', '1 ', '\\ud800', 'http://');
  fc.assert(
    fc.property(fc.string({ unit: piece }), (text) => {
      rig.batches.length = 0;
      rig.send([text]);
      expect(rig.records.map(({ body }) => body)).toEqual([text]);
    }),
    { seed: 5, numRuns: 500 },
  );
});

test.each([
  [{ type: 'json_parsr' }, /must be one of regex_parser, json_parser/],
  [{ type: 'regex_parser', regex: '(a)' }, /no named group/],
  [{ type: 'move', from: 'message', to: 'body' }, /as in attributes.message/],
  [{ type: 'remove', field: 'attributes[a]' }, /quoted in brackets/],
  [{ type: 'noop', output: ['gone'] }, /outputs to ..gone/],
  [{ type: 'noop', output: ['noop'] }, /loop: noop, noop/],
  [{ type: 'filter', expr: 'body ==' }, /expected a value but found the end, at character 8/],
  [{ type: 'filter', expr: 'atributes.a' }, /no variable ..atributes/],
  [{ type: 'filter', expr: 'body matches "\\d"' }, /is no escape/],
  [{ type: 'filter', expr: `${'('.repeat(5000)}1` }, /nested more than 100/],
  [add('body', 'EXPR(lower())'), /too few arguments/],
  [add('body'), /is required/],
  [{ type: 'time_parser', parse_from: 'body', layout: '%Q' }, /%Q/],
  [{ type: 'severity_parser', parse_from: 'body', mapping: { critical: 'c' } }, /is no severity/],
  [{ type: 'recombine', combine_field: 'body' }, /either is_first_entry or is_last_entry/],
])('a wrong operator is refused at start-up with its cause (%#)', (operator, cause) => {
  expect(operatorList.safeParse([operator]).error.message).toMatch(cause);
});

test.each([
  'constructor',
  'toString()',
  'x.constructor("return 1")',
  'x.constructor',
  'x["__proto__"]',
  'repeat(x, 1e9)',
])('an expression reaches nothing of JavaScript, and makes nothing huge: %s', (source) => {
  expect(() => compileExpression(source, { x: () => 'text' })()).toThrow(/there is no|cannot read|at most/);
});
