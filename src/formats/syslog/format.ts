// A syslog message as the Collector's log record: the raw line as body, and its parts as attributes.

import { addon } from '../../base/addon/addon.ts';
import { LOG_ATTRIBUTES } from '../../otlp/field-numbers.ts';
import { writeAttribute, writeAttributes } from '../../otlp/view/value.ts';
import { fieldSize } from '../../otlp/wire.ts';
import { encoded } from '../../otlp/writer.ts';
import { attributesConstant, type RecordFormat, type RunWriter } from '../framing/batcher.ts';
import { Constant, FIELD_1, FIELD_2, FIELD_6, keyOf, type RecordWriter } from '../framing/record-writer.ts';
import { bulkWriter } from './bulk.ts';
import { NONE } from './bytes.ts';
import { MAX_PRIORITY, SyslogParser, type SyslogSettings } from './parser.ts';
import { priorityAttributes, SEVERITY_NUMBERS, SEVERITY_TEXTS } from './priority.ts';
import { ENTRY, type StructuredData } from './structured-data.ts';

const HOSTNAME = keyOf('hostname');
const APPNAME = keyOf('appname');
const PROC_ID = keyOf('proc_id');
const MSG_ID = keyOf('msg_id');
const MESSAGE = keyOf('message');
const COUNTER = keyOf('message_counter');
const SEQUENCE = keyOf('sequence_number');
const NODE = keyOf('node');
const STRUCTURED_DATA = keyOf('structured_data');

/** The most bytes that keys, lengths and constants take in a record, and in one entry of its structured data. */
const MOST_FIXED_BYTES = 512;
const MOST_ENTRY_BYTES = 32;
const USUAL_FIXED_BYTES = 128;

const BY_PRIORITY = Array.from({ length: MAX_PRIORITY + 1 }, (_, priority) => {
  const fields = encoded((writer) => {
    writer.byte(0x10);
    writer.byte(SEVERITY_NUMBERS[priority & 7]);
    writer.stringField(3, SEVERITY_TEXTS[priority & 7]);
    writeAttributes(writer, LOG_ATTRIBUTES, Object.entries(priorityAttributes(priority)));
  });
  return new Constant(fields);
});

const BY_VERSION: Constant[] = [];

function pairSize(entries: Int32Array, i: number): number {
  return fieldSize(entries[i + 1] - entries[i]) + fieldSize(fieldSize(entries[i + 3] - entries[i + 2]));
}

/** The encoded size of the parameters of the element whose ID is at the index `id`. */
function parametersSize({ entries, size }: StructuredData, id: number): number {
  let sum = 0;
  for (let i = id + ENTRY; i < size && entries[i + 2] !== NONE; i += ENTRY) sum += fieldSize(pairSize(entries, i));
  return sum;
}

const elementSize = (entries: Int32Array, id: number, parameters: number): number =>
  fieldSize(entries[id + 1] - entries[id]) + fieldSize(fieldSize(parameters));

/**
 * Writes structured data as a map of maps. Every length is known from the offsets, so no bytes are moved afterwards.
 */
function writeStructuredData(writer: RecordWriter, data: StructuredData): void {
  const { entries, size } = data;
  let elements = 0;
  for (let i = 0; i < size; i += ENTRY)
    if (entries[i + 2] === NONE) elements += fieldSize(elementSize(entries, i, parametersSize(data, i)));
  writer.head(FIELD_6, STRUCTURED_DATA.length + fieldSize(fieldSize(elements)));
  writer.constant(STRUCTURED_DATA);
  writer.head(FIELD_2, fieldSize(elements));
  writer.head(FIELD_6, elements);
  for (let i = 0; i < size; i += ENTRY) {
    if (entries[i + 2] === NONE) {
      const parameters = parametersSize(data, i);
      writer.head(FIELD_1, elementSize(entries, i, parameters));
      writer.slice(FIELD_1, entries[i], entries[i + 1]);
      writer.head(FIELD_2, fieldSize(parameters));
      writer.head(FIELD_6, parameters);
    } else {
      writer.head(FIELD_1, pairSize(entries, i));
      writer.slice(FIELD_1, entries[i], entries[i + 1]);
      writer.head(FIELD_2, fieldSize(entries[i + 3] - entries[i + 2]));
      writer.slice(FIELD_1, entries[i + 2], entries[i + 3]);
    }
  }
}

export class SyslogFormat implements RecordFormat {
  readonly writeRun: RunWriter | undefined;
  readonly #parser: SyslogParser;

  constructor(settings: SyslogSettings) {
    this.#parser = new SyslogParser(settings);
    const { protocol, location = 'UTC' } = settings;
    if (addon && protocol !== 'none')
      this.writeRun = bulkWriter(
        addon,
        BY_PRIORITY.map(({ bytes }) => bytes),
        location === 'UTC',
      );
  }

  write(writer: RecordWriter, bytes: Buffer, from: number, to: number, nowSeconds: number): void {
    const parts = this.#parser.parse(bytes, from, to, nowSeconds);
    const { data, version } = parts;
    // A tag may be in the message too, so the parts can come to twice the body.
    const most = 2 * (to - from) + MOST_FIXED_BYTES + (data.size / ENTRY) * MOST_ENTRY_BYTES;
    writer.begin(bytes, from, to, true, to - from + USUAL_FIXED_BYTES, most);
    if (parts.seconds !== NONE) writer.time(parts.seconds, parts.nanos);
    if (parts.priority !== NONE) writer.constant(BY_PRIORITY[parts.priority]);
    if (version > 0) {
      BY_VERSION[version] ??= attributesConstant({ version: BigInt(version) });
      writer.constant(BY_VERSION[version]);
    }
    writer.attribute(HOSTNAME, parts.hostFrom, parts.hostTo);
    writer.attribute(APPNAME, parts.appFrom, parts.appTo);
    writer.attribute(PROC_ID, parts.procFrom, parts.procTo);
    writer.attribute(MSG_ID, parts.msgIdFrom, parts.msgIdTo);
    writer.attribute(MESSAGE, parts.messageFrom, to);
    if (parts.counterTo > 0 || parts.nodeTo > 0) {
      writer.attribute(COUNTER, parts.counterFrom, parts.counterTo);
      writer.attribute(SEQUENCE, parts.sequenceFrom, parts.sequenceTo);
      writer.attribute(NODE, parts.nodeFrom, parts.nodeTo);
    }
    if (data.size === 0) return;
    if (data.isPlain(bytes)) writeStructuredData(writer, data);
    else writer.raw(encoded((slow) => writeAttribute(slow, LOG_ATTRIBUTES, 'structured_data', data.values(bytes))));
  }
}
