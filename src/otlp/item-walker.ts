// Steps through the items of a valid request, and copies runs of them into requests of their own. Both need the same
// small amount of memory however many items the request has. This serves delivery, which cuts at an exact count of
// items. slices.ts cuts for processors instead: it keeps groups whole where it can, and keeps those without items.
import { allocate } from '../base/addon/large-buffer.ts';
import { type MessageType, REQUEST_TYPE } from './schema.ts';
import type { Signal } from './signal.ts';
import { isChild, itemLevelOf, type Part } from './split.ts';
import { Cursor, fieldSize, NO_BYTES, varintSize } from './wire.ts';
import { putVarint } from './writer.ts';

/** The fields of a group that do not lead to items, such as its resource. */
interface EnvelopeRange {
  bytes: Buffer;
  from: number;
  /** -1 until it is read. */
  to: number;
}

const own = new Cursor();

export class ItemWalker {
  /**
   * At the index n, the current field of the message at level n: see `isChild`. The last one is the item, and the
   * others are the groups around it.
   */
  readonly path: readonly Cursor[];
  readonly item: Cursor;
  /** The index in `path` of the outermost field that the last step changed. */
  changedFrom = 0;
  readonly #root: MessageType;
  readonly #envelopes: EnvelopeRange[];
  #level = 0;

  constructor(signal: Signal, request: Buffer) {
    this.path = Array.from({ length: itemLevelOf(signal) + 1 }, () => new Cursor());
    this.item = this.path[this.path.length - 1];
    this.#envelopes = this.path.map(() => ({ bytes: request, from: 0, to: -1 }));
    this.#root = REQUEST_TYPE[signal];
    this.path[0].over(request);
  }

  /** Moves to the next item, or returns false at the end. */
  next(): boolean {
    const { path } = this;
    let level = this.#level;
    this.changedFrom = level;
    while (level >= 0) {
      const field = path[level];
      if (!field.next()) this.changedFrom = Math.min(this.changedFrom, --level);
      else if (!isChild(level, field.tag)) continue;
      else if (field === this.item) break;
      else {
        this.#envelopes[level].to = -1;
        path[++level].inside(field);
      }
    }
    this.#level = level;
    return level >= 0;
  }

  /** The type of the message in `path[index]`. */
  typeAt(index: number): MessageType {
    const outer = index === 0 ? this.#root : this.typeAt(index - 1);
    return outer.byNumber[this.path[index].tag >>> 3]?.message as MessageType;
  }

  /** The envelope of the group in `path[index]`. The object is used again for the next group. */
  envelopeAt(index: number): Readonly<EnvelopeRange> {
    const [envelope, group] = [this.#envelopes[index], this.path[index]];
    if (envelope.to >= 0) return envelope;
    let [from, to, size] = [0, 0, 0];
    for (own.inside(group); own.next(); ) {
      if (isChild(index + 1, own.tag)) continue;
      if (size === 0) from = own.at;
      to = own.to;
      size += own.to - own.at;
    }
    const isOneRange = size === to - from;
    envelope.bytes = isOneRange ? group.bytes : Buffer.allocUnsafe(size);
    envelope.from = isOneRange ? from : 0;
    envelope.to = envelope.from + size;
    if (!isOneRange) {
      let at = 0;
      for (own.inside(group); own.next(); )
        if (!isChild(index + 1, own.tag)) at += group.bytes.copy(envelope.bytes, at, own.at, own.to);
    }
    own.bytes = NO_BYTES;
    return envelope;
  }
}

/** What a slice is made of, in order. It is planned first, so that its memory is allocated once and at its size. */
class SlicePlan {
  /** For each piece: a buffer and a range in it, or else undefined and the tag and length that open a group. */
  readonly #sources: (Buffer | undefined)[] = [];
  readonly #numbers: number[] = [];
  /** For each open group: where its length is in `#numbers`, and the size of the slice at its start. */
  readonly #open: number[] = [];
  #size = 0;

  copy(bytes: Buffer, from: number, to: number): void {
    const numbers = this.#numbers;
    this.#size += to - from;
    if (this.#sources.at(-1) === bytes && numbers[numbers.length - 1] === from) numbers[numbers.length - 1] = to;
    else if (to > from) {
      this.#sources.push(bytes);
      numbers.push(from, to);
    }
  }

  openGroup(tag: number): void {
    this.#sources.push(undefined);
    this.#open.push(this.#numbers.push(tag, 0) - 1, this.#size);
  }

  /** Closes groups until `depth` are left open. */
  closeGroups(depth: number): void {
    while (this.#open.length > 2 * depth) {
      const length = this.#size - (this.#open.pop() as number);
      this.#numbers[this.#open.pop() as number] = length;
      this.#size += 1 + varintSize(length);
    }
  }

  write(): Buffer {
    this.closeGroups(0);
    const [slice, numbers] = [allocate(this.#size), this.#numbers];
    for (let piece = 0, at = 0; piece < this.#sources.length; piece++) {
      const source = this.#sources[piece];
      if (source) at += source.copy(slice, at, numbers[2 * piece], numbers[2 * piece + 1]);
      else at = putVarint(slice, putVarint(slice, at, numbers[2 * piece]), numbers[2 * piece + 1]);
    }
    return slice;
  }
}

/** Takes a request apart from its start, one slice at a time. A group that holds no item is left out. */
export class ItemSlicer {
  /** It is at the first item that no slice has yet. */
  readonly #walker: ItemWalker;
  #hasMore: boolean;

  constructor(signal: Signal, request: Buffer) {
    this.#walker = new ItemWalker(signal, request);
    this.#hasMore = this.#walker.next();
  }

  /**
   * Copies the next items, and at least one. Each slice repeats the resource and scope. If those take more than half of
   * `maxBytes`, the slice may have twice their size, so that all slices together stay in proportion to the request.
   */
  take(maxItems: number, maxBytes = Number.POSITIVE_INFINITY): Part {
    const walker = this.#walker;
    const { item, path } = walker;
    const depth = path.length - 1;
    const plan = new SlicePlan();
    let [items, size, limit] = [0, 0, maxBytes];
    for (; this.#hasMore && items < maxItems; items++, this.#hasMore = walker.next()) {
      const from = items === 0 ? 0 : walker.changedFrom;
      for (let index = from; index < depth; index++) {
        const envelope = walker.envelopeAt(index);
        size += fieldSize(envelope.to - envelope.from);
      }
      if (items === 0) limit = Math.max(limit, 2 * size);
      size += item.to - item.at;
      if (items > 0 && size > limit) break;
      plan.closeGroups(from);
      for (let index = from; index < depth; index++) {
        const envelope = walker.envelopeAt(index);
        plan.openGroup(path[index].tag);
        plan.copy(envelope.bytes, envelope.from, envelope.to);
      }
      plan.copy(item.bytes, item.at, item.to);
    }
    return { bytes: plan.write(), items };
  }
}
