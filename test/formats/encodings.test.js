import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { jsonLogEncoding } from '../../dist/src/formats/encodings/json-log.js';
import { OTLP_ENCODINGS } from '../../dist/src/formats/encodings/otlp.js';
import { LINES, textEncoding } from '../../dist/src/formats/encodings/text.js';
import { attributes, itemsOf, logs, numbered, plain } from '../support/data.js';
import { simpleConfig, startGateway } from '../support/gateway.js';
import { decode, encode } from '../support/proto.js';
import { post } from '../support/send.js';

const jsonLogs = (settings) => jsonLogEncoding({ mode: 'body', array_mode: true, parse_ints: false, ...settings });
const request = (bodies) => Buffer.from(encode('logs', logs(bodies)));

function read(encoding, input, { chunkBytes = Infinity, offset = 0, ...limits } = {}) {
  const bytes = Buffer.from(input);
  const result = { bodies: [], invalid: [], marks: [], repaired: { value: 0 } };
  const sink = {
    repaired: result.repaired,
    batch(batch, items, end) {
      const bodies = itemsOf(decode('logs', batch)).map((item) => plain(item.body));
      expect(bodies).toHaveLength(items);
      result.marks.push({ offset: end, count: result.bodies.push(...bodies) });
    },
    invalid: (reason) => result.invalid.push(reason),
  };
  const resumption = { offset, head: bytes.subarray(0, 16) };
  const reader = encoding.reader({
    signal: 'logs',
    sink,
    maxLineBytes: 1000,
    maxValueBytes: 1000,
    maxItems: 2,
    resumption,
    ...limits,
  });
  for (let at = offset; at < bytes.length; at += chunkBytes) reader.write(bytes.subarray(at, at + chunkBytes));
  reader.end();
  return result;
}

test.each([
  ['lines', textEncoding(LINES)],
  ['UTF-16 lines', textEncoding({ ...LINES, encoding: 'utf-16be' })],
  ['a JSON array', jsonLogs()],
  ['JSON lines', jsonLogs({ array_mode: false })],
])('%s: what is written is read back, however it is cut and wherever reading resumes', (_name, encoding) => {
  const body = fc.string({ unit: fc.constantFrom(...'ab "\\[]{},:é日😀'), minLength: 1 });
  const property = fc.property(
    fc.array(body, { minLength: 1, maxLength: 9 }),
    fc.integer({ min: 1, max: 40 }),
    (bodies, chunkBytes) => {
      const bytes = encoding.encode('logs', request(bodies));
      const whole = read(encoding, bytes, { chunkBytes });
      expect(whole).toMatchObject({ bodies, invalid: [] });
      for (const { offset, count } of whole.marks)
        expect(read(encoding, bytes, { chunkBytes, offset })).toMatchObject({
          bodies: bodies.slice(count),
          invalid: [],
        });
    },
  );
  fc.assert(property, { seed: 1, numRuns: 60 });
});

test('a broken or oversized JSON value costs only itself', () => {
  const lines = [
    '\ufeff{"n":1}',
    '{"open":"str',
    '{"n":2}',
    '{"open":{"a":1}',
    '{"n":3}',
    'plain words',
    `"${'x'.repeat(1000)}"`,
    '{\n "n": [\n{"m":4}]\n}{"n":5}',
  ];
  for (const chunkBytes of [1, Infinity]) {
    const { bodies, invalid } = read(jsonLogs({ array_mode: false }), lines.join('\r\n'), { chunkBytes });
    expect(bodies).toEqual([{ n: 1 }, { n: 2 }, { n: 3 }, { n: [{ m: 4 }] }, { n: 5 }]);
    expect(invalid).toHaveLength(4);
    expect(invalid[3]).toMatch(/over the limit of 1000/);
  }
});

test('whole numbers stay exact with parse_ints', () => {
  expect(read(jsonLogs({ parse_ints: true }), '[9007199254740993, {"a":1}]').bodies).toEqual([
    9007199254740993n,
    { a: 1 },
  ]);
});

