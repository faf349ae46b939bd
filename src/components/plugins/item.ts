// The `Item` that a plugin's processor gets, as a wrapper around a view. It checks every value that a plugin sets,
// because a processor's output is not validated again.
import type { Batch } from '../../otlp/batch.ts';
import { type FieldType, MESSAGES } from '../../otlp/schema.ts';
import { fieldNamed } from '../../otlp/view/fields.ts';
import type { Message } from '../../otlp/view/message.ts';
import { isList, MAX_VALUE_DEPTH, type Value as OwnValue, ValueMap } from '../../otlp/view/value.ts';
import type { Attributes, Item, Value } from './types.ts';

function toPluginValue(value: OwnValue): Value {
  if (typeof value !== 'object' || value === null) return value;
  if (value instanceof ValueMap)
    return Object.fromEntries(value.entries().map(([key, inner]) => [key, toPluginValue(inner)]));
  return isList(value) ? value.map(toPluginValue) : Uint8Array.from(value);
}

/** Checks and copies a value that a plugin gave. Throws if OTLP cannot hold it. */
export function fromPluginValue(value: unknown, depth = 0): OwnValue {
  if (typeof value === 'string' || typeof value === 'boolean' || typeof value === 'number' || value === null)
    return value;
  if (typeof value === 'bigint') {
    if (BigInt.asIntN(64, value) !== value) throw new RangeError('an integer must fit in 64 bits');
    return value;
  }
  if (value instanceof Uint8Array) return Buffer.from(value);
  if (depth >= MAX_VALUE_DEPTH) throw new RangeError(`a value may be nested ${MAX_VALUE_DEPTH} deep`);
  if (Array.isArray(value)) return Array.from(value, (inner) => fromPluginValue(inner, depth + 1));
  if (typeof value !== 'object' || ![Object.prototype, null].includes(Object.getPrototypeOf(value)))
    throw new TypeError('a value must be null, text, a boolean, a number, a bigint, bytes, a list or a plain object');
  return ValueMap.of(Object.entries(value).map(([key, inner]) => [key, fromPluginValue(inner, depth + 1)]));
}

const ID_BYTES: Readonly<Record<string, number>> = { traceId: 16, spanId: 8 };

function toFieldValue({ name, kind }: FieldType, value: Value): OwnValue {
  const expect = (holds: boolean, what: string): OwnValue => {
    if (!holds) throw new TypeError(`${name} must be ${what}`);
    return fromPluginValue(value);
  };
  if (kind === 'message') return fromPluginValue(value);
  if (kind === 'string') return expect(typeof value === 'string', 'text');
  if (kind === 'double') return expect(typeof value === 'number', 'a number');
  if (kind in ID_BYTES)
    return expect(value instanceof Uint8Array && [0, ID_BYTES[kind]].includes(value.length), `${ID_BYTES[kind]} bytes`);
  const whole = Number.isSafeInteger(value) ? BigInt(value as number) : value;
  const fit = /^(fixed|uint)/.test(kind) ? BigInt.asUintN : BigInt.asIntN;
  if (typeof whole === 'bigint' && fit(kind.endsWith('64') ? 64 : 32, whole) === whole) return whole;
  throw new TypeError(`${name} must be a whole number in its range`);
}

class MapAttributes implements Attributes {
  readonly #map: ValueMap;

  constructor(map: ValueMap) {
    this.#map = map;
    Object.preventExtensions(this);
  }

  get(key: string): Value | undefined {
    const value = this.#map.get(key);
    return value === undefined ? undefined : toPluginValue(value);
  }

  set(key: string, value: Value): void {
    this.#map.set(String(key), fromPluginValue(value));
  }

  delete(key: string): boolean {
    return this.#map.delete(key);
  }

  keys(): string[] {
    return this.#map.keys();
  }
}

const isExposed = (field: FieldType | undefined): field is FieldType =>
  field !== undefined && !field.repeated && (field.message === undefined || field.message === MESSAGES.AnyValue);

export class ViewItem implements Item {
  readonly #message: Message;
  readonly #batch: Batch;

  constructor(message: Message, batch: Batch) {
    this.#message = message;
    this.#batch = batch;
    // This makes `item.body = x` throw. Without it, that mistake for `set` would silently do nothing.
    Object.preventExtensions(this);
  }

  get signal(): Item['signal'] {
    return this.#batch.signal;
  }

  get metadata(): Item['metadata'] {
    return this.#batch.metadata;
  }

  get attributes(): Attributes {
    return new MapAttributes(this.#message.attributes);
  }

  get resource(): Attributes {
    return new MapAttributes(this.#message.resource.attributes);
  }

  get(name: string): Value {
    const [owner, field] = this.#find(name);
    return field.oneof && !owner.has(field) ? null : toPluginValue(owner.get(field));
  }

  set(name: string, value: Value): void {
    const [owner, field] = this.#find(name);
    owner.set(field, toFieldValue(field, value));
  }

  drop(): void {
    this.#message.drop();
  }

  #find(name: string): [Message, FieldType] {
    const message = this.#message;
    const own = fieldNamed(message.type, name);
    if (isExposed(own)) return [message, own];
    const metric = this.signal === 'metrics' ? message.parent?.parent : undefined;
    const shared = metric && fieldNamed(metric.type, name);
    if (metric && isExposed(shared)) return [metric, shared];
    const names = [...message.type.fields, ...(metric?.type.fields ?? [])].filter(isExposed).map((each) => each.name);
    throw new TypeError(`there is no field "${name}"; there are ${names.join(', ')}`);
  }
}
