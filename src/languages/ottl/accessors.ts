// Accessors that read and write one field of an OTLP message for a path. There is one for each kind of field.

import { Time } from '../../formats/time/time.ts';
import type { FieldType } from '../../otlp/schema.ts';
import { Message } from '../../otlp/view/message.ts';
import { isList, type Value, ValueMap } from '../../otlp/view/value.ts';
import { NO_BYTES } from '../../otlp/wire.ts';
import {
  asBool,
  asDouble,
  asInt,
  asList,
  asMap,
  asText,
  asTime,
  asValue,
  fail,
  Id,
  int64,
  type OttlValue,
  Structure,
  wrongKind,
} from './values.ts';

export interface FieldAccessor {
  get(message: Message): OttlValue;
  /** Absent if the path is read-only. The message keeps the value without copying it. */
  set?(message: Message, value: OttlValue): void;
  /** Set if the path accepts keys: 'map' for a map that always exists, 'value' for a value of any type. */
  readonly indexed?: 'map' | 'value';
  /** Set if `get` does nothing but read this field, so that a caller can read the field directly. */
  readonly field?: FieldType;
}

function scalarCheck({ kind }: FieldType): (value: OttlValue) => Value {
  return kind === 'string' ? asText : kind === 'double' ? asDouble : kind === 'bool' ? asBool : asInt;
}

export function scalar(field: FieldType): FieldAccessor {
  const check = scalarCheck(field);
  return {
    get:
      field.kind === 'fixed64' && !field.repeated
        ? (message) => int64(message.get(field) as bigint)
        : (message) => message.get(field),
    set: (message, value) => message.set(field, field.repeated ? asList(value ?? []).map(check) : check(value)),
  };
}

export const time = (field: FieldType): FieldAccessor => ({
  get: (message) => new Time(int64(message.get(field) as bigint)),
  set: (message, value) => message.set(field, BigInt.asUintN(64, asTime(value).nanos)),
});

export const anyValue = (field: FieldType): FieldAccessor => ({
  get: (message) => message.get(field),
  set: (message, value) => message.set(field, asValue(value)),
  indexed: 'value',
});

export const asMapOrEmpty = (value: OttlValue): ValueMap => (value === null ? new ValueMap() : asMap(value));

export const map = (field: FieldType): FieldAccessor => ({
  get: (message) => message.get(field),
  set: (message, value) => message.set(field, asMapOrEmpty(value)),
  indexed: 'map',
  field,
});

/** The two paths of a trace ID or span ID: `name` gives the ID, and `name.string` gives it as hex. */
export function ids(name: string, field: FieldType): Record<string, FieldAccessor> {
  const size = field.kind === 'traceId' ? 16 : 8;
  const none = Buffer.alloc(size);
  const get = (message: Message): Id => {
    const bytes = message.get(field) as Buffer;
    return new Id(bytes.length === 0 ? none : bytes);
  };
  const put = (message: Message, bytes: Buffer): void => message.set(field, bytes.equals(none) ? NO_BYTES : bytes);
  const isHex = new RegExp(`^[0-9a-fA-F]{${2 * size}}$`);
  return {
    [name]: {
      get,
      set: (message, value) =>
        put(
          message,
          value instanceof Id && value.bytes.length === size ? value.bytes : wrongKind(`an ID of ${size} bytes`, value),
        ),
    },
    [`${name}.string`]: {
      get: (message) => get(message).bytes.toString('hex'),
      set: (message, value) =>
        put(
          message,
          isHex.test(asText(value)) ? Buffer.from(value as string, 'hex') : fail(`expected ${2 * size} hex digits`),
        ),
    },
  };
}

/** An accessor for a field of messages. They can be counted, cleared, or copied from a field of the same type. */
export function structure(field: FieldType): FieldAccessor {
  const copy = (content: unknown): Message =>
    content instanceof Message && content.type === field.message
      ? content.fork()
      : fail(`only a ${field.message?.name} can be stored here`);
  return {
    get: (message) => new Structure(field.repeated ? message.list(field) : message.child(field)),
    set(message, value) {
      const content = value instanceof Structure ? value.content : value;
      if (!field.repeated) message.set(field, content === null ? undefined : copy(content));
      else message.setList(field, content === null ? [] : isList(content) ? content.map(copy) : [copy(content)]);
    },
  };
}

/** Applies `accessor` to the nested message that `reach` finds. If there is none, it reads nil and ignores writes. */
export const within = (reach: (message: Message) => Message | undefined, accessor: FieldAccessor): FieldAccessor => ({
  get(message) {
    const inner = reach(message);
    return inner ? accessor.get(inner) : null;
  },
  set(message, value) {
    const inner = reach(message);
    if (inner) accessor.set?.(inner, value);
  },
});
