// One class views every OTLP message, so that the code on the hot path sees one shape whatever the signal.
import { readAfterFree } from '../buffer-check.ts';
import { type FieldType, MESSAGES, type MessageType } from '../schema.ts';
import { itemsBetween } from '../split.ts';
import { LENGTH, NO_BYTES, tagOf } from '../wire.ts';
import { Writer } from '../writer.ts';
import { COST, spend, viewLimits } from './allowance.ts';
import { readScalar, writeScalar } from './scalars.ts';
import { lastField, readField } from './scan.ts';
import { hasChanged, heldBy, readValueField, spendToStore, type Value, ValueMap, writeValueField } from './value.ts';

const { AnyValue, KeyValue, Metric } = MESSAGES;
const TYPES = Object.values(MESSAGES);
const ATTRIBUTES = TYPES.map((type) => type.fields.find((field) => field.message === KeyValue));
/** The list that leads towards items: a request's resources, a resource's scopes, and so on. */
const CHILDREN = TYPES.map((type) =>
  type.fields.find(({ name }) => /^(resource|scope)[A-Z]|^(logRecords|spans|metrics|dataPoints)$/.test(name)),
);
/** For each type of group, its level and the level whose children are items: see `isChild`. */
const LEVELS = TYPES.map(({ name }): readonly [number, number] => {
  const level = [/Request$/, /^Resource./, /^Scope./, /^Metric$/].findIndex((pattern) => pattern.test(name));
  return [level < 0 ? 4 : level, /Logs|Spans/.test(name) ? 2 : 4];
});
const NONE: readonly Message[] = [];
const scratch = new Writer();
const VIEW_ROOM = {
  get roomBytes() {
    return viewLimits.maxBytes;
  },
  charge: spend,
};

/** A field that was read or set. A set field whose content is undefined was cleared. */
class Slot {
  readonly field: FieldType;
  content: Value | Message | Message[] | undefined;
  isSet = false;
  readonly next: Slot | undefined;

  constructor(field: FieldType, content: Slot['content'], next: Slot | undefined) {
    this.field = field;
    this.content = content;
    this.next = next;
    spend(COST.field);
  }

  get heldBytes(): number {
    const { content, field } = this;
    if (content === undefined) return COST.field;
    if (field.message === undefined || field.message === AnyValue || field.message === KeyValue)
      return COST.field + heldBy(content as Value);
    const messages = field.repeated ? (content as Message[]) : [content as Message];
    return messages.reduce<number>((sum, message) => sum + message.heldBytes, COST.field);
  }

  get changed(): boolean {
    const { content, field } = this;
    if (this.isSet) return true;
    if (field.message === undefined) return false;
    if (field.message === AnyValue || field.message === KeyValue) return hasChanged(content as Value);
    return field.repeated ? (content as Message[]).some((each) => each.changed) : (content as Message).changed;
  }
}

/** A resource, scope, log record, span, event, metric or data point: a range of bytes, and the fields in use. */
export class Message {
  readonly type: MessageType;
  parent: Message | undefined;
  readonly #bytes: Buffer;
  readonly #from: number;
  readonly #to: number;
  /** The offset of the message's tag, as long as the message is in the list that it was read from. Otherwise -1. */
  #at = -1;
  #slots: Slot | undefined = undefined;
  #isDropped = false;
  #hasDropped = false;
  #liveChildren = 0;
  /** The size of its bytes, if `fork` had to write them anew. */
  #copiedBytes = 0;

  /** Without `bytes`, this makes a new, empty message. */
  constructor(type: MessageType, parent?: Message, bytes: Buffer = NO_BYTES, from = 0, to = bytes.length) {
    this.type = type;
    this.parent = parent;
    this.#bytes = bytes;
    this.#from = from;
    this.#to = to;
    spend(COST.message);
  }

  /** The message's attributes, which are changed in place. For a metric, they are its metadata. */
  get attributes(): ValueMap {
    return this.get(ATTRIBUTES[this.type.index] as FieldType) as ValueMap;
  }

  /** The resource that this message belongs to. The resource's `parent` has the schema URL. */
  get resource(): Message {
    return this.#shared('resource');
  }

  /** The scope that this message belongs to. The scope's `parent` has the schema URL. */
  get scope(): Message {
    return this.#shared('scope');
  }

