// Estimates from an item's bytes what it takes in memory once it is decoded and written as text.
import { MESSAGES, type MessageType } from '../../../otlp/schema.ts';
import { Cursor, FIXED64, LENGTH, NO_BYTES } from '../../../otlp/wire.ts';

const { KeyValue } = MESSAGES;
/** The text of a number, or of the name and punctuation around a value, roughly. */
const VALUE_TEXT_BYTES = 8;
/** JSON writes most control characters as six bytes. */
const ESCAPE_BYTES = 5;

const cursors: Cursor[] = [];

export class Weight {
  /** Attributes, list elements, span events, buckets: each becomes an object. */
  values = 0;
  textBytes = 0;

  add(other: Weight): void {
    this.values += other.values;
    this.textBytes += other.textBytes;
  }

  /** Adds the weight of a message. `prefix` is the length of the keys around it, which flattening repeats. */
  measure(type: MessageType, bytes: Buffer, from = 0, to = bytes.length, depth = 0, prefix = 0): this {
    cursors[depth] ??= new Cursor();
    const field = cursors[depth];
    if (type === KeyValue) {
      this.textBytes += prefix;
      for (field.over(bytes, from, to); field.seek(0x0a); ) prefix += field.to - field.from;
    }
    let fields = 0;
    for (field.over(bytes, from, to); field.next(); ) {
      const declared = type.byNumber[field.tag >>> 3];
      if (!declared) continue;
      const length = field.to - field.from;
      const isPacked = declared.wire !== LENGTH && (field.tag & 7) === LENGTH;
      const count = isPacked ? length / (declared.wire === FIXED64 ? 8 : 1) : 1;
      // A field that is sent again and again costs memory although it is not a list.
      if (declared.repeated || ++fields > type.fields.length) this.values += count;
      this.textBytes += count * VALUE_TEXT_BYTES;
      if (declared.message) this.measure(declared.message, bytes, field.from, field.to, depth + 1, prefix);
      else if (declared.kind === 'string') this.textBytes += length + escapesIn(field) * ESCAPE_BYTES;
      else if (declared.wire === LENGTH) this.textBytes += 2 * length;
    }
    field.over(NO_BYTES);
    return this;
  }
}

function escapesIn({ bytes, from, to }: Cursor): number {
  let count = 0;
  for (let at = from; at < to; at++) {
    const byte = bytes[at];
    if (byte < 0x20) count += byte === 0x0a || byte === 0x09 ? 0.2 : 1;
    else if (byte === 0x22 || byte === 0x5c) count += 0.2;
  }
  return count;
}
