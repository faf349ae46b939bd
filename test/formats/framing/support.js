import { RecordBatcher, TEXT_FORMAT } from '../../../dist/src/formats/framing/batcher.js';
import { Decoder } from '../../../dist/src/formats/framing/decoder.js';
import { multilineRule } from '../../../dist/src/formats/framing/multiline.js';
import { charsetNamed } from '../../../dist/src/formats/text/charsets.js';
import { attributesOf, itemsOf, plain } from '../../support/data.js';
import { decode } from '../../support/proto.js';

export const NOW = Date.parse('2026-06-15T12:00:00Z');
export const SYSLOG_FRAMING = { delimiter: 'lf_or_nul', counting: 'detect' };

export function splitting({ encoding = 'utf-8', start, end, omits = false, maxBytes = 4096, ...framing } = {}) {
  return {
    encoding: charsetNamed(encoding),
    framing: { delimiter: 'lf', counting: 'off', maxBytes, maxCountedBytes: maxBytes, splits: false, ...framing },
    multiline: (start ?? end) ? multilineRule(start ?? end, Boolean(start), omits) : undefined,
  };
}

/** The log records that `feed(batcher)` makes, read back by protobufjs, each with `text` and its `keys`. */
export function recordsOf(feed, { format = TEXT_FORMAT, now = NOW, ...settings } = {}) {
  const batcher = new RecordBatcher({ format, scope: 'test', ...settings });
  const requests = [];
  batcher.open(now, (bytes) => requests.push(bytes));
  feed(batcher);
  batcher.flush();
  const records = itemsOf(...requests.map((bytes) => decode('logs', bytes)));
  return Object.assign(
    records.map((record) => ({ ...record, text: plain(record.body), keys: attributesOf(record) })),
    { requests },
  );
}

export const decodeAll = (chunks, rules, settings) =>
  recordsOf((batcher) => {
    const decoder = new Decoder(splitting(rules), batcher);
    for (const chunk of chunks) decoder.write(Buffer.from(chunk));
    decoder.flush(true);
  }, settings);