  /** A metric's Gauge, Sum, Histogram, ExponentialHistogram or Summary. A data point's metric is `parent.parent`. */
  get data(): Message | undefined {
    const field = this.oneof();
    return field && this.child(field);
  }

  /** The next level down, without what was dropped: resource groups, scope groups, records, a metric's points. */
  get children(): readonly Message[] {
    const field = CHILDREN[this.type.index];
    return field ? this.list(field) : this.type === Metric ? (this.data?.children ?? NONE) : NONE;
  }

  set children(messages: readonly Message[]) {
    const holder = this.type === Metric ? (this.data as Message) : this;
    holder.setList(CHILDREN[holder.type.index] as FieldType, messages);
  }

  get isDropped(): boolean {
    return this.#isDropped;
  }

  /** The memory of its objects and strings, and of those of the messages in it. */
  get heldBytes(): number {
    let bytes = COST.message + this.#copiedBytes;
    for (let slot = this.#slots; slot !== undefined; slot = slot.next) bytes += slot.heldBytes;
    return bytes;
  }

  /** The items that are left in this item or group. Counting them makes no objects. */
  get items(): number {
    if (this.#isDropped) return 0;
    if (this.type.isItem) return 1;
    for (let slot = this.#slots; slot !== undefined && this.type === Metric; slot = slot.next)
      if (slot.field.oneof) return this.data?.items ?? 0;
    const field = CHILDREN[this.type.index];
    const children = field && (this.#slot(field)?.content as Message[] | undefined);
    if (!children) return itemsBetween(this.#bytes, this.#from, this.#to, ...LEVELS[this.type.index]);
    if (field.message?.isItem && !this.#hasDropped) return children.length;
    let items = 0;
    for (const child of children) items += child.items;
    return items;
  }

  /** Whether no field was read or set yet. */
  get isUnread(): boolean {
    return this.#slots === undefined;
  }

  /** Lets go of all that was read and set, so that the message is again as it came. */
  reset(): void {
    this.#slots = undefined;
  }

  get changed(): boolean {
    for (let slot = this.#slots; slot !== undefined; slot = slot.next) if (slot.changed) return true;
    return this.#isDropped;
  }

  /**
   * Reads a field: a scalar or its default, a list of scalars, an AnyValue or attributes. Integers and enums are
   * bigints.
   */
  get(field: FieldType): Value {
    const slot = this.#slot(field);
    if (slot !== undefined) return slot.content === undefined ? read(field, NO_BYTES, 0, 0) : (slot.content as Value);
    const value = read(field, this.#bytes, this.#from, this.#to);
    this.#slots = new Slot(field, value, this.#slots);
    return value;
  }

  /** The value must be of the type that `get` gives. Undefined clears the field. */
  set(field: FieldType, value: Value | Message | undefined): void {
    if (field.oneof && value !== undefined)
      for (const other of this.type.fields) if (other.oneof && other !== field) this.#put(other, undefined);
    if (value instanceof Message) value.parent = this;
    else spendToStore(value);
    this.#put(field, value === undefined && field.message === KeyValue ? new ValueMap() : value);
  }

  /** Whether the field is there at all, even at its default. */
  has(field: FieldType): boolean {
    const slot = this.#slot(field);
    if (slot?.changed) return slot.content !== undefined;
    for (let at = this.#from; at < this.#to; ) {
      at = readField(this.#bytes, at);
      if (lastField.tag >>> 3 === field.number) return true;
    }
    return false;
  }

  /** The field of the message's `oneof` that is set, if one is. */
  oneof(): FieldType | undefined {
    for (let slot = this.#slots; slot !== undefined; slot = slot.next)
      if (slot.isSet && slot.field.oneof && slot.content !== undefined) return slot.field;
    let last: FieldType | undefined;
    for (let at = this.#from; at < this.#to; ) {
      at = readField(this.#bytes, at);
      const field = this.type.byNumber[lastField.tag >>> 3];
      if (field?.oneof) last = field;
    }
    return last && this.#slot(last)?.isSet ? undefined : last;
  }

  /** A message in a field, such as a span's status. One that is missing reads as empty, and appears when changed. */
  child(field: FieldType): Message {
    const slot = this.#slot(field);
    if (slot?.content) return slot.content as Message;
    const parts = slot ? [] : this.#read(field);
    // Protobuf merges a message that comes in several parts, which is the same as joining their bytes.
    const joined = (): Buffer => Buffer.concat(parts.map((part) => part.#bytes.subarray(part.#from, part.#to)));
    const child = parts.length === 1 ? parts[0] : new Message(field.message as MessageType, this, joined());
    if (slot) slot.content = child;
    else this.#slots = new Slot(field, child, this.#slots);
    return child;
  }

  /** The messages in a repeated field, such as a span's events. Dropping while looping over them is safe. */
  list(field: FieldType): readonly Message[] {
    if (this.#hasDropped) this.#sweep();
    const slot = this.#slot(field);
    if (slot !== undefined) return slot.content as Message[];
    const list = this.#read(field);
    if (field === CHILDREN[this.type.index]) this.#liveChildren = list.length;
    this.#slots = new Slot(field, list, this.#slots);
    return list;
  }

  /**
   * Replaces a repeated field. The messages may be new or come from any view, but must not stay in another list as
   * well.
   */
  setList(field: FieldType, messages: readonly Message[]): void {
    for (const message of messages) {
      if (message.parent !== this || message.#bytes !== this.#bytes) message.#at = -1;
      message.parent = this;
    }
    if (field === CHILDREN[this.type.index]) this.#liveChildren = messages.length;
    this.#put(field, [...messages]);
  }

  /** Adds a new message to its children. A loop over them that is under way will reach it. */
  adopt(message: Message): void {
    const children = this.children as Message[];
    message.parent = this;
    children.push(message);
    this.#liveChildren++;
    this.#put(CHILDREN[this.type.index] as FieldType, children);
  }

  /**
   * Returns this message with only these children, or for a metric with only this data. Use the result only to encode
   * it: the children keep their parent.
   */
  withOnly(children: readonly Message[]): Message {
    const isMetric = this.type === Metric;
    const field = (isMetric ? this.oneof() : CHILDREN[this.type.index]) as FieldType;
    const all = isMetric ? [this.child(field)] : this.children;
    if (children.length === all.length && children.every((child, i) => child === all[i])) return this;
    const subset = new Message(this.type, this.parent, this.#bytes, this.#from, this.#to);
    for (let slot = this.#slots; slot !== undefined; slot = slot.next)
      if (slot.field !== field && slot.changed) subset.#put(slot.field, slot.content);
    subset.#put(field, isMetric ? children[0] : (children as Message[]));
    return subset;
  }

  /** Removes the message from its list. A metric, scope or resource is dropped too when its last item is. */
  drop(): void {
    const { parent } = this;
    if (this.#isDropped || parent === undefined) return;
    this.#isDropped = true;
    parent.#hasDropped = true;
    const isLast = CHILDREN[parent.type.index]?.message === this.type && --parent.#liveChildren === 0;
    if (isLast || parent.type === Metric) parent.drop();
  }

  /** Drops the message, and lets go of what was read from it or set in it. */
  discard(): void {
    this.drop();
    this.#slots = undefined;
  }

  /**
   * Encodes the message's fields, without a tag or length. If nothing was changed, the result is a slice of the batch's
   * bytes. It throws a refusal instead of writing more than `limit` has room for.
   */
  encode(limit: Writer['limit'] = VIEW_ROOM): Buffer {
    if (this.#bytes.length < this.#to) readAfterFree();
    if (!this.changed) return this.#bytes.subarray(this.#from, this.#to);
    scratch.limit = limit;
    try {
      this.write(scratch);
      return scratch.take();
    } finally {
      scratch.limit = undefined;
      scratch.reset();
    }
  }

  /** A second message that can be changed apart from this one. It shares the batch's bytes; `keep` copies them. */
  fork(): Message {
    const copy = new Message(this.type, this.parent, this.encode());
    if (this.changed) copy.#copiedBytes = copy.#to;
    spend(copy.#copiedBytes);
    return copy;
  }

  /** Writes the fields that were not changed as they came, then the others. */
  write(out: Writer): void {
    if (this.#hasDropped) this.#sweep();
    // OTLP's field numbers are all below 31.
    let replaced = 0;
    let only: Slot | undefined;
    for (let slot = this.#slots; slot !== undefined; slot = slot.next) {
      if (!slot.changed) continue;
      only = replaced === 0 ? slot : undefined;
      replaced |= 1 << slot.field.number;
    }
    // The commonest edit is of attributes alone, and needs no second walk over the fields.
    if (only?.isSet === false && only.field.message === KeyValue && (only.content as ValueMap).writeInPlace(out))
      return;
    const bytes = this.#bytes;
    let runFrom = this.#from;
    for (let at = runFrom, to = 0; replaced !== 0 && at < this.#to; at = to) {
      to = readField(bytes, at);
      const number = lastField.tag >>> 3;
      if (number > 30 || (replaced & (1 << number)) === 0) continue;
      if (at > runFrom) out.raw(bytes, runFrom, at);
      runFrom = to;
    }
    if (this.#to > runFrom) out.raw(bytes, runFrom, this.#to);
    for (let slot = this.#slots; slot !== undefined; slot = slot.next)
      if (replaced & (1 << slot.field.number)) this.#writeSlot(out, slot);
  }

  #writeSlot(out: Writer, { field, content }: Slot): void {
    if (content === undefined) return;
    if (field.message === undefined) writeScalar(out, field, content as Value);
    else if (field.message === KeyValue) (content as ValueMap).write(out, field.number);
    else if (field.message === AnyValue) writeValueField(out, field.number, content as Value);
    else if (field.repeated) this.#writeList(out, field, content as Message[]);
    else (content as Message).#writeAs(out, field);
  }

  #writeList(out: Writer, field: FieldType, list: readonly Message[]): void {
    let runFrom = 0;
    let runTo = 0;
    for (const message of list) {
      const isIntact = message.#at >= 0 && !message.changed;
      if (!isIntact || message.#at !== runTo) {
        if (runTo > runFrom) out.raw(this.#bytes, runFrom, runTo);
        runFrom = isIntact ? message.#at : 0;
      }
      runTo = isIntact ? message.#to : 0;
      if (!isIntact) message.#writeAs(out, field);
    }
    if (runTo > runFrom) out.raw(this.#bytes, runFrom, runTo);
  }

  #writeAs(out: Writer, field: FieldType): void {
    const mark = out.open(field.number);
    this.write(out);
    out.close(mark);
  }

  #slot(field: FieldType): Slot | undefined {
    let slot = this.#slots;
    while (slot !== undefined && slot.field !== field) slot = slot.next;
    return slot;
  }

  #put(field: FieldType, content: Slot['content']): void {
    let slot = this.#slot(field);
    if (slot === undefined) slot = this.#slots = new Slot(field, content, this.#slots);
    slot.content = content;
    slot.isSet = true;
  }

  #read(field: FieldType): Message[] {
    const tag = tagOf(field.number, LENGTH);
    const messages: Message[] = [];
    for (let at = this.#from, to = 0; at < this.#to; at = to) {
      to = readField(this.#bytes, at);
      if (lastField.tag !== tag) continue;
      const message = new Message(field.message as MessageType, this, this.#bytes, lastField.from, to);
      message.#at = at;
      messages.push(message);
    }
    return messages;
  }

  /** Removes dropped messages from the lists. It makes new lists, because a caller may be looping over the old ones. */
  #sweep(): void {
    this.#hasDropped = false;
    for (let slot = this.#slots; slot !== undefined; slot = slot.next) {
      const { content, field } = slot;
      if (!field.repeated || field.message === undefined || field.message === KeyValue) continue;
      const live = (content as Message[]).filter((message) => !message.#isDropped);
      if (live.length < (content as Message[]).length) this.#put(field, live);
    }
  }

  #shared(name: string): Message {
    for (let holder: Message | undefined = this; holder; holder = holder.parent) {
      const [first] = holder.type.fields;
      if (first.name === name) return holder.child(first);
    }
    throw new Error(`a ${this.type.name} has no ${name}; a new or kept message has no parent, so keep its ${name} too`);
  }
}

function read(field: FieldType, bytes: Buffer, from: number, to: number): Value {
  if (field.message === undefined) return readScalar(field, bytes, from, to);
  const tag = tagOf(field.number, LENGTH);
  return field.message === KeyValue ? new ValueMap(bytes, from, to, tag) : readValueField(bytes, from, to, tag);
}
