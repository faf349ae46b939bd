// JSON straight to protobuf, with no object in between.
import type { JsonScanner } from '../../../otlp/json/scanner.ts';
import { MAX_VALUE_DEPTH, writeValue } from '../../../otlp/view/value.ts';
import type { Writer } from '../../../otlp/writer.ts';

export const [QUOTE, COMMA, COLON, LIST, LIST_END, OBJECT, OBJECT_END, NULL] = Buffer.from('",:[]{}n');

export const MAX_SKIPPED_DEPTH = 1000;

function copyString(json: JsonScanner, out: Writer): void {
  const mark = out.open(1);
  json.stringInto(out);
  out.close(mark);
}

/** `member` reads a key, its colon and its value. */
export function eachMember(json: JsonScanner, member: () => void): void {
  json.expect(OBJECT);
  if (json.take(OBJECT_END)) return;
  do {
    if (json.peek() !== QUOTE) json.fail('expected a key in quotes');
    member();
  } while (json.take(COMMA));
  json.expect(OBJECT_END);
}

/** An object's members, each as a KeyValue in `field`. */
export function copyMembers(json: JsonScanner, out: Writer, field: number, depth = 1): void {
  eachMember(json, () => {
    const pair = out.open(field);
    copyString(json, out);
    json.expect(COLON);
    copyValue(json, out, 2, depth);
    out.close(pair);
  });
}

/** A whole number that fits 64 bits is an int. */
export function numberOf(text: string): bigint | number {
  const int = /^-?\d{1,19}$/.test(text) ? BigInt(text) : undefined;
  return int !== undefined && BigInt.asIntN(64, int) === int ? int : Number(text);
}

/** The next value, as an AnyValue in `field`. What is nested deeper than OTLP allows stays JSON, in a string. */
export function copyValue(json: JsonScanner, out: Writer, field: number, depth = 1): void {
  const mark = out.open(field);
  const first = json.peek();
  const from = json.at;
  if (first === QUOTE) copyString(json, out);
  else if (first !== OBJECT && first !== LIST) {
    if (first < 0x66) writeValue(out, numberOf(json.numberText()));
    else {
      json.skipValue(0);
      if (first !== NULL) writeValue(out, first === 0x74);
    }
  } else if (depth > MAX_VALUE_DEPTH) {
    json.skipValue(MAX_SKIPPED_DEPTH);
    out.bytesField(1, json.bytes, from, json.at);
  } else {
    const list = out.open(first === OBJECT ? 6 : 5);
    if (first === OBJECT) copyMembers(json, out, 1, depth + 1);
    else if (json.take(LIST) && !json.take(LIST_END)) {
      do copyValue(json, out, 1, depth + 1);
      while (json.take(COMMA));
      json.expect(LIST_END);
    }
    out.close(list);
  }
  out.close(mark);
}
