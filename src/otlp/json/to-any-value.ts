// Copies any JSON into the protobuf of an AnyValue, without making strings or maps on the way.
// Unlike to-value.ts it keeps all that a sender wrote: repeated keys, and values that are nested too deep for OTLP.
import { ELEMENTS, LIST_VALUE, MAP_VALUE, PAIR_KEY, PAIR_VALUE, STRING_VALUE } from '../field-numbers.ts';
import { MAX_VALUE_DEPTH, writeValue } from '../view/value.ts';
import type { Writer } from '../writer.ts';
import { isLiteralStart, type JsonScanner } from './scanner.ts';
import { CLOSE_LIST, CLOSE_OBJECT, COLON, OPEN_LIST, OPEN_OBJECT, QUOTE } from './tokens.ts';

/** How deep a value that is only stepped over may nest. It bounds the stack. */
export const MAX_SKIPPED_DEPTH = 1000;

function copyString(json: JsonScanner, out: Writer, field: number): void {
  const mark = out.open(field);
  json.stringInto(out);
  out.close(mark);
}

/** Writes each member of the next object as a KeyValue in `field`. */
export function copyMembers(json: JsonScanner, out: Writer, field: number, depth = 1): void {
  if (!json.enter(OPEN_OBJECT)) return;
  do {
    const pair = out.open(field);
    json.expectKey();
    copyString(json, out, PAIR_KEY);
    json.expect(COLON);
    copyValue(json, out, PAIR_VALUE, depth);
    out.close(pair);
  } while (json.more(CLOSE_OBJECT));
}

function copyItems(json: JsonScanner, out: Writer, depth: number): void {
  if (!json.enter(OPEN_LIST)) return;
  do copyValue(json, out, ELEMENTS, depth);
  while (json.more(CLOSE_LIST));
}

/**
 * Writes the next value as an AnyValue in `field`. A whole number that fits 64 bits is an int.
 * An object or list that is nested deeper than OTLP allows becomes a string of its JSON.
 */
export function copyValue(json: JsonScanner, out: Writer, field: number, depth = 1): void {
  const mark = out.open(field);
  const first = json.peek();
  if (first === QUOTE) copyString(json, out, STRING_VALUE);
  else if (isLiteralStart(first)) writeValue(out, json.literal());
  else if (first !== OPEN_OBJECT && first !== OPEN_LIST) writeValue(out, json.number(true));
  else if (depth > MAX_VALUE_DEPTH) {
    const from = json.at;
    json.skipValue(MAX_SKIPPED_DEPTH);
    out.bytesField(STRING_VALUE, json.bytes, from, json.at);
  } else {
    const inner = out.open(first === OPEN_OBJECT ? MAP_VALUE : LIST_VALUE);
    if (first === OPEN_OBJECT) copyMembers(json, out, ELEMENTS, depth + 1);
    else copyItems(json, out, depth + 1);
    out.close(inner);
  }
  out.close(mark);
}
