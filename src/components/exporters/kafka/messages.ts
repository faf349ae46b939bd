// Turns a request into Kafka messages: it is split by topic and by key, and further until each message fits the size
// limit.

import { joinChunks } from '../../../base/chunks.ts';
import { SIGNAL_HEADER, TOPIC_NAME } from '../../../clients/kafka/names.ts';
import type { OutgoingMessage } from '../../../clients/kafka/producer.ts';
import { BATCH_HEAD_BYTES, type Header, recordSize } from '../../../clients/kafka/records.ts';
import type { ExportRequest } from '../../../contract/export-request.ts';
import type { Outcome } from '../../../contract/outcome.ts';
import type { Encoding } from '../../../formats/encodings/encoding.ts';
import { OTLP_ENCODINGS } from '../../../formats/encodings/otlp.ts';
import { halves, resourceValues, splitByKey, traceIds } from '../../../formats/encodings/split-by-key.ts';
import { toJsonChunks } from '../../../otlp/json/write.ts';
import { resourceHasher } from '../../../otlp/keys.ts';
import type { Part } from '../../../otlp/split.ts';
import { costOf, jsonLimitFor, overLimit } from '../shared/bodies.ts';
import { type FormatCost, textLimitFor } from '../shared/limits.ts';
import type { Config } from './definition.ts';

const hashResources = resourceHasher([]);

function headersOf(config: Config, { signal, metadata }: ExportRequest): Header[] {
  const pairs = [
    ...Object.entries(config.record_headers),
    ...config.include_metadata_keys.filter((name) => metadata[name]).map((name) => [name, metadata[name]]),
    ...(config.signal_header ? [[SIGNAL_HEADER, signal]] : []),
  ];
  return pairs.map(([name, value]) => [name, Buffer.from(value)]);
}

function byTopic(config: Config, { signal, metadata }: ExportRequest, whole: Part): [string, Part][] {
  const { topic, topic_from_metadata_key } = config[signal];
  const named = metadata[topic_from_metadata_key];
  if (named || !config.topic_from_attribute) return [[named || topic, whole]];
  const topics = resourceValues(signal, whole.bytes, config.topic_from_attribute).map((value) => value || topic);
  return splitByKey(signal, whole, topics);
}

function byKey(config: Config, { signal, metadata }: ExportRequest, whole: Part): [string | undefined, Part][] {
  const { keyedBy, message_key_from_metadata_key } = config[signal];
  if (!keyedBy) return [[metadata[message_key_from_metadata_key], whole]];
  if (keyedBy === 'trace_id') return splitByKey(signal, whole, traceIds(signal, whole.bytes));
  const hashes = [...hashResources(signal, whole.bytes, whole.items)];
  return splitByKey(signal, whole, hashes).map(([hash, part]) => [hash.toString(16).padStart(8, '0'), part]);
}

/** Each message repeats its resource. That adds up if each trace is a message, or if few records fit beside it. */
export function kafkaCostOf(config: Config, encoding: Encoding, request: ExportRequest): FormatCost {
  const own = costOf(encoding, request);
  const isByTrace = config[request.signal].keyedBy === 'trace_id';
  return {
    decodes: own.decodes || Boolean(config.topic_from_attribute),
    hasOwnLimit: !own.decodes,
    maxTextBytes: textLimitFor(request),
    repeatsAbove: own.repeatsAbove ?? (isByTrace ? 0 : config.producer.max_message_bytes / 2),
  };
}

/**
 * Returns the messages, or a failed outcome if a record has an invalid topic or is too large. Nothing has been sent by
 * then, and the engine halves the request until that record is alone.
 */
export function messagesOf(
  config: Config,
  encoding: Encoding,
  request: ExportRequest,
  whole: Part,
): OutgoingMessage[] | Outcome {
  const { signal } = request;
  const limit = config.producer.max_message_bytes;
  const headers = headersOf(config, request);
  const messages: OutgoingMessage[] = [];
  let roomBytes = Math.max(jsonLimitFor(whole), 2 * textLimitFor(request));

  /** Undefined for JSON that is over the limit. */
  function encodeValue({ bytes }: Part): Buffer | undefined {
    if (encoding !== OTLP_ENCODINGS.otlp_json) return encoding.encode(signal, bytes);
    const chunks = toJsonChunks(signal, bytes, limit);
    return chunks && joinChunks(chunks);
  }

  /** Yields undefined for a record that is too large. It is lazy, so that the caller can stop there. */
  function* encode(topic: string, key: Buffer | undefined, part: Part): Generator<OutgoingMessage | undefined> {
    const fitting = (message: OutgoingMessage) =>
      BATCH_HEAD_BYTES + recordSize(message) <= limit ? message : undefined;
    if (encoding.encodeEach) {
      for (const value of encoding.encodeEach(part.bytes)) yield fitting({ topic, key, headers, value });
      return;
    }
    const smaller = () =>
      part.items > 1
        ? halves(signal, part).flatMap((half) => [...encode(topic, key, half)] as OutgoingMessage[])
        : undefined;
    const value = encodeValue(part);
    const message = value && fitting({ topic, key, headers, value, smaller });
    if (message || part.items === 1) yield message;
    else for (const half of halves(signal, part)) yield* encode(topic, key, half);
  }

  const topics = byTopic(config, request, whole);
  const [badTopic] = topics.find(([topic]) => !TOPIC_NAME.test(topic)) ?? [];
  if (badTopic)
    return { kind: 'rejected', blame: 'data', reason: `${JSON.stringify(badTopic.slice(0, 260))} cannot name a topic` };
  for (const [topic, share] of topics) {
    for (const [key, part] of byKey(config, request, share)) {
      for (const message of encode(topic, key ? Buffer.from(key) : undefined, part)) {
        if (!message)
          return { kind: 'too_large', reason: `a record does not fit in producer::max_message_bytes, ${limit}` };
        roomBytes -= message.value.length;
        if (roomBytes < 0) return overLimit(whole);
        messages.push(message);
      }
    }
  }
  return messages;
}
