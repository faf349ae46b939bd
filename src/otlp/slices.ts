// Cuts a large request into slices that are each small enough to view. A slice is either whole resource groups, or some
// children of one group that is too large by itself. Nothing is left out, not even a group without items.
import { type Envelope, type Excerpt, openGroup } from './group.ts';
import { MESSAGES, type MessageType, REQUEST_TYPE } from './schema.ts';
import type { Signal } from './signal.ts';
import { isChild, itemLevelOf, itemsBetween } from './split.ts';
import { lastField, readField } from './view/scan.ts';
import { FIXED64, LENGTH } from './wire.ts';

/** From the smallest to the largest: what a component must see whole, because its result depends on all of it. */
const UNITS = ['item', 'metric', 'scope', 'resource', 'request'] as const;
export type Unit = (typeof UNITS)[number];

export const largestUnit = (units: readonly (Unit | undefined)[]): Unit =>
  UNITS.findLast((unit) => units.includes(unit)) ?? 'item';

/** How many levels of groups may be cut. A metric is two levels: itself, and its gauge, sum or other data. */
const CUT_DEPTH: Readonly<Record<Exclude<Unit, 'request'>, number>> = { resource: 0, scope: 1, metric: 2, item: 4 };

export const SLICE_BYTES = 1024 * 1024;
/** When a request is cut, its groups count as records too. */
export const SLICE_RECORDS = 8192;
/** All that may become an object in a view: attributes, elements of lists, events, links, exemplars and buckets. */
const MAX_FIELDS = 48 * 1024;
/** Many configs copy the resource into each record. A slice has few enough records for that to fit a view. */
const MAX_COPIED_BYTES = 3 * 1024 * 1024;
/** A larger resource does not count against that limit, since the slices would then be mostly copies of it. */
const MAX_SHARED_BYTES = 16 * 1024;
/** A message up to this size is not opened to count its fields. Most attributes are that short. */
const SHORT_BYTES = 96;
/** Looking into a request of this size is not worth the time. The view's allowance covers the rare exception. */
const NEVER_CUT = { bytes: 256 * 1024, items: 1024 };

/** False for a request that is certainly one slice. It costs nothing to ask. */
export const mayNeedSlices = (bytes: Buffer, items: number): boolean =>
  bytes.length > NEVER_CUT.bytes || items > NEVER_CUT.items;

export interface Slice extends Excerpt {
  readonly items: number;
}

const NOT_GROUPS = [MESSAGES.Resource, MESSAGES.Scope, MESSAGES.KeyValue];

/** Adds up what a part of a request would cost in a view. It stops counting once that is too much for a slice. */
class Load {
  bytes = 0;
  messages = 0;
  fields = 0;
  copied = 0;
  /** The size of the resource, scope and metric around the message that is being added. */
  #shared: number;

  constructor(envelopes: readonly Envelope[]) {
    this.#shared = envelopes.reduce((sum, { head, tail }) => sum + head.length + tail.length, 0);
  }

  get isTooLarge(): boolean {
    return (
      this.bytes > SLICE_BYTES ||
      this.messages > SLICE_RECORDS ||
      this.fields > MAX_FIELDS ||
      this.copied > MAX_COPIED_BYTES
    );
  }

  /** Adds the field that begins at `at` in a message of type `parent`, and returns the offset after it. */
  add(bytes: Buffer, at: number, parent: MessageType, countsFields: boolean): number {
    const to = readField(bytes, at);
    const type = (lastField.tag & 7) === LENGTH ? parent.byNumber[lastField.tag >>> 3]?.message : undefined;
    this.bytes += to - at;
    if (type) this.#addMessage(bytes, lastField.from, to, type, countsFields);
    return to;
  }

  #addMessage(bytes: Buffer, from: number, end: number, type: MessageType, countsFields: boolean): void {
    this.messages++;
    if (type.isItem) {
      if (!countsFields) return;
      if (this.#shared <= MAX_SHARED_BYTES) this.copied += this.#shared;
      this.#addFields(bytes, from, end, type);
      return;
    }
    const outer = this.#shared;
    for (let at = from; at < end && !this.isTooLarge; ) {
      at = readField(bytes, at);
      const inner = type.byNumber[lastField.tag >>> 3]?.message;
      if (inner === undefined) continue;
      if (!NOT_GROUPS.includes(inner)) this.#addMessage(bytes, lastField.from, at, inner, countsFields);
      else if (countsFields) {
        this.#shared += at - lastField.from;
        this.#addFields(bytes, lastField.from, at, inner);
      }
    }
    this.#shared = outer;
  }

  #addFields(bytes: Buffer, from: number, end: number, type: MessageType): void {
    for (let at = from; at < end && this.fields <= MAX_FIELDS; this.fields++) {
      at = readField(bytes, at);
      const size = at - lastField.from;
      const field = type.byNumber[lastField.tag >>> 3];
      if (field === undefined) continue;
      if (field.message === undefined) this.fields += !field.repeated ? 0 : size >>> (field.wire === FIXED64 ? 4 : 1);
      else if (size > SHORT_BYTES) this.#addFields(bytes, lastField.from, at, field.message);
    }
  }
}

/** The end of the fields from `from` on that fit in one slice. It is `from` if the first one is too large. */
function endOfFitting(load: Load, bytes: Buffer, from: number, parent: MessageType, countsFields: boolean): number {
  let to = from;
  while (to < bytes.length) {
    const next = load.add(bytes, to, parent, countsFields);
    if (load.isTooLarge) break;
    to = next;
  }
  return to;
}

/**
 * Yields the slices of a valid request, in order, and does the work for each only when it is asked for. A slice is over
 * the limits only if it is a single `unit`, or a group that `openGroup` cannot open. Without `countsFields`, only
 * bytes, items and groups are limited.
 */
export function slicesOf(
  signal: Signal,
  request: Buffer,
  unit: Exclude<Unit, 'request'>,
  countsFields = true,
): Generator<Slice, void> {
  const itemLevel = itemLevelOf(signal);
  const depth = Math.min(CUT_DEPTH[unit], itemLevel);

  function* cut(bytes: Buffer, type: MessageType, envelopes: readonly Envelope[]): Generator<Slice, void> {
    const level = envelopes.length;
    for (let from = 0; from < bytes.length; ) {
      let to = endOfFitting(new Load(envelopes), bytes, from, type, countsFields);
      let opened: ReturnType<typeof openGroup>;
      if (to === from) {
        to = readField(bytes, from);
        if (level < depth && isChild(level, lastField.tag)) opened = openGroup(bytes, from, level + 1);
      }
      if (opened) {
        const [envelope, children] = opened;
        yield* cut(children, type.byNumber[envelope.tag >>> 3]?.message as MessageType, [...envelopes, envelope]);
      } else {
        const items = itemsBetween(bytes, from, to, level, itemLevel);
        yield { envelopes, children: bytes.subarray(from, to), items };
      }
      from = to;
    }
  }

  return cut(request, REQUEST_TYPE[signal], []);
}
