// The requests that are written here: Produce (version 7) and Fetch (11), whose record batches stay bytes, and
// ListOffsets (1), which the client library has only for brokers newer than Kafka 3.0.
import { type Connection, type Reader, Writer } from '@platformatic/kafka';
import { byteLengthOf } from '../../base/chunks.ts';
import { byTopic, type TopicPartition } from './names.ts';

export interface PartitionResponse extends TopicPartition {
  readonly errorCode: number;
}

const [PRODUCE, FETCH, LIST_OFFSETS] = [0, 1, 2];

/** Sends a request and parses its response. It works only for request versions that have no tagged fields. */
export const send = <T>(
  connection: Connection,
  key: number,
  version: number,
  body: Writer,
  read: (reader: Reader) => T,
) =>
  new Promise<T>((resolve, reject) => {
    connection.send<T>(
      key,
      version,
      () => body,
      (_id, _key, _version, reader) => read(reader),
      false,
      false,
      (error, answer) => (error ? reject(error) : resolve(answer as T)),
    );
  });

function writePartitions<T extends TopicPartition>(
  out: Writer,
  partitions: readonly T[],
  write: (each: T) => void,
): void {
  const topics = byTopic(partitions);
  out.appendInt32(topics.length);
  for (const [topic, list] of topics) {
    out.appendString(topic, false).appendInt32(list.length);
    for (const each of list) {
      out.appendInt32(each.partition);
      write(each);
    }
  }
}

function readPartitions<T>(reader: Reader, read: () => T): (PartitionResponse & T)[] {
  const answers = [];
  for (let topics = reader.readInt32(); topics > 0; topics--) {
    const topic = reader.readString(false);
    for (let partitions = reader.readInt32(); partitions > 0; partitions--)
      answers.push({ topic, partition: reader.readInt32(), errorCode: reader.readInt16(), ...read() });
  }
  return answers;
}

/** Sends one batch to each partition. The chunks are copied before this returns. */
export async function produce(
  connection: Connection,
  { acks, timeoutMs }: { acks: number; timeoutMs: number },
  batches: readonly (TopicPartition & { readonly chunks: readonly Buffer[] })[],
): Promise<PartitionResponse[]> {
  const out = Writer.create().appendString(null, false).appendInt16(acks).appendInt32(timeoutMs);
  writePartitions(out, batches, ({ chunks }) => {
    out.appendInt32(byteLengthOf(chunks));
    for (const chunk of chunks) out.append(chunk);
  });
  out.context.noResponse = acks === 0;
  const answers = await send(connection, PRODUCE, 7, out, (reader) =>
    readPartitions(reader, () => {
      // Skips the base offset, the append time and the log's start offset.
      reader.skip(24);
      return {};
    }),
  );
  return acks === 0 ? batches.map(({ topic, partition }) => ({ topic, partition, errorCode: 0 })) : answers;
}

export interface FetchLimits {
  readonly waitMs: number;
  readonly minBytes: number;
  readonly maxBytes: number;
  readonly maxPartitionBytes: number;
  readonly rack: string;
}

export interface FetchedRecords extends PartitionResponse {
  readonly endOffset: number;
  /** The broker to ask instead, or -1. */
  readonly preferredReplica: number;
  /** A copy, which shares no memory with the connection's buffers. */
  readonly records: Buffer;
}

function readFetched(reader: Reader): Omit<FetchedRecords, keyof PartitionResponse> {
  const endOffset = Number(reader.readInt64());
  reader.skip(16);
  reader.skip(16 * Math.max(0, reader.readInt32()));
  const preferredReplica = reader.readInt32();
  const records = Buffer.allocUnsafeSlow(Math.max(0, reader.readInt32()));
  if (records.length > 0) {
    let at = 0;
    for (const chunk of reader.buffer.subarray(reader.position, reader.position + records.length).buffers)
      at += chunk.copy(records, at);
    reader.skip(records.length);
  }
  return { endOffset, preferredReplica, records };
}

export function fetch(
  connection: Connection,
  limits: FetchLimits,
  partitions: readonly (TopicPartition & { readonly offset: number })[],
): Promise<FetchedRecords[]> {
  const out = Writer.create().appendInt32(-1).appendInt32(limits.waitMs);
  // Uncommitted messages are read too, as by the Collector, and there is no fetch session.
  out.appendInt32(limits.minBytes).appendInt32(limits.maxBytes).appendInt8(0).appendInt32(0).appendInt32(-1);
  writePartitions(out, partitions, ({ offset }) => {
    out.appendInt32(-1).appendInt64(BigInt(offset)).appendInt64(-1n).appendInt32(limits.maxPartitionBytes);
  });
  out.appendInt32(0).appendString(limits.rack, false);
  return send(connection, FETCH, 11, out, (reader) => {
    // Skips the throttle time, and an error code and an ID that concern only fetch sessions.
    reader.skip(10);
    return readPartitions(reader, () => readFetched(reader));
  });
}

export type OffsetReset = 'earliest' | 'latest';

export async function listOffset(
  connection: Connection,
  partition: TopicPartition,
  end: OffsetReset,
): Promise<PartitionResponse & { readonly offset: number }> {
  const out = Writer.create().appendInt32(-1);
  writePartitions(out, [partition], () => out.appendInt64(end === 'latest' ? -1n : -2n));
  const [answer] = await send(connection, LIST_OFFSETS, 1, out, (reader) =>
    readPartitions(reader, () => {
      // Skips the timestamp.
      reader.skip(8);
      return { offset: Number(reader.readInt64()) };
    }),
  );
  return answer;
}
