// The schema flattened to one look-up per field, shared by native-bindings/validate.cc and its fallback.
import { type FieldType, MESSAGES } from './schema.ts';
import { FIXED64, LENGTH, tagOf } from './wire.ts';

export const SKIP = 0;
export const WRONG = 1;
export const STRING = 2;
export const TRACE_ID = 3;
export const SPAN_ID = 4;
export const PACKED_64 = 5;
export const PACKED_VARINT = 6;
export const MESSAGE = 7;
export const ITEM = 8;

/** Messages within messages, the request being the first. Protobuf's C++ and Java readers stop at this depth. */
export const MAX_DEPTH = 100;

function ruleOf(field: FieldType, wire: number): number {
  if (wire !== field.wire) {
    if (wire !== LENGTH || !field.repeated) return WRONG;
    return field.wire === FIXED64 ? PACKED_64 : PACKED_VARINT;
  }
  if (field.message) return (field.message.index << 8) | (field.message.isItem ? ITEM : MESSAGE);
  if (field.kind === 'string') return STRING;
  if (field.kind === 'traceId') return TRACE_ID;
  return field.kind === 'spanId' ? SPAN_ID : SKIP;
}

/** At `type.index * 256 + tag`: the rule in the low byte, and a nested message's index in the high one. */
export const RULES = new Uint16Array(Object.keys(MESSAGES).length * 256);
for (const type of Object.values(MESSAGES)) {
  for (const field of type.fields) {
    for (let wire = 0; wire < 8; wire++) RULES[type.index * 256 + tagOf(field.number, wire)] = ruleOf(field, wire);
  }
}

export const ruleFor = (typeIndex: number, tag: number): number => (tag < 256 ? RULES[typeIndex * 256 + tag] : SKIP);