test('text: other separators, byte order marks and limits', () => {
  const split = (unmarshaling_separator, input) =>
    read(textEncoding({ ...LINES, unmarshaling_separator }), input, { chunkBytes: 3 });
  expect(split('-+', 'a--b\nc-d').bodies).toEqual(['a', 'b\nc', 'd']);
  expect(split('', 'a\nb').bodies).toEqual(['a\nb']);
  expect(split('\0', 'a\0b').bodies).toEqual(['a', 'b']);
  expect(split('\n', Buffer.from('\ufeffa\nb', 'utf16le')).bodies).toEqual(['a', 'b']);
  expect(split('-', 'x'.repeat(1001))).toMatchObject({ bodies: [], invalid: [expect.stringContaining('limit')] });
});

test.each([
  ['text', textEncoding(LINES), 'café'],
  ['JSON', jsonLogs(), '"café"'],
  ['OTLP JSON', OTLP_ENCODINGS.otlp_json, JSON.stringify(logs(['café']))],
])('%s in a legacy character set is repaired and counted', (_name, encoding, text) => {
  expect(read(encoding, Buffer.from(text, 'latin1'))).toMatchObject({ bodies: ['caf\ufffd'], repaired: { value: 1 } });
});

test('JSON in UTF-16 is named as that, once', () => {
  expect(read(jsonLogs(), Buffer.from('\ufeff{"a":1}\n{"a":2}', 'utf16le'), { chunkBytes: 3 })).toMatchObject({
    bodies: [],
    invalid: [expect.stringContaining('UTF-16')],
  });
});

test('large OTLP protobuf is read in parts that can be resumed at', () => {
  const bodies = numbered('x'.repeat(100_000), 30);
  const bytes = Buffer.concat(bodies.map((body) => request([body])));
  const limits = { chunkBytes: 65_536, maxValueBytes: 2_000_000 };
  const whole = read(OTLP_ENCODINGS.otlp_proto, bytes, limits);
  expect(whole).toMatchObject({ bodies, invalid: [] });
  const [{ offset, count }] = whole.marks;
  expect(count).toBeLessThan(15);
  expect(read(OTLP_ENCODINGS.otlp_proto, bytes, { ...limits, offset }).bodies).toEqual(bodies.slice(count));
  expect(read(OTLP_ENCODINGS.otlp_proto, request(bodies), limits)).toMatchObject({
    bodies: [],
    invalid: [expect.stringContaining('limit')],
  });
});

test('OTLP JSON may be several requests, and other JSON is invalid rather than empty', () => {
  const text = [logs(['a']), { message: 'not OTLP' }, logs(['b'])]
    .map((each) => JSON.stringify(each, null, 1))
    .join('\n');
  expect(read(OTLP_ENCODINGS.otlp_json, text)).toMatchObject({
    bodies: ['a', 'b'],
    invalid: [expect.stringContaining('message')],
  });
});

test('the file exporter writes with each encoding extension', async () => {
  const extensions = {
    text_encoding: { encoding: 'windows-1252', marshaling_separator: '|' },
    json_log_encoding: { mode: 'body_with_inline_attributes' },
    otlp_encoding: { protocol: 'otlp_proto' },
  };
  const exporters = Object.fromEntries(
    Object.keys(extensions).map((id) => [
      `file/${id}`,
      { path: id, encoding: id, format: id === 'otlp_encoding' ? 'proto' : 'json' },
    ]),
  );
  const gateway = await startGateway(simpleConfig({ exporters, extensions, signals: ['logs'] }));
  const data = logs(['café', { body: { intValue: '7' }, attributes: attributes({ k: 'v' }) }]);
  expect((await post(gateway, 'logs', data)).status).toBe(200);
  const file = (name) => readFileSync(join(gateway.folder, name));
  const resourceAttributes = { 'service.name': 'shop' };
  expect(file('text_encoding').toString('latin1')).toBe('café|7\n');
  expect(JSON.parse(file('json_log_encoding'))).toEqual([
    { body: 'café', resourceAttributes },
    { body: 7, resourceAttributes, logAttributes: { k: 'v' } },
  ]);
  expect(file('otlp_encoding').subarray(4)).toEqual(Buffer.from(encode('logs', data)));
});
