// What an expression can give: a value, or one of the few things that telemetry cannot hold as a value.
import { Duration, Time } from '../../formats/time/time.ts';
import type { Metadata } from '../../otlp/batch.ts';
import type { Message } from '../../otlp/view/message.ts';
import { isList, type Value, ValueMap } from '../../otlp/view/value.ts';

/** A trace ID or span ID: 16 or 8 bytes, all zero when there is none. */
export class Id {
  readonly bytes: Buffer;

  constructor(bytes: Buffer) {
    this.bytes = bytes;
  }

  get isEmpty(): boolean {
    return this.bytes.every((byte) => byte === 0);
  }
}

/** A part of the telemetry that is no value, such as `span.status` or `span.events`. */
export class Structure {
  readonly content: Message | readonly Message[];

  constructor(content: Message | readonly Message[]) {
    this.content = content;
  }
}

export type OttlValue = Value | Time | Duration | Id | Structure;

/** What compiled code runs on. One frame serves a whole batch. */
export class Frame {
  /** The resource, scope, record, event or data point of the context. */
  target!: Message;
  cache: ValueMap | undefined = undefined;
  readonly metadata: Metadata;

  constructor(metadata: Metadata) {
    this.metadata = metadata;
  }
}

export type Getter<T = OttlValue> = (frame: Frame) => T;
export type Setter = (frame: Frame, value: OttlValue) => void;

export function kindOf(value: OttlValue): string {
  if (value === null) return 'nil';
  if (typeof value === 'string') return 'a string';
  if (typeof value === 'bigint') return 'an int';
  if (typeof value === 'number') return 'a double';
  if (typeof value === 'boolean') return 'a bool';
  if (value instanceof ValueMap) return 'a map';
  if (value instanceof Uint8Array) return 'bytes';
  if (value instanceof Time) return 'a time';
  if (value instanceof Duration) return 'a duration';
  if (value instanceof Id) return value.bytes.length === 16 ? 'a trace ID' : 'a span ID';
  return isList(value) ? 'a list' : 'a part of the record';
}

/** Messages name kinds and never values, which may be secrets. */
export function fail(message: string): never {
  throw new Error(message);
}

export const wrongKind = (expected: string, value: OttlValue): never =>
  fail(`expected ${expected}, not ${kindOf(value)}`);

export const asText = (value: OttlValue): string => (typeof value === 'string' ? value : wrongKind('a string', value));
export const asInt = (value: OttlValue): bigint => (typeof value === 'bigint' ? value : wrongKind('an int', value));
export const asDouble = (value: OttlValue): number =>
  typeof value === 'number' ? value : wrongKind('a double', value);
export const asBool = (value: OttlValue): boolean => (typeof value === 'boolean' ? value : wrongKind('a bool', value));
export const asMap = (value: OttlValue): ValueMap => (value instanceof ValueMap ? value : wrongKind('a map', value));
export const asList = (value: OttlValue): readonly Value[] => (isList(value) ? value : wrongKind('a list', value));
export const asTime = (value: OttlValue): Time => (value instanceof Time ? value : wrongKind('a time', value));
export const asDuration = (value: OttlValue): Duration =>
  value instanceof Duration ? value : wrongKind('a duration', value);

export const isValue = (value: OttlValue): value is Value =>
  typeof value !== 'object' ||
  value === null ||
  value instanceof ValueMap ||
  isList(value) ||
  value instanceof Uint8Array;

export const asValue = (value: OttlValue): Value =>
  isValue(value) ? value : fail(`${kindOf(value)} cannot be stored as a value; convert it first`);

export const int64 = (value: bigint): bigint => BigInt.asIntN(64, value);
export const bufferOf = (bytes: Uint8Array): Buffer => Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
