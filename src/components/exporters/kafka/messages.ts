// Turns a request into Kafka messages: it is split by topic and by key, and further until each message fits the size
// limit.

import { joinChunks } from '../../../base/chunks.ts';
import { SIGNAL_HEADER, TOPIC_NAME } from '../../../clients/kafka/names.ts';
import type { OutgoingMessage } from '../../../clients/kafka/producer.ts';
import { BATCH_HEAD_BYTES, type Header, recordSize } from '../../../clients/kafka/records.ts';
import type { ExportRequest } from '../../../contract/export-request.ts';
import type { Outcome } from '../../../contract/outcome.ts';
import type { Encoding } from '../../../formats/encodings/encoding.ts';
import { halves, resourceValues, splitByKey, traceIds } from '../../../formats/encodings/split-by-key.ts';
import { resourceHasher } from '../../../otlp/keys.ts';
import type { Part } from '../../../otlp/split.ts';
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

/**
 * Returns the messages, or a failed outcome if a record has an invalid topic or is too large. Nothing has been sent by
 * then, and the engine halves the request until that record is alone.
 */
export function messagesOf(config: Config, encoding: Encoding, request: ExportRequest): OutgoingMessage[] | Outcome {
  const { signal } = request;
  const limit = config.producer.max_message_bytes;
  const headers = headersOf(config, request);
  const fits = (message: OutgoingMessage): boolean => BATCH_HEAD_BYTES + recordSize(message) <= limit;

  function encode(topic: string, key: Buffer | undefined, part: Part): OutgoingMessage[] {
    if (encoding.encodeEach) return encoding.encodeEach(part.bytes).map((value) => ({ topic, key, headers, value }));
    const smaller = () =>
      part.items > 1 ? halves(signal, part).flatMap((half) => encode(topic, key, half)) : undefined;
    const message = { topic, key, headers, value: encoding.encode(signal, part.bytes), smaller };
    return (fits(message) ? undefined : smaller()) ?? [message];
  }

  const topics = byTopic(config, request, { bytes: joinChunks(request.plain()), items: request.items });
  const [badTopic] = topics.find(([topic]) => !TOPIC_NAME.test(topic)) ?? [];
  if (badTopic)
    return { kind: 'rejected', blame: 'data', reason: `${JSON.stringify(badTopic.slice(0, 260))} cannot name a topic` };
  const messages = topics.flatMap(([topic, share]) =>
    byKey(config, request, share).flatMap(([key, part]) => encode(topic, key ? Buffer.from(key) : undefined, part)),
  );
  const large = messages.find((message) => !fits(message));
  if (!large) return messages;
  return {
    kind: 'too_large',
    reason: `a record of ${large.value.length} bytes does not fit in producer::max_message_bytes, ${limit}`,
  };
}
