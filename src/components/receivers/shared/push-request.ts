// Collects the records of one request of a push API as OTLP. It cuts them into validated slices while they are written,
// and charges each slice to the request, so that a request which grows too large is refused early.

import { addon } from '../../../base/addon/addon.ts';
import { allocateMapped, withoutPadding } from '../../../base/addon/large-buffer.ts';
import { inflate } from '../../../net/compression/codecs.ts';
import type { AckHandle } from '../../../otlp/ack-handle.ts';
import type { Batch } from '../../../otlp/batch.ts';
import { ANY_ROOM, BoundedWriter, needRoom } from '../../../otlp/build/bounded-writer.ts';
import { collectHeavyRecords, countObjects } from '../../../otlp/build/heavy-records.ts';
import { buildRequest, writeResource } from '../../../otlp/build/request.ts';
import { STEP_BYTES, STEP_RECORDS, type Steps } from '../../../otlp/build/steps.ts';
import { LOG_BODY, LOG_OBSERVED_TIME_TAG, RECORDS, STRING_VALUE } from '../../../otlp/field-numbers.ts';
import { lease, releaseBuffer } from '../../../otlp/lease.ts';
import type { Signal } from '../../../otlp/signal.ts';
import { validate } from '../../../otlp/validate.ts';
import type { Attributes } from '../../../otlp/view/value.ts';
import { fieldSize, LENGTH, tagOf } from '../../../otlp/wire.ts';

/** One byte of labels or fields can take this much memory as strings, maps and lists. The worst case is `{},{},`. */
const MEMORY_PER_DECODED_BYTE = 48;
/** Decoding this many bytes into objects takes about as long as writing one record. */
const DECODED_BYTES_PER_RECORD = 32;
/**
 * Without the addon, nothing can make the allocator give back the memory of many small buffers. So past this size, a
 * request's slices are joined in buffers that have pages of their own.
 */
const LOOSE_BYTES = 4 * STEP_BYTES;
/** Joined slices stay below what a gRPC backend takes by default. */
const MAX_JOINED_BYTES = 3 * STEP_BYTES;

const scratch = new BoundedWriter();
/** The resources of the slice that is being written. A buffer for each would leave as much garbage as output. */
const resources = new BoundedWriter();

/** The records of one resource in the slice that is being written, as pairs of offsets into `scratch`. */
interface Group {
  readonly signal: Signal;
  readonly key: string;
  /** Offsets into `resources`. */
  readonly resource: readonly [from: number, to: number];
  readonly ranges: number[];
}

export type Slice = Pick<Batch, 'signal' | 'bytes' | 'items'>;

/** One request while it is read. Its reader writes each record to `out`, calls `add`, and yields when `mustPause`. */
export class PushRequest {
  /** All requests of a thread share it, so it is empty again whenever the reader has yielded. */
  readonly out = scratch;
  readonly nowNanos: bigint;
  readonly slices: Slice[] = [];
  badRecords = 0;
  /** Why the first bad record was rejected. */
  reason = '';
  repairedStrings = 0;
  readonly #ack: AckHandle;
  readonly #scope: Buffer;
  /** `nowNanos`, encoded as a log record's observed time. */
  readonly #observed = Buffer.alloc(9, LOG_OBSERVED_TIME_TAG);
  /** The groups of the current slice, by signal and key. */
  readonly #groups = new Map<string, Group>();
  #lastGroup: Group | undefined;
  #resourceBytes = 0;
  #sliceRecords = 0;
  #sliceBytes = 0;
  /** For each signal, the joined slice that can still grow, and the memory that it has for that. */
  readonly #growing: Partial<Record<Signal, { slice: { bytes: Buffer; items: number }; memory: Buffer }>> = {};
  #keptBytes = 0;
  /** The work of the current step, in records. */
  #work = 0;

  /** `scope` is the contents of an InstrumentationScope. */
  constructor(ack: AckHandle, scope: Buffer, nowMs: number) {
    this.#ack = ack;
    this.#scope = scope;
    this.nowNanos = BigInt(Math.floor(nowMs)) * 1_000_000n;
    this.#observed.writeBigUInt64LE(this.nowNanos, 1);
  }

