// Plain values as OTLP's AnyValue, for what is off the hot path.
import type { Writer } from '../../otlp/writer.ts';

export type Value =
  string | number | bigint | boolean | null | undefined | Uint8Array | readonly Value[] | ReadonlyMap<string, Value>;

/** The fields of an AnyValue. A whole number is an int. */
export function writeValue(writer: Writer, value: Value): void {
  if (value === null || value === undefined) return;
  if (typeof value === 'string') writer.stringField(1, value);
  else if (typeof value === 'boolean') {
    writer.byte(0x10);
    writer.byte(Number(value));
  } else if (typeof value === 'bigint' || Number.isSafeInteger(value)) {
    writer.byte(0x18);
    writer.varint64(BigInt(value as number | bigint));
  } else if (typeof value === 'number') {
    writer.byte(0x21);
    writer.double(value);
  } else if (value instanceof Uint8Array) writer.bytesField(7, value);
  else if (value instanceof Map) {
    const list = writer.open(6);
    writePairs(writer, 1, value);
    writer.close(list);
  } else {
    const list = writer.open(5);
    for (const item of value as readonly Value[]) writeValueField(writer, 1, item);
    writer.close(list);
  }
}

export function writeValueField(writer: Writer, field: number, value: Value): void {
  const mark = writer.open(field);
  writeValue(writer, value);
  writer.close(mark);
}

/** A KeyValue in `field` for each pair. */
export function writePairs(writer: Writer, field: number, pairs: Iterable<readonly [string, Value]>): void {
  for (const [key, value] of pairs) {
    const pair = writer.open(field);
    writer.stringField(1, key);
    writeValueField(writer, 2, value);
    writer.close(pair);
  }
}
