// Reads Loki's push request in protobuf.
//
//   PushRequest   1 streams { 1 labels, 2 entries }
//   Entry         1 timestamp { 1 seconds, 2 nanos }, 2 line, 3 structuredMetadata { 1 name, 2 value }

import type { Steps } from '../../../otlp/build/steps.ts';
import { Cursor, LENGTH, tagOf, VARINT, varint64At, WireError } from '../../../otlp/wire.ts';
import type { PushRequest } from '../shared/push-request.ts';
import { parseLabels } from './labels.ts';
import { Stream } from './stream.ts';

const [FIRST, SECOND, THIRD] = [1, 2, 3].map((field) => tagOf(field, LENGTH));
const SHOWN_CHARS = 100;
/** Each malformed entry costs an exception. Without a limit, a request of such entries could block a shard for long. */
const MAX_MALFORMED = 10_000;

function nanosOf(timestamp: Cursor): bigint {
  let [secondsAt, nanosAt] = [-1, -1];
  while (timestamp.next()) {
    if (timestamp.tag === tagOf(1, VARINT)) secondsAt = timestamp.from;
    else if (timestamp.tag === tagOf(2, VARINT)) nanosAt = timestamp.from;
  }
  const seconds = secondsAt < 0 ? 0n : varint64At(timestamp.bytes, secondsAt);
  return seconds * 1_000_000_000n + (nanosAt < 0 ? 0n : varint64At(timestamp.bytes, nanosAt));
}

/** `entry` is at the start of the entry, and `inner` is a spare cursor. */
function readEntry(push: PushRequest, stream: Stream, entry: Cursor, inner: Cursor): void {
  let [nanos, from, to, metadataBytes] = [0n, 0, 0, 0];
  let metadata: Map<string, string> | undefined;
  while (entry.next()) {
    if (entry.tag === FIRST) nanos = nanosOf(inner.inside(entry));
    else if (entry.tag === SECOND) ({ from, to } = entry);
    else if (entry.tag === THIRD) {
      push.willDecode(entry.to - entry.at, metadataBytes);
      metadataBytes += entry.to - entry.at;
      const name = inner.inside(entry).seek(FIRST) ? inner.text() : '';
      metadata ??= new Map();
      metadata.set(name, inner.inside(entry).seek(SECOND) ? inner.text() : '');
    }
  }
  const start = push.out.at;
  const mark = push.openLog();
  push.textBody(entry.bytes, from, to);
  stream.add(start, mark, nanos, metadata);
}

/** Reads the labels of the stream that `field` is at the start of. If they are invalid, it returns the reason. */
function streamOf(push: PushRequest, field: Cursor, keepsTime: boolean): Stream | string {
  if (!field.seek(FIRST)) return new Stream(push, keepsTime, new Map());
  push.willDecode(field.to - field.from);
  const text = field.text();
  const labels = parseLabels(text);
  return labels
    ? new Stream(push, keepsTime, labels)
    : `a stream's labels cannot be read: ${text.slice(0, SHOWN_CHARS)}`;
}

/** Throws a WireError when the damage is outside any entry. */
export function* readProtobuf(bytes: Buffer, push: PushRequest, keepsTime: boolean): Steps {
  const [field, entry, inner] = [new Cursor(), new Cursor(), new Cursor()];
  let malformed = 0;
  for (const request = new Cursor().over(bytes); request.seek(FIRST); ) {
    let stream: Stream | string | undefined;
    for (field.inside(request); field.seek(SECOND); ) {
      stream ??= streamOf(push, inner.inside(request), keepsTime);
      try {
        if (typeof stream === 'string') push.reject(stream);
        else readEntry(push, stream, entry.inside(field), inner);
      } catch (error) {
        if (!(error instanceof WireError) || ++malformed > MAX_MALFORMED) throw error;
        push.reject(`an entry is malformed: ${error.message}`);
      }
      if (push.mustPause()) yield;
    }
    if (push.mustPause()) yield;
  }
}
