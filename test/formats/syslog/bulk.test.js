import fc from 'fast-check';
import { expect, test } from 'vitest';
import { addon } from '../../../dist/src/base/addon/addon.js';
import { attributesConstant, RecordBatcher } from '../../../dist/src/formats/framing/batcher.js';
import { Decoder } from '../../../dist/src/formats/framing/decoder.js';
import { SyslogFormat } from '../../../dist/src/formats/syslog/format.js';
import { NOW, SYSLOG_FRAMING, splitting } from '../framing/support.js';

const REGULAR = [
  '<165>1 2003-10-11T22:14:15.003Z h.example.com app 12 ID47 - é text',
  '<0>1 2024-02-29T23:59:59.123456789-07:30 - - - - [e@1 a="3" b=""][f][g a="]"] \ufeffx',
  `<191>1 2026-06-15T12:00:00+02:00 h a - - [e k="${'v'.repeat(130)}"]`,
  '<34>Jun  5 01:02:03 host postfix/smtpd[12]: text',
  '<13>Mar 31 23:59:59 192.0.2.1 su: \ufeffx',
  '<13>Oct 01 00:00:00 h a:',
];

/** Batches of one size, so that both ways give the same bytes. */
function requestsOf(bytes, settings, isBulk, seen = { items: 0 }) {
  const whole = new SyslogFormat(settings);
  const writeRun = (writer, run) => {
    const result = whole.writeRun(writer, run);
    seen.items += result.items;
    return result;
  };
  const format = { write: whole.write.bind(whole), writeRun: isBulk ? writeRun : undefined };
  const batcher = new RecordBatcher({ format, scope: '', skipsEmpty: true, flushItems: 7 });
  const requests = [];
  batcher.attributes = attributesConstant({ site: 'a' });
  batcher.open(NOW + 7, (request) => requests.push(request.toString('latin1')));
  const decoder = new Decoder(splitting({ ...SYSLOG_FRAMING, maxBytes: 200 }), batcher);
  decoder.write(bytes);
  decoder.flush(true);
  batcher.flush();
  return requests;
}

const framed = (line, way) =>
  [`${line}\n`, `${line} \r\n`, `${Buffer.byteLength(line)} ${line}`, `${line.length} ${line}`, `${line}\0`][way];

test.runIf(addon)('the addon takes regular messages in either framing', () => {
  const bytes = Buffer.from([0, 1, 2].flatMap((way) => REGULAR.map((line) => framed(line, way))).join(''));
  const seen = { items: 0 };
  expect(requestsOf(bytes, {}, true, seen)).toEqual(requestsOf(bytes, {}, false));
  expect(seen.items).toBeGreaterThanOrEqual(15);
});

test.runIf(addon)('the addon and its fallback write the same bytes for messages that are nearly regular', () => {
  const pieces = fc.constantFrom('', ...'0123569 -:.[]"\\=<>%/+TZAaé\t', '2026', 'UTC', ' a="1"', '[f]');
  const edit = fc.tuple(fc.nat(90), fc.nat(2), pieces);
  const line = fc
    .tuple(fc.constantFrom(...REGULAR), fc.array(edit, { maxLength: 2 }), fc.constantFrom(0, 0, 0, 1, 2, 2, 3, 4))
    .map(([text, edits, way]) =>
      framed(
        edits.reduce((sum, [at, cut, piece]) => sum.slice(0, at) + piece + sum.slice(at + cut), text),
        way,
      ),
    );
  const settings = fc.constantFrom({}, { protocol: 'rfc3164' }, { protocol: 'rfc5424' }, { location: 'Asia/Tokyo' });
  // Two regular lines keep the addon from pausing.
  const lead = `${REGULAR[0]}\n`.repeat(2);
  const property = fc.property(fc.array(line, { minLength: 40, maxLength: 40 }), settings, (lines, keys) => {
    const bytes = Buffer.from(lines.map((each) => lead + each).join(''));
    expect(requestsOf(bytes, keys, true)).toEqual(requestsOf(bytes, keys, false));
  });
  fc.assert(property, { seed: 1, numRuns: 300, endOnFailure: true });
});
