// The fields of a message that are neither messages nor attributes, to and from values.
import type { FieldType } from '../schema.ts';
import { FIXED64, LENGTH, NO_BYTES, skipVarint, tagOf, varint32At } from '../wire.ts';
import type { Writer } from '../writer.ts';
import { COST, spend } from './allowance.ts';
import { intAt, lastField, readField, textAt, toInt } from './scan.ts';
import { type Value, writeInt } from './value.ts';

function decode({ kind }: FieldType, bytes: Buffer, from: number, to: number): Value {
  switch (kind) {
    case 'string':
      spend(to - from);
      return textAt(bytes, from, to);
    case 'enum':
    case 'int32':
      return toInt(varint32At(bytes, from) | 0);
    case 'fixed64':
      return bytes.readBigUInt64LE(from);
    case 'sfixed64':
      return bytes.readBigInt64LE(from);
    case 'double':
      return bytes.readDoubleLE(from);
    case 'uint32':
      return toInt(varint32At(bytes, from));
    case 'fixed32':
      return toInt(bytes.readUInt32LE(from));
    case 'sint32': {
      const zigzag = varint32At(bytes, from);
      return toInt((zigzag >>> 1) ^ -(zigzag & 1));
    }
    case 'int64':
      return intAt(bytes, from, to);
    case 'uint64':
      return BigInt.asUintN(64, intAt(bytes, from, to));
    case 'bool':
      return intAt(bytes, from, to) !== 0n;
    default:
      return bytes.subarray(from, to);
  }
}

function encode(out: Writer, { kind, wire }: FieldType, value: Value): void {
  if (kind === 'double') out.double(value as number);
  else if (kind === 'bool') out.byte(value ? 1 : 0);
  else if (wire === FIXED64) out.fixed64(value as bigint);
  else if (kind === 'int64' || kind === 'uint64') writeInt(out, value as bigint);
  else {
    const low = Number(BigInt.asIntN(32, value as bigint));
    if (kind === 'fixed32') out.fixed32(low);
    else if (kind === 'sint32') out.varint(((low << 1) ^ (low >> 31)) >>> 0);
    else if (kind === 'uint32' || low >= 0) out.varint(low >>> 0);
    else out.varint64(BigInt(low));
  }
}

function defaultOf({ kind, wire }: FieldType): Value {
  if (wire === LENGTH) return kind === 'string' ? '' : NO_BYTES;
  return kind === 'double' ? 0 : kind === 'bool' ? false : 0n;
}

function readRepeated(field: FieldType, bytes: Buffer, start: number, end: number): Value[] {
  const values: Value[] = [];
  for (let to = start; to < end; ) {
    to = readField(bytes, to);
    if (lastField.tag >>> 3 !== field.number) continue;
    spend(COST.element);
    if ((lastField.tag & 7) === field.wire) values.push(decode(field, bytes, lastField.from, to));
    else {
      for (let at = lastField.from, next = 0; at < to; at = next) {
        spend(COST.element);
        next = field.wire === FIXED64 ? at + 8 : skipVarint(bytes, at, to);
        values.push(decode(field, bytes, at, next));
      }
    }
  }
  return values;
}

/** The field's value in the message between `start` and `end`, or its default. */
export function readScalar(field: FieldType, bytes: Buffer, start: number, end: number): Value {
  if (field.repeated) return readRepeated(field, bytes, start, end);
  const tag = tagOf(field.number, field.wire);
  let from = -1;
  let to = 0;
  for (let at = start; at < end; ) {
    at = readField(bytes, at);
    if (lastField.tag !== tag) continue;
    from = lastField.from;
    to = at;
  }
  return from < 0 ? defaultOf(field) : decode(field, bytes, from, to);
}

export function writeScalar(out: Writer, field: FieldType, value: Value): void {
  if (field.wire === LENGTH) {
    for (const item of field.repeated ? (value as Value[]) : [value]) {
      if (typeof item === 'string') out.stringField(field.number, item);
      else out.bytesField(field.number, item as Uint8Array);
    }
  } else if (field.repeated) {
    const mark = out.open(field.number);
    for (const item of value as Value[]) encode(out, field, item);
    out.close(mark);
  } else {
    out.varint(tagOf(field.number, field.wire));
    encode(out, field, value);
  }
}
