import { expect, test } from 'vitest';
import { parseCsvRecord, parseCsvRows } from '../../dist/src/formats/text/csv.js';
import { parseKeyValues } from '../../dist/src/formats/text/key-value.js';
import { parseUri, parseUriSemconv } from '../../dist/src/formats/text/uri.js';

const plain = (value) =>
  value instanceof Map ? Object.fromEntries([...value].map(([key, inner]) => [key, plain(inner)])) : value;

test.each([
  ['a,"b,""c""",,', 'strict', ['a', 'b,"c"', '', '']],
  ['a,b\r\nb,"c\r\nc"', 'strict', ['a', 'b\nb', 'c\nc']],
  ['a"b,"c"d",e', 'lazyQuotes', ['a"b', 'c"d', 'e']],
  ['"a,b"', 'ignoreQuotes', ['"a', 'b"']],
])('CSV %j, %s', (text, mode, fields) => {
  expect(parseCsvRecord(text, ',', mode)).toEqual(fields);
});

test('a CSV error names its line', () => {
  expect(() => parseCsvRows('"a\nb"\n\nc"d', ',')).toThrow('line 4');
  expect(() => parseCsvRows('a\n"b', ',')).toThrow('line 2 is never closed');
});

test('keys and values may be quoted', () => {
  expect(plain(parseKeyValues(` a=1  b="x 'y' =" 'c d'= e="\\"" a=2`))).toEqual({
    a: '2',
    b: "x 'y' =",
    'c d': '',
    e: '\\"',
  });
  expect(plain(parseKeyValues('a: 1||b :2||', ':', '||'))).toEqual({ a: '1', b: '2' });
  expect(() => parseKeyValues('a=1 b')).toThrow('"b" has no "="');
  expect(() => parseKeyValues('a="1')).toThrow('never closed');
});

test.each([
  ['HTTP://u%40:p@[::1]:80/a b/../c', { scheme: 'http', user: 'u@', host: '::1', port: '80', path: '/a%20b/../c' }],
  ['//a/b%2F?x=1+2&x=%C3%A9&bad=%&y', { path: '//a/b%2F', query: { x: ['1 2', 'é'], y: [''] } }],
  ['mailto:a@b', { scheme: 'mailto' }],
  ['?', {}],
])('URI %s', (text, fields) => {
  expect(plain(parseUri(text))).toEqual(fields);
});

test.each(['', 'a/b', 'http://a:b/', 'http://a b/', '/%zz', '?a=%', '/\n'])('%j is no URI', (text) => {
  expect(() => parseUri(text)).toThrow('invalid URI');
});

test('a URI under the names of the semantic conventions', () => {
  const text = 'https://me:p%20w@example.com:8443/a%20b.tar.gz?q=1#top';
  expect(plain(parseUriSemconv(text))).toEqual({
    'url.original': text,
    'url.scheme': 'https',
    'url.user_info': 'me:p%20w',
    'url.username': 'me',
    'url.password': 'p w',
    'url.domain': 'example.com',
    'url.port': 8443n,
    'url.path': '/a b.tar.gz',
    'url.extension': 'gz',
    'url.query': 'q=1',
    'url.fragment': 'top',
  });
});
