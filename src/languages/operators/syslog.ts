// `syslog_parser` writes a record as the `syslog` receiver does and reads it back, so that the two cannot differ.

import { RecordBatcher } from '../../formats/framing/batcher.ts';
import { afterDatagramCount } from '../../formats/framing/framer.ts';
import { SyslogFormat } from '../../formats/syslog/format.ts';
import type { SyslogSettings } from '../../formats/syslog/parser.ts';
import { REQUEST_TYPE } from '../../otlp/schema.ts';
import { LOG } from '../../otlp/view/fields.ts';
import { Message } from '../../otlp/view/message.ts';
import type { ValueMap } from '../../otlp/view/value.ts';
import type { Entry } from './entry.ts';

const HEADER_FIELDS = [LOG.timeUnixNano, LOG.severityNumber, LOG.severityText];

export function syslogParser(settings: SyslogSettings): (text: string, entry: Entry) => ValueMap {
  const batcher = new RecordBatcher({ format: new SyslogFormat(settings), scope: '' });
  return (text, { record }) => {
    const bytes = Buffer.from(text);
    let request: Buffer | undefined;
    batcher.open(Number(record.get(LOG.observedTimeUnixNano)) / 1e6 || Date.now(), (written) => {
      request = written;
    });
    batcher.add(bytes, afterDatagramCount(bytes, 0, bytes.length), bytes.length, 0);
    batcher.flush();
    const [parsed] = new Message(REQUEST_TYPE.logs, undefined, request).children[0].children[0].children;
    for (const field of HEADER_FIELDS) if (parsed.has(field)) record.set(field, parsed.get(field));
    return parsed.attributes;
  };
}
