// The one model of OTLP's AnyValue in memory, with its reader and writer. ValueMap and those two call each other, so
// they share this file.
import {
  BOOL_VALUE_TAG,
  BYTES_VALUE,
  DOUBLE_VALUE_TAG,
  ELEMENTS,
  INT_VALUE_TAG,
  LIST_VALUE,
  MAP_VALUE,
  PAIR_KEY,
  PAIR_VALUE,
  STRING_VALUE,
} from '../field-numbers.ts';
import { NO_BYTES } from '../wire.ts';
import type { Writer } from '../writer.ts';
import { COST, spend } from './allowance.ts';
import { holdsText, intAt, lastField, readField, textAt } from './scan.ts';
import { writeShortPair } from './short-pair.ts';

/**
 * An int is a `bigint` and a double is a `number`; the empty value is `null`. Bytes and lists are never changed in
 * place, but replaced. A map is changed in place, so call `forkValue` before storing a value a second time.
 */
export type Value = null | string | boolean | bigint | number | Uint8Array | readonly Value[] | ValueMap;

export type Attributes = ValueMap | Iterable<readonly [string, Value]>;

/** How deep lists and maps may nest in a value. One level of a map is three messages, and a request may nest 100. */
export const MAX_VALUE_DEPTH = 30;

export const isList = (value: unknown): value is readonly Value[] => Array.isArray(value);

const KEY_TAG = 0x0a;
const VALUE_TAG = 0x12;
/** Used in place of a tag when the bytes are a whole KeyValueList, whose unknown fields then belong to the map too. */
const IN_LIST = 0;
/** Above this size a map gets a hash table, so that filling a huge one is not quadratic. */
const SCAN_LIMIT = 32;

/** One KeyValue. `key` and `value` are undefined until they are read; `at` is -1 when it has no bytes. */
class Entry {
  key: string | undefined = undefined;
  value: Value | undefined = undefined;
  isSet = false;
  at = -1;
  from = 0;
  to = 0;
  keyFrom = 0;
  keyTo = 0;
}

/** Attributes, or a map value, in order. Entries that were not changed are written as the bytes they came in. */
export class ValueMap {
  readonly #bytes: Buffer;
  readonly #from: number;
  readonly #to: number;
  readonly #tag: number;
  #entries: Entry[] | undefined = undefined;
  #table: Map<string, Entry> | undefined = undefined;
  #isEdited = false;
  /** The byte range of all its entries, once they were read. It is -1 if other fields lie between them. */
  #runFrom = -1;
  #runTo = -1;

  /** Makes an empty map, or a view of the KeyValues that a message has under `tag`. */
  constructor(bytes: Buffer = NO_BYTES, from = 0, to = 0, tag = IN_LIST) {
    this.#bytes = bytes;
    this.#from = from;
    this.#to = to;
    this.#tag = tag;
    spend(COST.map);
  }

  static of(entries: Iterable<readonly [string, Value]>): ValueMap {
    const map = new ValueMap();
    for (const [key, value] of entries) map.set(key, value);
    return map;
  }

  get size(): number {
    return this.#all().length;
  }

  /** Whether this map, or a map inside it, was changed since it was read. */
  get changed(): boolean {
    return this.#isEdited || (this.#entries?.some((entry) => hasChanged(entry.value)) ?? false);
  }

