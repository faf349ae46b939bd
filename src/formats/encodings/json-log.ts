// The JSON log encoding: each JSON value is the body of one log record.
import { isUtf8 } from 'node:buffer';
import { buildSingleScopeRequest } from '../../otlp/build/request.ts';
import { LOG_BODY, LOG_OBSERVED_TIME_TAG, RECORDS } from '../../otlp/field-numbers.ts';
import { parseJson } from '../../otlp/json/to-value.ts';
import { LOG } from '../../otlp/view/fields.ts';
import type { Message } from '../../otlp/view/message.ts';
import { toJson } from '../../otlp/view/text.ts';
import { type Value, ValueMap, writeValueField } from '../../otlp/view/value.ts';
import { Writer } from '../../otlp/writer.ts';
import { type Encoding, FLUSH_BYTES, type Reader, type ReaderOptions } from './encoding.ts';
import { JsonFramer } from './json-framer.ts';
import { mapLogs } from './records.ts';

export interface JsonLogSettings {
  readonly mode: 'body' | 'body_with_inline_attributes';
  readonly array_mode: boolean;
  readonly parse_ints: boolean;
}

function withAttributes(log: Message): Value {
  const entries: [string, Value][] = [['body', log.get(LOG.body)]];
  if (log.resource.attributes.size > 0) entries.push(['resourceAttributes', log.resource.attributes]);
  if (log.attributes.size > 0) entries.push(['logAttributes', log.attributes]);
  return ValueMap.of(entries);
}

function reader(settings: JsonLogSettings, options: ReaderOptions): Reader {
  const out = new Writer();
  let [items, offset, nowNanos] = [0, 0, 0n];

  function flush(): void {
    if (items === 0) return;
    const request = buildSingleScopeRequest(undefined, undefined, out.bytes, out.at);
    out.reset();
    const count = items;
    items = 0;
    options.sink.batch(request, count, offset);
  }

  const framer = new JsonFramer(options, settings.array_mode, (json, end) => {
    let body: Value;
    try {
      body = parseJson(json.toString(), settings.parse_ints);
    } catch (error) {
      if (!(error instanceof SyntaxError)) throw error;
      return options.sink.invalid(`the value that ends at byte ${end} is not JSON: ${error.message}`);
    }
    if (!isUtf8(json)) options.sink.repaired.value++;
    if (items === 0) nowNanos = BigInt(Date.now()) * 1_000_000n;
    const record = out.open(RECORDS);
    writeValueField(out, LOG_BODY, body);
    out.byte(LOG_OBSERVED_TIME_TAG);
    out.fixed64(nowNanos);
    out.close(record);
    offset = end;
    if (++items >= options.maxItems || out.at >= FLUSH_BYTES) flush();
  });

  return {
    write: (chunk) => framer.write(chunk),
    end() {
      framer.end();
      flush();
    },
  };
}

export const jsonLogEncoding = (settings: JsonLogSettings): Encoding => ({
  signals: ['logs'],
  repeatsResource: settings.mode !== 'body',
  encode(_signal, request) {
    const values = mapLogs(request, (log) =>
      toJson(settings.mode === 'body' ? log.get(LOG.body) : withAttributes(log)),
    );
    return Buffer.from(settings.array_mode ? `[${values.join(',')}]` : values.join('\n'));
  },
  reader: (options) => reader(settings, options),
});
