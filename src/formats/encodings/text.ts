// The text and raw encodings, in which a piece of text or of bytes is the body of one log record.
import { createRequire } from 'node:module';
import { joinChunks } from '../../base/chunks.ts';
import { LOG } from '../../otlp/view/fields.ts';
import { asString, toJson } from '../../otlp/view/text.ts';
import { BYTES_FORMAT, RecordBatcher, TEXT_FORMAT } from '../framing/batcher.ts';
import { Decoder } from '../framing/decoder.ts';
import type { Framing } from '../framing/framer.ts';
import { Pattern } from '../regex/pattern.ts';
import { charsetByBom, charsetNamed, isNop } from '../text/charsets.ts';
import { type Encoding, FLUSH_BYTES, type Reader, type ReaderOptions } from './encoding.ts';
import { mapLogs } from './records.ts';

export interface TextSettings {
  readonly encoding: string;
  readonly marshaling_separator: string;
  readonly unmarshaling_separator: string;
}

/** The separators that the streaming decoder finds, as characters and as escapes. */
const DELIMITERS = new Map<string, Framing['delimiter']>([
  ...['\r?\n', '\\r?\\n', '\n', '\\n'].map((separator) => [separator, 'lf'] as const),
  ...['\0', '\\x00'].map((separator) => [separator, 'nul'] as const),
]);

const batcherFor = (settings: TextSettings, options: ReaderOptions): RecordBatcher =>
  new RecordBatcher({
    format: isNop(charsetNamed(settings.encoding)) ? BYTES_FORMAT : TEXT_FORMAT,
    scope: '',
    keepsLeadingSpace: true,
    keepsTrailingSpace: true,
    skipsEmpty: true,
    flushItems: options.maxItems,
    flushBytes: FLUSH_BYTES,
    counters: { truncated: { value: 0 }, partial: { value: 0 }, repaired: options.sink.repaired },
  });

function lineReader(settings: TextSettings, options: ReaderOptions, delimiter: Framing['delimiter']): Reader {
  const batcher = batcherFor(settings, options);
  const framing: Framing = {
    delimiter,
    counting: 'off',
    maxBytes: options.maxLineBytes,
    maxCountedBytes: 0,
    splits: true,
  };
  const splitting = { framing, encoding: charsetNamed(settings.encoding) };
  let decoder = new Decoder(splitting, batcher, options.resumption);
  const emit = (bytes: Buffer, items: number): void => options.sink.batch(bytes, items, decoder.offset);
  return {
    write(chunk) {
      batcher.open(Date.now(), emit);
      decoder.write(chunk);
    },
    end() {
      decoder.flush(true);
      batcher.flush();
      decoder = new Decoder(splitting, batcher);
    },
  };
}

/** For any other separator, the reader must hold the whole text, so it gives no offset to resume at. */
function wholeReader(settings: TextSettings, options: ReaderOptions): Reader {
  const batcher = batcherFor(settings, options);
  const stated = charsetNamed(settings.encoding);
  const separator = settings.unmarshaling_separator ? new Pattern(settings.unmarshaling_separator) : undefined;
  const emit = (bytes: Buffer, items: number): void => options.sink.batch(bytes, items, 0);
  const add = (bytes: Buffer): void => batcher.add(bytes, 0, bytes.length, 0);
  let held: Buffer[] = [];
  let heldBytes = 0;

  function read(bytes: Buffer): void {
    const { decode } = charsetByBom(stated, bytes);
    if (!separator) {
      add(decode ? Buffer.from(decode(bytes)) : bytes);
      return;
    }
    const codec = isNop(stated) ? 'latin1' : 'utf8';
    const text = decode?.(bytes) ?? bytes.toString(codec);
    let from = 0;
    for (const match of separator.matchAll(text)) {
      add(Buffer.from(text.slice(from, match.index), codec));
      from = match.index + (match[0] as string).length;
    }
    add(Buffer.from(text.slice(from), codec));
  }

  return {
    write(chunk) {
      heldBytes += chunk.length;
      if (heldBytes > options.maxValueBytes) held = [];
      else held.push(chunk);
    },
    end() {
      const [chunks, size] = [held, heldBytes];
      [held, heldBytes] = [[], 0];
      if (size > options.maxValueBytes)
        return options.sink.invalid(`a text of ${size} bytes is over the limit of ${options.maxValueBytes}`);
      batcher.open(Date.now(), emit);
      read(joinChunks(chunks));
      batcher.flush();
    },
  };
}

function encoderFor(name: string): (text: string) => Buffer {
  const { decode, units } = charsetNamed(name);
  if (!decode) return (text) => Buffer.from(text);
  const iconv: typeof import('iconv-lite') = createRequire(import.meta.url)('iconv-lite');
  return (text) => iconv.encode(text, units === 'bytes' ? name : units);
}

const bodiesOf = (request: Buffer): string[] => mapLogs(request, (log) => asString(log.get(LOG.body)));

export function textEncoding(settings: TextSettings): Encoding {
  const delimiter = DELIMITERS.get(settings.unmarshaling_separator);
  const encode = encoderFor(settings.encoding);
  return {
    signals: ['logs'],
    encode: (_signal, request) => encode(bodiesOf(request).join(settings.marshaling_separator)),
    reader: (options) => (delimiter ? lineReader(settings, options, delimiter) : wholeReader(settings, options)),
  };
}

export const LINES: TextSettings = { encoding: 'utf8', marshaling_separator: '\n', unmarshaling_separator: '\n' };

/** A message is one record's body, as text in this character set. */
export function messageText(encoding: string): Encoding {
  const encode = encoderFor(encoding);
  return {
    ...textEncoding({ ...LINES, encoding, unmarshaling_separator: '' }),
    encodeEach: (request) => bodiesOf(request).map(encode),
  };
}

/** A message is one record's body. As in the Collector, a body that is not bytes is written as JSON. */
export const RAW: Encoding = {
  ...messageText('nop'),
  encodeEach: (request) =>
    mapLogs(request, (log) => {
      const body = log.get(LOG.body);
      return body instanceof Uint8Array ? Buffer.from(body) : Buffer.from(body === null ? '' : toJson(body));
    }),
};
