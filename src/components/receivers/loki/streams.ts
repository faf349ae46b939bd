// Loki's push request, in both of its encodings.
//
//   PushRequest   1 streams { 1 labels, 2 entries }
//   Entry         1 timestamp { 1 seconds, 2 nanos }, 2 line, 3 structuredMetadata { 1 name, 2 value }
//   JSON          {"streams": [{"stream": {name: value}, "values": [["nanoseconds", "line", {name: value}]]}]}

import { LOG_ATTRIBUTES, LOG_BODY, LOG_TIME_TAG } from '../../../otlp/field-numbers.ts';
import { writeAttributes, writeValueField } from '../../../otlp/view/value.ts';
import { Cursor, LENGTH, tagOf, VARINT, varint64At, WireError } from '../../../otlp/wire.ts';
import { encoded } from '../../../otlp/writer.ts';
import type { PushRequest } from '../shared/push.ts';
import { parseLabels } from './labels.ts';

type Labels = ReadonlyMap<string, string>;

const [FIRST, SECOND, THIRD] = [1, 2, 3].map((field) => tagOf(field, LENGTH));
const SHOWN_CHARS = 100;
/** Each malformed entry costs an exception. Without a limit, a request of such entries could block a shard for long. */
const MAX_MALFORMED = 10_000;

/** Writes the entries of one stream. */
class Stream {
  readonly #push: PushRequest;
  readonly #keepsTime: boolean;
  readonly #labels: Labels;
  readonly #attributes: Buffer;

  constructor(push: PushRequest, keepsTime: boolean, labels: Labels) {
    this.#push = push;
    this.#keepsTime = keepsTime;
    // Names that start with two underscores are the sender's own bookkeeping.
    this.#labels = new Map([...labels].filter(([name]) => !name.startsWith('__')));
    this.#attributes = encoded((out) => writeAttributes(out, LOG_ATTRIBUTES, this.#labels));
  }

  /** Starts a record, which the caller gives a body and closes. Metadata wins over a label of the same name. */
  open(nanos: bigint, metadata: Labels | undefined): number {
    const push = this.#push;
    const { out } = push;
    push.logs.check(out);
    const mark = push.openLog();
    out.byte(LOG_TIME_TAG);
    out.fixed64(!this.#keepsTime ? push.nowNanos : BigInt.asUintN(64, nanos) === nanos ? nanos : 0n);
    if (metadata && [...metadata.keys()].some((name) => this.#labels.has(name)))
      writeAttributes(out, LOG_ATTRIBUTES, new Map([...this.#labels, ...metadata]));
    else {
      out.raw(this.#attributes);
      if (metadata) writeAttributes(out, LOG_ATTRIBUTES, metadata);
    }
    return mark;
  }
}

const [entry, inner] = [new Cursor(), new Cursor()];

function nanosOf(timestamp: Cursor): bigint {
  let [seconds, nanos] = [0n, 0n];
  while (timestamp.next()) {
    if (timestamp.tag === tagOf(1, VARINT)) seconds = varint64At(timestamp.bytes, timestamp.from);
    else if (timestamp.tag === tagOf(2, VARINT)) nanos = varint64At(timestamp.bytes, timestamp.from);
  }
  return seconds * 1_000_000_000n + nanos;
}

function readEntry(push: PushRequest, stream: Stream, field: Cursor): void {
  let [nanos, from, to] = [0n, 0, 0];
  let metadata: Map<string, string> | undefined;
  for (entry.inside(field); entry.next(); ) {
    if (entry.tag === FIRST) nanos = nanosOf(inner.inside(entry));
    else if (entry.tag === SECOND) ({ from, to } = entry);
    else if (entry.tag === THIRD) {
      const name = inner.inside(entry).seek(FIRST) ? inner.text() : '';
      metadata ??= new Map();
      metadata.set(name, inner.inside(entry).seek(SECOND) ? inner.text() : '');
    }
  }
  const mark = stream.open(nanos, metadata);
  push.textBody(field.bytes, from, to);
  push.out.close(mark);
}

/** Throws a WireError when the damage is outside any entry. */
export function readProtobuf(bytes: Buffer, push: PushRequest, keepsTime: boolean): void {
  const field = new Cursor();
  let malformed = 0;
  for (const request = new Cursor().over(bytes); request.seek(FIRST); ) {
    const text = field.inside(request).seek(FIRST) ? field.text() : '{}';
    const labels = parseLabels(text);
    const stream = labels && new Stream(push, keepsTime, labels);
    const badLabels = stream ? '' : `a stream's labels cannot be read: ${text.slice(0, SHOWN_CHARS)}`;
    for (field.inside(request); field.seek(SECOND); ) {
      try {
        if (stream) readEntry(push, stream, field);
        else push.reject(badLabels);
      } catch (error) {
        if (!(error instanceof WireError) || ++malformed > MAX_MALFORMED) throw error;
        push.reject(`an entry is malformed: ${error.message}`);
      }
    }
  }
}

const isObject = (value: unknown): value is Record<string, unknown> =>
  typeof value === 'object' && value !== null && !Array.isArray(value);

/** Reads a flat JSON object as labels. Returns undefined for any other value. */
function labelsOf(value: unknown): Labels | undefined {
  const pairs = isObject(value) ? Object.entries(value) : undefined;
  if (!pairs || pairs.some(([, each]) => typeof each === 'object' && each !== null)) return undefined;
  return new Map(pairs.map(([name, each]) => [name, String(each ?? '')]));
}

/** Writes one JSON entry as a record. If the entry is invalid, it returns the reason instead. */
function readValue(push: PushRequest, stream: Stream, value: unknown): string | undefined {
  if (!Array.isArray(value) || typeof value[1] !== 'string') return 'an entry must be ["nanoseconds", "line"]';
  const [time, line, more] = value;
  if (typeof time !== 'string' || !/^\d{1,20}$/.test(time))
    return "an entry's time must be nanoseconds since 1970, as a string";
  const metadata = labelsOf(more);
  if (!metadata && more !== undefined && more !== null) return "an entry's metadata must be an object of strings";
  const { out } = push;
  const mark = stream.open(BigInt(time), metadata);
  writeValueField(out, LOG_BODY, line);
  out.close(mark);
  return undefined;
}

/** Throws a SyntaxError when the damage is outside any stream. */
export function readJson(bytes: Buffer, push: PushRequest, keepsTime: boolean): void {
  const request: unknown = JSON.parse(bytes.toString().replace(/^\ufeff/, ''));
  if (!isObject(request) || !Array.isArray(request.streams)) throw new SyntaxError('it has no list called streams');
  for (const each of request.streams as unknown[]) {
    const { stream: given, values } = isObject(each) ? each : { stream: undefined, values: undefined };
    const labels = labelsOf(given ?? {});
    if (!Array.isArray(values)) push.reject('a stream has no list called values');
    else if (!labels) push.reject("a stream's labels must be an object of strings", values.length);
    else {
      const stream = new Stream(push, keepsTime, labels);
      for (const value of values) {
        const problem = readValue(push, stream, value);
        if (problem) push.reject(problem);
      }
    }
  }
}
