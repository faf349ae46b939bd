import fc from 'fast-check';
import iconv from 'iconv-lite';
import { expect, test } from 'vitest';
import { RecordBatcher, TEXT_FORMAT } from '../../../dist/src/formats/framing/batcher.js';
import { Decoder } from '../../../dist/src/formats/framing/decoder.js';
import { validate } from '../../../dist/src/otlp/validate.js';
import { decodeAll, SYSLOG_FRAMING, splitting } from './support.js';

const texts = (input, rules) => decodeAll([input], rules).map(({ text }) => text);

test.each([
  ['a start pattern', { start: '^E' }, 'x\nE a\n b\nE c', ['x', 'E a\n b', 'E c']],
  ['CRLF', { start: '^E' }, 'E a\r\n b\r\nE c\r\n', ['E a\r\n b', 'E c']],
  ['a start within a line', { start: '#\\d+' }, '#1 a #22 b\nc#3', ['#1 a', '#22 b\nc', '#3']],
  ['an omitted start', { start: '^E ', omits: true }, 'E a\nb\nE c\n', ['a\nb', 'c']],
  ['an end pattern', { end: 'END$' }, 'a\nb END\nc END\nd', ['a\nb END', 'c END', 'd']],
  ['an omitted end', { end: ';', omits: true }, 'a;b\nc;d', ['a', 'b\nc', 'd']],
  ['a blank line as the end', { end: '\\n\\n' }, 'a\nb\n\nc\n\n\nd', ['a\nb', 'c', 'd']],
  ['a start that spans lines', { start: '^-+\\nid' }, '--\nid 1\n--\nno\n--\nid 2', ['--\nid 1\n--\nno', '--\nid 2']],
  ['a byte order mark', { start: '^E', omits: true }, '\ufeffE a\nE b', ['a', 'b']],
  ['records on one long line', { end: ';', maxBytes: 16 }, 'abcde;'.repeat(9), Array(9).fill('abcde;')],
  [
    'a record over the limit',
    { start: '^E', maxBytes: 16 },
    'E 345\n123456\nabcdefg\nE',
    ['E 345\n123456', 'abcdefg', 'E'],
  ],
  ['a line over the limit', { start: '^E', maxBytes: 16 }, `E${'x'.repeat(70)}\nE b`, [`E${'x'.repeat(15)}`, 'E b']],
])('multiline with %s', (_, rules, input, expected) => {
  expect(texts(input, rules)).toEqual(expected);
});

test.each([
  ['windows-1252', 'café €'],
  ['shift_jis', '表示ソ'],
  ['big5', '許功蓋'],
  ['gb18030', '日志😀'],
  ['koi8-r', 'журнал'],
  ['utf-16be', 'Ċ\u0a0a😀'],
])('%s is decoded', (encoding, word) => {
  const bytes = iconv.encode(`${word}\r\n${word}`, encoding);
  expect(
    decodeAll(
      [...bytes].map((byte) => [byte]),
      { encoding },
    ).map(({ text }) => text),
  ).toEqual([word, word]);
});

const RULES = [
  {},
  { splits: true },
  SYSLOG_FRAMING,
  { ...SYSLOG_FRAMING, counting: 'on' },
  { encoding: 'utf-16le' },
  { encoding: 'utf-16be', start: '^E' },
  { encoding: 'shift_jis' },
  { start: '^E' },
  { start: 'E\\d*', omits: true, splits: true },
  { end: ';$' },
  { end: '\\n\\n' },
];
const WORDS = ['\n', '\n', '\r\n', '\0', '\n\0', 'E', ';', ' ', '7', '12 ', '40 ', '<13>', 'é', '😀', 'x'.repeat(11)];
const streams = fc
  .array(fc.oneof({ weight: 9, arbitrary: fc.constantFrom(...WORDS) }, fc.uint8Array({ maxLength: 3 })), {
    maxLength: 60,
    size: 'max',
  })
  .map((parts) => Buffer.concat(parts.map((part) => Buffer.from(part))));

