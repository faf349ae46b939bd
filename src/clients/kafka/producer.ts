// Writes messages to the leaders of their partitions. What a broker has taken is not sent again by the same call.

import { messageOf } from '../../base/errors.ts';
import { pause } from '../../base/wait.ts';
import { causeOfError } from '../../contract/failure-cause.ts';
import { DELIVERED, type Outcome } from '../../contract/outcome.ts';
import type { Cluster } from './cluster.ts';
import type { Codec } from './codecs.ts';
import { check, isBrokerError } from './errors.ts';
import { groupBy, nameOf, type TopicPartition } from './names.ts';
import { Partitioner, type Partitioning } from './partitioner.ts';
import { BATCH_HEAD_BYTES, type Message, recordSize, writeBatch } from './records.ts';
import { produce } from './requests.ts';

export interface Outgoing extends Message {
  readonly topic: string;
  /** The same data in smaller messages, if it can be split. */
  smaller?(): Outgoing[] | undefined;
}

export interface ProducerSettings {
  readonly acks: number;
  readonly codec: Codec;
  readonly level?: number;
  readonly partitioning: Partitioning;
  readonly createsTopics: boolean;
  /** Both before compression. */
  readonly maxBatchBytes: number;
  readonly maxRequestBytes: number;
}

interface Pending extends TopicPartition {
  readonly leader: number;
  readonly messages: Outgoing[];
  bytes: number;
}

/** The state of one call. */
interface Sending {
  readonly isCancelled: () => boolean;
  maxBatchBytes: number;
  again: Outgoing[];
  /** The last error that waiting may cure. */
  fault?: unknown;
  verdict?: Outcome;
}

/** How long a broker waits for its replicas. */
const REPLICATION_TIMEOUT_MS = 20_000;
/** A change of leader is ridden out here, where only the failed partitions are sent again. */
const MAX_FAILURES = 4;
const TOO_LARGE = ['MESSAGE_TOO_LARGE', 'RECORD_LIST_TOO_LARGE'];
const BAD_DATA = ['INVALID_RECORD', 'INVALID_TOPIC_EXCEPTION'];

export class Producer {
  readonly #cluster: Cluster;
  readonly #settings: ProducerSettings;
  readonly #partitioner: Partitioner;

  constructor(cluster: Cluster, settings: ProducerSettings) {
    this.#cluster = cluster;
    this.#settings = settings;
    this.#partitioner = new Partitioner(settings.partitioning);
  }

  /** `onFault` hears of errors as they happen, since the caller's time may run out before it returns. */
  async send(messages: Outgoing[], isCancelled: () => boolean, onFault?: (reason: string) => void): Promise<Outcome> {
    const sending: Sending = { isCancelled, maxBatchBytes: this.#settings.maxBatchBytes, again: messages };
    for (let failures = 0; sending.again.length > 0; ) {
      const topics = groupBy(sending.again, (message) => message.topic);
      [sending.again, sending.fault] = [[], undefined];
      const batches = await Promise.all([...topics].map(([topic, list]) => this.#pack(topic, list, sending)));
      const brokers = groupBy(batches.flat(), (batch) => batch.leader);
      await Promise.all([...brokers].map(([leader, list]) => this.#sendInTurn(leader, list, sending)));
      if (sending.fault) {
        const reason = messageOf(sending.fault);
        // The first is often only a new leader, or a topic being created.
        if (failures > 0) onFault?.(reason);
        if (++failures >= MAX_FAILURES) return { kind: 'retry', reason, cause: causeOfError(sending.fault) };
        await pause(this.#cluster.backoffMs(failures), this.#cluster.closed);
      }
      if (isCancelled()) return { kind: 'retry', reason: 'it was cancelled' };
    }
    return sending.verdict ?? DELIVERED;
  }

  async #pack(topic: string, messages: Outgoing[], sending: Sending): Promise<Pending[]> {
    const batches: Pending[] = [];
    try {
      const leaders = await this.#cluster.leaders(topic, this.#settings.createsTopics);
      const choose = this.#partitioner.chooser(topic, leaders);
      const filling: Pending[] = [];
      for (const message of messages) {
        const [partition, size] = [choose(message.key), recordSize(message)];
        if (!filling[partition] || filling[partition].bytes + size > sending.maxBatchBytes) {
          filling[partition] = { topic, partition, leader: leaders[partition], messages: [], bytes: BATCH_HEAD_BYTES };
          batches.push(filling[partition]);
        }
        filling[partition].messages.push(message);
        filling[partition].bytes += size;
      }
    } catch (error) {
      this.#failed({ topic, messages, bytes: 0 }, error, sending);
    }
    return batches;
  }

  /** A request holds one batch of each partition. */
  async #sendInTurn(leader: number, batches: Pending[], sending: Sending): Promise<void> {
    for (let left = batches; left.length > 0 && !sending.isCancelled(); ) {
      const now = new Map<string, Pending>();
      let room = this.#settings.maxRequestBytes;
      left = left.filter((batch) => {
        if (now.has(nameOf(batch)) || (now.size > 0 && room < 0)) return true;
        room -= batch.bytes;
        if (now.size > 0 && room < 0) return true;
        now.set(nameOf(batch), batch);
        return false;
      });
      if (await this.#request(leader, now, sending)) continue;
      // What follows a failed batch waits for it, which keeps the order.
      sending.again = sending.again.concat(left.flatMap((batch) => batch.messages));
      return;
    }
  }

  /** Whether every batch was taken. */
  async #request(leader: number, batches: Map<string, Pending>, sending: Sending): Promise<boolean> {
    const { acks, codec, level } = this.#settings;
    const encoded = [...batches.values()].map(({ topic, partition, messages }) => ({
      topic,
      partition,
      chunks: writeBatch(messages, Date.now(), codec, level),
    }));
    const done = this.#partitioner.busy(encoded);
    const answers = this.#cluster
      .request(leader, 'data', (connection) =>
        produce(connection, { acks, timeoutMs: REPLICATION_TIMEOUT_MS }, encoded),
      )
      .then((list) => new Map(list.map((answer) => [nameOf(answer), answer.errorCode])))
      .finally(done);
    let isWhole = true;
    for (const [name, batch] of batches) {
      try {
        check((await answers).get(name) ?? -1, `partition ${name}`);
      } catch (error) {
        isWhole = false;
        this.#failed(batch, error, sending);
      }
    }
    return isWhole;
  }

  #failed(
    { topic, messages, bytes }: Pick<Pending, 'topic' | 'messages' | 'bytes'>,
    error: unknown,
    sending: Sending,
  ): void {
    const reason = messageOf(error);
    let again: Outgoing[] | undefined;
    if (isBrokerError(error, ...TOO_LARGE)) {
      sending.maxBatchBytes = Math.min(sending.maxBatchBytes, bytes / 2);
      again = messages.length > 1 ? messages : messages[0].smaller?.();
      if (!again) sending.verdict = { kind: 'too_large', reason };
    } else if (isBrokerError(error, ...BAD_DATA)) sending.verdict = { kind: 'rejected', reason, blame: 'data' };
    else {
      this.#cluster.forget(topic);
      sending.fault = error;
      again = messages;
    }
    if (again) sending.again = sending.again.concat(again);
  }
}