  /** Runs one step of the reader. */
  step<Result>(reader: Steps<Result>): IteratorResult<undefined, Result> {
    this.#work = 0;
    scratch.start(this.#ack);
    try {
      const step = reader.next();
      this.#cut();
      return step;
    } finally {
      scratch.start(ANY_ROOM);
      resources.reset();
      collectHeavyRecords();
    }
  }

  /** Counts one turn of a reader's loop, and says whether the reader must yield. Call it only between records. */
  mustPause(): boolean {
    return ++this.#work >= STEP_RECORDS;
  }

  /** Inflates a body, and charges the result. */
  inflate(encoding: string, body: Buffer, maxBytes: number): Buffer {
    const { bytes } = inflate(encoding, body, maxBytes);
    if (bytes !== body) this.#ack.own(bytes);
    return bytes;
  }

  /**
   * Call it before some of the sender's bytes become objects. `heldBytes` are those of the same record that already
   * did. Throws a RefusalError if the objects might not fit.
   */
  willDecode(bytes: number, heldBytes = 0): void {
    needRoom(this.#ack, (heldBytes + bytes) * MEMORY_PER_DECODED_BYTE);
    countObjects(bytes * MEMORY_PER_DECODED_BYTE);
    this.#work += Math.min(STEP_RECORDS, Math.floor(bytes / DECODED_BYTES_PER_RECORD));
  }

  /** Charges objects that the reader keeps while it is paused, in place of those that it kept before. */
  keeps(bytes: number): void {
    if (bytes <= this.#keptBytes) return;
    this.#ack.charge(bytes - this.#keptBytes);
    this.#keptBytes = bytes;
  }

  /** Starts a log record. Give the result to `out.close`. */
  openLog(): number {
    const mark = scratch.open(RECORDS);
    scratch.raw(this.#observed);
    return mark;
  }

  /** Writes a record's body as a string. Validation repairs any invalid UTF-8 later. */
  textBody(bytes: Buffer, from: number, to: number): void {
    scratch.byte(tagOf(LOG_BODY, LENGTH));
    scratch.varint(fieldSize(to - from));
    scratch.bytesField(STRING_VALUE, bytes, from, to);
  }

  /**
   * Adds the record that `out` holds from the offset `from` on, under the resource that `key` names. `attributes` gives
   * that resource's attributes, and is called once for each slice. Afterwards, earlier offsets into `out` are void.
   */
  add(signal: Signal, from: number, key = '', attributes?: () => Attributes): void {
    const last = this.#lastGroup;
    const { ranges } = last?.key === key && last.signal === signal ? last : this.#groupOf(signal, key, attributes);
    if (ranges.length > 0 && ranges[ranges.length - 1] === from) ranges[ranges.length - 1] = scratch.at;
    else ranges.push(from, scratch.at);
    if (++this.#sliceRecords < STEP_RECORDS && scratch.at + this.#resourceBytes < STEP_BYTES) return;
    this.#cut();
    this.#work = STEP_RECORDS;
  }

  reject(reason: string, records = 1): void {
    this.badRecords += records;
    this.reason ||= reason;
  }

  #groupOf(signal: Signal, key: string, attributes: (() => Attributes) | undefined): Group {
    const name = signal === 'logs' ? key : `${signal} ${key}`;
    let group = this.#groups.get(name);
    if (!group) {
      const from = resources.at;
      writeResource(resources, attributes?.() ?? []);
      group = { signal, key, resource: [from, resources.at], ranges: [] };
      this.#groups.set(name, group);
      this.#resourceBytes += key.length + resources.at - from + this.#scope.length;
    }
    this.#lastGroup = group;
    return group;
  }

  #cut(): void {
    if (this.#sliceRecords === 0) return;
    const [logs, metrics] = [this.#assemble('logs'), this.#assemble('metrics')];
    scratch.reset();
    resources.reset();
    this.#groups.clear();
    this.#lastGroup = undefined;
    this.#resourceBytes = this.#sliceRecords = 0;
    if (logs) this.#keep('logs', logs);
    if (metrics) this.#keep('metrics', metrics);
  }

  #assemble(wanted: Signal): Buffer | undefined {
    const groups = [];
    for (const { signal, resource, ranges } of this.#groups.values()) {
      if (signal !== wanted) continue;
      const records: Buffer[] = [];
      for (let i = 0; i < ranges.length; i += 2) records.push(scratch.bytes.subarray(ranges[i], ranges[i + 1]));
      groups.push({ resource: resources.bytes.subarray(...resource), scopes: [{ scope: this.#scope, records }] });
    }
    return groups.length > 0 ? buildRequest(groups) : undefined;
  }

  #keep(signal: Signal, assembled: Buffer): void {
    // If validation replaces these bytes or refuses them, they are freed at once.
    lease(assembled);
    try {
      const { bytes, items, rejectedItems, reason, repairedStrings } = validate(signal, assembled, this.#ack);
      this.#addSlice(signal, bytes, items);
      this.repairedStrings += repairedStrings;
      if (rejectedItems > 0) this.reject(reason, rejectedItems);
    } finally {
      releaseBuffer(assembled);
    }
  }

  #addSlice(signal: Signal, bytes: Buffer, items: number): void {
    const ack = this.#ack;
    this.#sliceBytes += bytes.length;
    if (addon || this.#sliceBytes <= LOOSE_BYTES || bytes.length > MAX_JOINED_BYTES) {
      ack.own(bytes);
      this.slices.push({ signal, bytes, items });
      this.#growing[signal] = undefined;
      return;
    }
    ack.charge(bytes.length);
    let growing = this.#growing[signal];
    if (!growing || growing.slice.bytes.length + bytes.length > MAX_JOINED_BYTES) {
      const memory = allocateMapped(MAX_JOINED_BYTES);
      const slice = { signal, bytes: memory.subarray(0, 0), items: 0 };
      lease(memory);
      ack.onSettled(() => queueMicrotask(() => releaseBuffer(memory)));
      this.slices.push(slice);
      growing = this.#growing[signal] = { slice, memory };
    }
    // To join two requests is to put one after the other.
    const { slice, memory } = growing;
    slice.bytes = withoutPadding(memory.subarray(0, slice.bytes.length + bytes.copy(memory, slice.bytes.length)));
    slice.items += items;
  }
}

/** Visits each line that is not empty, without its LF or CRLF. */
export function* eachLine(push: PushRequest, bytes: Buffer, visit: (from: number, to: number) => void): Steps {
  for (let from = 0; from < bytes.length; ) {
    const found = bytes[from] === 0x0a ? from : bytes.indexOf(0x0a, from);
    const end = found < 0 ? bytes.length : found;
    const to = bytes[end - 1] === 0x0d ? end - 1 : end;
    if (to > from) visit(from, to);
    from = end + 1;
    if (push.mustPause()) yield;
  }
}