function framesOf(chunks, rules, resumption) {
  const frames = [];
  const add = (bytes, from, to, marks) =>
    frames.push({ hex: bytes.toString('hex', from, to), marks, next: decoder.offset });
  const decoder = new Decoder(splitting({ maxBytes: 24, ...rules }), { add }, resumption);
  for (const chunk of chunks) decoder.write(chunk);
  decoder.flush(true);
  return frames;
}

const withoutOffsets = (frames) => frames.map(({ hex, marks }) => ({ hex, marks }));

test('the way a stream is cut into chunks never changes the records', () => {
  const sizes = fc.array(fc.integer({ min: 1, max: 30 }), { minLength: 1 });
  const property = fc.property(streams, fc.constantFrom(...RULES), sizes, (bytes, rules, steps) => {
    const chunks = [];
    for (let at = 0; at < bytes.length; at += chunks.at(-1).length)
      chunks.push(bytes.subarray(at, at + steps[chunks.length % steps.length]));
    expect(withoutOffsets(framesOf(chunks, rules))).toEqual(withoutOffsets(framesOf([bytes], rules)));
  });
  fc.assert(property, { seed: 1, numRuns: 2500 });
});

test('whatever the bytes, the output is valid OTLP with no string to repair', () => {
  const property = fc.property(streams, fc.constantFrom(...RULES), (bytes, rules) => {
    for (const request of decodeAll([bytes], { maxBytes: 24, ...rules }).requests)
      expect(validate('logs', request)).toMatchObject({ rejectedItems: 0, repairedStrings: 0 });
  });
  fc.assert(property, { seed: 2, numRuns: 300 });
});

test('multiline loses no text when long records are split', () => {
  const visible = (text) => text.replace(/[\r\n]/g, '');
  const lines = fc.array(fc.constantFrom(...WORDS), { maxLength: 60, size: 'max' }).map((words) => words.join(''));
  const rules = fc.constantFrom({ start: '^E' }, { start: 'E' }, { end: ';' }, { end: '\\n\\n' });
  const property = fc.property(lines, rules, (text, rule) => {
    // The encoding is one whose characters are single bytes, so that no cut falls within one.
    const frames = framesOf([Buffer.from(text, 'latin1')], { ...rule, splits: true, encoding: 'iso-8859-1' });
    const joined = Buffer.from(frames.map(({ hex }) => hex).join(''), 'hex').toString();
    expect(visible(joined)).toBe(visible(Buffer.from(text, 'latin1').toString('latin1')));
  });
  fc.assert(property, { seed: 3, numRuns: 500 });
});

test.each([{}, { start: '^E' }, { end: ';$' }, { encoding: 'utf-16le', start: '^E' }])(
  'a decoder that resumes at the offset of any record gives the rest: %o',
  (rules) => {
    const bytes = Buffer.from('E é\n a;\nE b;\r\nE c\n d;\n', rules.encoding ? 'utf16le' : 'utf8');
    const frames = framesOf([bytes], rules);
    expect(frames.length).toBeGreaterThan(2);
    for (const [index, { next: offset }] of frames.entries())
      expect(framesOf([bytes.subarray(offset)], rules, { offset, head: bytes })).toEqual(frames.slice(index + 1));
  },
);

test('batches are flushed by items or by bytes, each with the offset after it', () => {
  const flushes = (limits) => {
    const seen = [];
    const batcher = new RecordBatcher({ format: TEXT_FORMAT, scope: '', ...limits });
    const decoder = new Decoder(splitting(), batcher);
    batcher.open(0, (_, items) => seen.push([items, decoder.offset]));
    decoder.write(Buffer.from('123456789\n'.repeat(5)));
    return seen;
  };
  expect(flushes({ flushItems: 2 })).toEqual([
    [2, 20],
    [2, 40],
  ]);
  expect(flushes({ flushBytes: 60 })).toEqual([[3, 30]]);
});