  /** The memory of its objects and strings. A map that was not read counts as the bytes that writing it would add. */
  get heldBytes(): number {
    if (this.#entries === undefined) return COST.map + this.#to - this.#from;
    let bytes = COST.map;
    for (const { key, value } of this.#entries) bytes += COST.entry + (key?.length ?? 0) + heldBy(value);
    return bytes;
  }

  has(key: string): boolean {
    return this.#find(key) !== undefined;
  }

  /** Undefined when the key is missing. If a sender repeated the key, the first one counts. */
  get(key: string): Value | undefined {
    const entry = this.#find(key);
    return entry === undefined ? undefined : this.#valueOf(entry);
  }

  set(key: string, value: Value): void {
    const entry = this.#find(key);
    if (entry === undefined) this.append(key, value);
    else this.#assign(entry, value);
  }

  /** `set`, for a key that is known to be new. */
  append(key: string, value: Value): void {
    spend(COST.entry + key.length);
    const entry = new Entry();
    entry.key = key;
    this.#all().push(entry);
    if (this.#table?.has(key) === false) this.#table.set(key, entry);
    this.#assign(entry, value);
  }

  /** Removes every entry with the key. */
  delete(key: string): boolean {
    const entries = this.#all();
    let kept = 0;
    for (let i = 0; i < entries.length; i++) if (!this.#hasKey(entries[i], key)) entries[kept++] = entries[i];
    return this.#truncate(kept);
  }

  /**
   * Removes the entries for which `keeps` is false, and returns whether it removed any. `keeps` can pass the index to
   * `valueAt`.
   */
  retain(keeps: (key: string, index: number) => boolean): boolean {
    const entries = this.#all();
    const kept = entries.filter((entry, index) => keeps(this.#keyOf(entry), index));
    for (let i = 0; i < kept.length; i++) entries[i] = kept[i];
    return this.#truncate(kept.length);
  }

  clear(): void {
    this.#truncate(0);
  }

  keyAt(index: number): string {
    return this.#keyOf(this.#all()[index]);
  }

  valueAt(index: number): Value {
    return this.#valueOf(this.#all()[index]);
  }

  setAt(index: number, value: Value): void {
    this.#assign(this.#all()[index], value);
  }

  keys(): string[] {
    return this.#all().map((entry) => this.#keyOf(entry));
  }

  entries(): [string, Value][] {
    return this.#all().map((entry) => [this.#keyOf(entry), this.#valueOf(entry)]);
  }

  /** Takes the contents of `other`, which must not be used afterwards. */
  replaceWith(other: ValueMap): void {
    const entries = other.entries();
    this.clear();
    for (const [key, value] of entries) this.append(key, value);
  }

  /** A second map that can be changed apart from this one. It shares the batch's bytes; `keep` copies them. */
  fork(): ValueMap {
    const copy = new ValueMap(this.#bytes, this.#from, this.#to, this.#tag);
    spend(this.#to - this.#from);
    if (!this.changed) return copy;
    spend(this.size * COST.entry);
    copy.#isEdited = true;
    copy.#entries = this.#all().map((entry) =>
      Object.assign(new Entry(), entry, {
        value: entry.value === undefined ? undefined : forkValue(entry.value),
      }),
    );
    return copy;
  }

  /** Writes each entry as a KeyValue in the field numbered `field`. */
  write(out: Writer, field: number): void {
    const bytes = this.#bytes;
    if (this.#entries === undefined) {
      this.#copyUnread(out, field);
      return;
    }
    const isSameField = field === (this.#tag || KEY_TAG) >>> 3;
    let runFrom = 0;
    let runTo = 0;
    for (const entry of this.#all()) {
      const isIntact = !entry.isSet && !hasChanged(entry.value);
      if (isIntact && isSameField && entry.at === runTo) {
        runTo = entry.to;
        continue;
      }
      if (runTo > runFrom) out.raw(bytes, runFrom, runTo);
      runFrom = runTo = 0;
      if (!isIntact) this.#writeEntry(out, field, entry);
      else if (!isSameField) out.bytesField(field, bytes, entry.from, entry.to);
      else {
        runFrom = entry.at;
        runTo = entry.to;
      }
    }
    if (runTo > runFrom) out.raw(bytes, runFrom, runTo);
  }

  /**
   * Writes the whole message that holds this map, with the map's entries where they were before. If other fields lay
   * between the entries, it writes nothing and returns false.
   */
  writeInPlace(out: Writer): boolean {
    if (this.#runFrom < 0) return false;
    out.raw(this.#bytes, this.#from, this.#runFrom);
    this.write(out, this.#tag >>> 3);
    out.raw(this.#bytes, this.#runTo, this.#to);
    return true;
  }

  /** Writes the contents of a KeyValueList. */
  writeList(out: Writer): void {
    this.write(out, ELEMENTS);
    if (this.#tag === IN_LIST) copyExcept(out, this.#bytes, this.#from, this.#to, KEY_TAG);
  }

  /** Writing makes no objects, so that it needs no allowance. */
  #copyUnread(out: Writer, field: number): void {
    for (let at = this.#from; at < this.#to; ) {
      at = readField(this.#bytes, at);
      if (lastField.tag === (this.#tag || KEY_TAG)) out.bytesField(field, this.#bytes, lastField.from, at);
    }
  }

  #writeEntry(out: Writer, field: number, entry: Entry): void {
    if (entry.at < 0) {
      writeAttribute(out, field, entry.key as string, entry.value as Value);
      return;
    }
    const mark = out.open(field);
    copyExcept(out, this.#bytes, entry.from, entry.to, VALUE_TAG);
    writeValueField(out, PAIR_VALUE, entry.value as Value);
    out.close(mark);
  }

  #assign(entry: Entry, value: Value): void {
    spendToStore(value);
    entry.value = value;
    entry.isSet = true;
    this.#isEdited = true;
  }

  #truncate(size: number): boolean {
    const entries = this.#all();
    if (size === entries.length) return false;
    while (entries.length > size) entries.pop();
    this.#table = undefined;
    this.#isEdited = true;
    return true;
  }

  #all(): Entry[] {
    return this.#entries ?? this.#index();
  }

  #index(): Entry[] {
    const bytes = this.#bytes;
    const tag = this.#tag || KEY_TAG;
    const entries: Entry[] = [];
    let size = 0;
    for (let at = this.#from, to = 0; at < this.#to; at = to) {
      to = readField(bytes, at);
      if (lastField.tag !== tag) continue;
      spend(COST.entry);
      const entry = new Entry();
      entry.at = at;
      entry.from = lastField.from;
      entry.to = to;
      for (let inner = lastField.from; inner < to; ) {
        inner = readField(bytes, inner);
        if (lastField.tag !== KEY_TAG) continue;
        entry.keyFrom = lastField.from;
        entry.keyTo = inner;
      }
      entries.push(entry);
      size += to - at;
    }
    if (size > 0 && entries[entries.length - 1].to - entries[0].at === size) {
      this.#runFrom = entries[0].at;
      this.#runTo = this.#runFrom + size;
    }
    this.#entries = entries;
    return entries;
  }

  #find(key: string): Entry | undefined {
    const entries = this.#all();
    if (entries.length > SCAN_LIMIT) {
      this.#table ??= this.#newTable(entries);
      return this.#table.get(key);
    }
    for (const entry of entries) if (this.#hasKey(entry, key)) return entry;
    return undefined;
  }

  #newTable(entries: readonly Entry[]): Map<string, Entry> {
    const table = new Map<string, Entry>();
    for (let i = entries.length - 1; i >= 0; i--) table.set(this.#keyOf(entries[i]), entries[i]);
    return table;
  }

  #hasKey(entry: Entry, key: string): boolean {
    if (entry.key === undefined) return holdsText(this.#bytes, entry.keyFrom, entry.keyTo, key);
    // Lengths are compared first, because V8 calls into its runtime to compare strings that were cut from a longer
    // text.
    return entry.key.length === key.length && entry.key === key;
  }

  #keyOf(entry: Entry): string {
    entry.key ??= spentText(this.#bytes, entry.keyFrom, entry.keyTo);
    return entry.key;
  }

  #valueOf(entry: Entry): Value {
    if (entry.value === undefined) entry.value = readValueField(this.#bytes, entry.from, entry.to, VALUE_TAG);
    return entry.value;
  }
}

function spentText(bytes: Buffer, from: number, to: number): string {
  spend(to - from);
  return textAt(bytes, from, to);
}

/** The memory that a value takes. Text or bytes that several values share count for each, as they do when written. */
export function heldBy(value: Value | undefined): number {
  if (typeof value === 'string') return value.length;
  if (typeof value !== 'object' || value === null) return 0;
  if (value instanceof ValueMap) return value.heldBytes;
  return isList(value) ? value.reduce<number>((sum, item) => sum + COST.element + heldBy(item), 0) : value.length;
}

/** A map has already charged the allowance for each entry that it got. */
export function spendToStore(value: Value | undefined): void {
  if (typeof value === 'string') spend(value.length);
  else if (typeof value === 'object' && !(value instanceof ValueMap)) spend(heldBy(value));
}

function copyExcept(out: Writer, bytes: Buffer, from: number, end: number, tag: number): void {
  for (let at = from, to = 0; at < end; at = to) {
    to = readField(bytes, at);
    if (lastField.tag !== tag) out.raw(bytes, at, to);
  }
}

/** Whether a map in the value was changed since it was read. */
export function hasChanged(value: Value | undefined): boolean {
  if (typeof value !== 'object' || value === null) return false;
  return value instanceof ValueMap ? value.changed : isList(value) && value.some(hasChanged);
}

export function forkValue(value: Value): Value {
  if (typeof value !== 'object' || value === null) return value;
  return value instanceof ValueMap ? value.fork() : isList(value) ? value.map(forkValue) : value;
}

/** Deep equality. An int never equals a double, and the order of a map's keys does not matter. */
export function isSameValue(a: Value | undefined, b: Value | undefined): boolean {
  if (typeof a !== 'object' || typeof b !== 'object' || a === null || b === null) return a === b;
  if (a instanceof ValueMap)
    return b instanceof ValueMap && a.size === b.size && a.entries().every(([key, v]) => isSameValue(v, b.get(key)));
  if (isList(a)) return isList(b) && a.length === b.length && a.every((item, i) => isSameValue(item, b[i]));
  return b instanceof Uint8Array && Buffer.compare(a, b) === 0;
}

/** The AnyValue that a message has under `tag`. */
export function readValueField(bytes: Buffer, from: number, end: number, tag: number): Value {
  let value: Value = null;
  for (let at = from; at < end; ) {
    at = readField(bytes, at);
    if (lastField.tag === tag) value = readValue(bytes, lastField.from, at) ?? value;
  }
  return value;
}

/** Decodes the contents of a valid AnyValue. Maps and bytes go on pointing into `bytes`. */
export function readValue(bytes: Buffer, start = 0, end = bytes.length): Value {
  let value: Value = null;
  for (let to = start; to < end; ) {
    to = readField(bytes, to);
    const { tag, from } = lastField;
    if (tag === 0x0a) value = spentText(bytes, from, to);
    else if (tag === 0x18) value = intAt(bytes, from, to);
    else if (tag === 0x10) value = intAt(bytes, from, to) !== 0n;
    else if (tag === 0x21) value = bytes.readDoubleLE(from);
    else if (tag === 0x2a) value = readList(bytes, from, to);
    else if (tag === 0x32) value = new ValueMap(bytes, from, to);
    else if (tag === 0x3a) {
      spend(COST.entry);
      value = bytes.subarray(from, to);
    }
  }
  return value;
}

function readList(bytes: Buffer, from: number, end: number): Value[] {
  const list: Value[] = [];
  for (let at = from; at < end; ) {
    at = readField(bytes, at);
    if (lastField.tag !== 0x0a) continue;
    spend(COST.element);
    list.push(readValue(bytes, lastField.from, at));
  }
  return list;
}

export function writeInt(out: Writer, value: bigint): void {
  if (value >= 0n && value <= 0xffffffffn) out.varint(Number(value));
  else out.varint64(value);
}

/** Writes the contents of an AnyValue. */
export function writeValue(out: Writer, value: Value): void {
  if (typeof value === 'string') out.stringField(STRING_VALUE, value);
  else if (typeof value === 'bigint') {
    out.byte(INT_VALUE_TAG);
    writeInt(out, value);
  } else if (typeof value === 'number') {
    out.byte(DOUBLE_VALUE_TAG);
    out.double(value);
  } else if (typeof value === 'boolean') {
    out.byte(BOOL_VALUE_TAG);
    out.byte(value ? 1 : 0);
  } else if (value instanceof ValueMap) {
    const mark = out.open(MAP_VALUE);
    value.writeList(out);
    out.close(mark);
  } else if (isList(value)) {
    const mark = out.open(LIST_VALUE);
    for (const item of value) writeValueField(out, ELEMENTS, item);
    out.close(mark);
  } else if (value !== null) out.bytesField(BYTES_VALUE, value);
}

/** Writes an AnyValue as the field numbered `field`. */
export function writeValueField(out: Writer, field: number, value: Value): void {
  const mark = out.open(field);
  writeValue(out, value);
  out.close(mark);
}

/** Writes a KeyValue as the field numbered `field`. */
export function writeAttribute(out: Writer, field: number, key: string, value: Value): void {
  if (typeof value === 'string' && writeShortPair(out, field, key, value)) return;
  const mark = out.open(field);
  out.stringField(PAIR_KEY, key);
  writeValueField(out, PAIR_VALUE, value);
  out.close(mark);
}

/** Writes each attribute as a KeyValue in the field numbered `field`. */
export function writeAttributes(out: Writer, field: number, attributes: Attributes): void {
  if (attributes instanceof ValueMap) attributes.write(out, field);
  else for (const [key, value] of attributes) writeAttribute(out, field, key, value);
}
