// The kinds of place that a path can name in a message.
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
  type Datum,
  fail,
  Id,
  int64,
  Structure,
  Time,
  wrongKind,
} from './datum.ts';

export interface Place {
  get(message: Message): Datum;
  /** Left out where it can only be read. The datum becomes the place's own. */
  set?(message: Message, datum: Datum): void;
  /** A map that is always there, or any value. */
  readonly indexed?: 'map' | 'value';
  /** Set where `get` only reads this field. */
  readonly field?: FieldType;
}

function scalarCheck({ kind }: FieldType): (datum: Datum) => Value {
  return kind === 'string' ? asText : kind === 'double' ? asDouble : kind === 'bool' ? asBool : asInt;
}

export function scalar(field: FieldType): Place {
  const check = scalarCheck(field);
  return {
    get:
      field.kind === 'fixed64' && !field.repeated
        ? (message) => int64(message.get(field) as bigint)
        : (message) => message.get(field),
    set: (message, datum) => message.set(field, field.repeated ? asList(datum ?? []).map(check) : check(datum)),
  };
}

export const time = (field: FieldType): Place => ({
  get: (message) => new Time(int64(message.get(field) as bigint)),
  set: (message, datum) => message.set(field, BigInt.asUintN(64, asTime(datum).nanos)),
});

export const anyValue = (field: FieldType): Place => ({
  get: (message) => message.get(field),
  set: (message, datum) => message.set(field, asValue(datum)),
  indexed: 'value',
});

export const asMapOrEmpty = (datum: Datum): ValueMap => (datum === null ? new ValueMap() : asMap(datum));

export const map = (field: FieldType): Place => ({
  get: (message) => message.get(field),
  set: (message, datum) => message.set(field, asMapOrEmpty(datum)),
  indexed: 'map',
  field,
});

/** The paths of an ID: as such, and as hex. */
export function ids(name: string, field: FieldType): Record<string, Place> {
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
      set: (message, datum) =>
        put(
          message,
          datum instanceof Id && datum.bytes.length === size ? datum.bytes : wrongKind(`an ID of ${size} bytes`, datum),
        ),
    },
    [`${name}.string`]: {
      get: (message) => get(message).bytes.toString('hex'),
      set: (message, datum) =>
        put(
          message,
          isHex.test(asText(datum)) ? Buffer.from(datum as string, 'hex') : fail(`expected ${2 * size} hex digits`),
        ),
    },
  };
}

/** Messages in a field: they can be counted, cleared, or copied from a field of their type. */
export function structure(field: FieldType): Place {
  const copy = (content: unknown): Message =>
    content instanceof Message && content.type === field.message
      ? content.fork()
      : fail(`only a ${field.message?.name} can be stored here`);
  return {
    get: (message) => new Structure(field.repeated ? message.list(field) : message.child(field)),
    set(message, datum) {
      const content = datum instanceof Structure ? datum.content : datum;
      if (!field.repeated) message.set(field, content === null ? undefined : copy(content));
      else message.setList(field, content === null ? [] : isList(content) ? content.map(copy) : [copy(content)]);
    },
  };
}

/** A place in a message that is reached from this one. Where there is none, it reads as nil and ignores writes. */
export const within = (reach: (message: Message) => Message | undefined, place: Place): Place => ({
  get(message) {
    const inner = reach(message);
    return inner ? place.get(inner) : null;
  },
  set(message, datum) {
    const inner = reach(message);
    if (inner) place.set?.(inner, datum);
  },
});
