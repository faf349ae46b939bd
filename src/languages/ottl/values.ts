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
export type Setter = (frame: Frame, datum: OttlValue) => void;

export function kindOf(datum: OttlValue): string {
  if (datum === null) return 'nil';
  if (typeof datum === 'string') return 'a string';
  if (typeof datum === 'bigint') return 'an int';
  if (typeof datum === 'number') return 'a double';
  if (typeof datum === 'boolean') return 'a bool';
  if (datum instanceof ValueMap) return 'a map';
  if (datum instanceof Uint8Array) return 'bytes';
  if (datum instanceof Time) return 'a time';
  if (datum instanceof Duration) return 'a duration';
  if (datum instanceof Id) return datum.bytes.length === 16 ? 'a trace ID' : 'a span ID';
  return isList(datum) ? 'a list' : 'a part of the record';
}

/** Messages name kinds and never values, which may be secrets. */
export function fail(message: string): never {
  throw new Error(message);
}

export const wrongKind = (expected: string, datum: OttlValue): never =>
  fail(`expected ${expected}, not ${kindOf(datum)}`);

export const asText = (datum: OttlValue): string => (typeof datum === 'string' ? datum : wrongKind('a string', datum));
export const asInt = (datum: OttlValue): bigint => (typeof datum === 'bigint' ? datum : wrongKind('an int', datum));
export const asDouble = (datum: OttlValue): number =>
  typeof datum === 'number' ? datum : wrongKind('a double', datum);
export const asBool = (datum: OttlValue): boolean => (typeof datum === 'boolean' ? datum : wrongKind('a bool', datum));
export const asMap = (datum: OttlValue): ValueMap => (datum instanceof ValueMap ? datum : wrongKind('a map', datum));
export const asList = (datum: OttlValue): readonly Value[] => (isList(datum) ? datum : wrongKind('a list', datum));
export const asTime = (datum: OttlValue): Time => (datum instanceof Time ? datum : wrongKind('a time', datum));
export const asDuration = (datum: OttlValue): Duration =>
  datum instanceof Duration ? datum : wrongKind('a duration', datum);

export const isValue = (datum: OttlValue): datum is Value =>
  typeof datum !== 'object' ||
  datum === null ||
  datum instanceof ValueMap ||
  isList(datum) ||
  datum instanceof Uint8Array;

export const asValue = (datum: OttlValue): Value =>
  isValue(datum) ? datum : fail(`${kindOf(datum)} cannot be stored as a value; convert it first`);

export const int64 = (value: bigint): bigint => BigInt.asIntN(64, value);
export const bufferOf = (bytes: Uint8Array): Buffer => Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
