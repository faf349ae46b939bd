// Writes messages to the leaders of their partitions. One call never resends a message that a broker has accepted.

import { messageOf } from '../../base/errors.ts';
import { pause } from '../../base/wait.ts';
import { causeOfError } from '../../contract/failure-cause.ts';
import { DELIVERED, type Outcome } from '../../contract/outcome.ts';
import type { Cluster } from './cluster.ts';
import type { Codec } from './codecs.ts';
import { DataChannels } from './data-channels.ts';
import { check, isBrokerError } from './errors.ts';
import { groupBy, nameOf, type TopicPartition } from './names.ts';
import { Partitioner, type Partitioning } from './partitioner.ts';
import { BATCH_HEAD_BYTES, type KafkaMessage, recordSize, writeBatch } from './records.ts';
import { produce } from './requests.ts';

export interface OutgoingMessage extends KafkaMessage {
  readonly topic: string;
  /** The same data in smaller messages, if it can be split. */
  smaller?(): OutgoingMessage[] | undefined;
}

export interface ProducerSettings {
  readonly acks: number;
  readonly codec: Codec;
  readonly level?: number;
  readonly partitioning: Partitioning;
  readonly createsTopics: boolean;
  /** Both limits apply before compression. */
  readonly maxBatchBytes: number;
  readonly maxRequestBytes: number;
}

interface PartitionBatch extends TopicPartition {
  readonly leader: number;
  readonly messages: OutgoingMessage[];
  bytes: number;
}

/** The state of one call of `send`. */
interface SendState {
  readonly isCancelled: () => boolean;
  maxBatchBytes: number;
  toSend: OutgoingMessage[];
  /** The last error that a retry may get past. */
  retryableError?: unknown;
  permanentFailure?: Outcome;
}

/** How long a broker waits for its replicas. */
const REPLICATION_TIMEOUT_MS = 20_000;
/** A call makes up to this many attempts, so that after a change of leader only the failed partitions are resent. */
const MAX_FAILURES = 4;
const TOO_LARGE = ['MESSAGE_TOO_LARGE', 'RECORD_LIST_TOO_LARGE'];
const BAD_DATA = ['INVALID_RECORD', 'INVALID_TOPIC_EXCEPTION'];

export class Producer {
  readonly #cluster: Cluster;
  readonly #settings: ProducerSettings;
  readonly #partitioner: Partitioner;
  readonly #channels = new DataChannels();

  constructor(cluster: Cluster, settings: ProducerSettings) {
    this.#cluster = cluster;
    this.#settings = settings;
    this.#partitioner = new Partitioner(settings.partitioning);
  }

  /** `onError` is called for errors as they happen, since the caller may time out before this returns. */
  async send(
    messages: OutgoingMessage[],
    isCancelled: () => boolean,
    onError?: (reason: string) => void,
  ): Promise<Outcome> {
    const state: SendState = { isCancelled, maxBatchBytes: this.#settings.maxBatchBytes, toSend: messages };
    for (let failures = 0; state.toSend.length > 0; ) {
      const topics = groupBy(state.toSend, (message) => message.topic);
      [state.toSend, state.retryableError] = [[], undefined];
      const batches = await Promise.all([...topics].map(([topic, list]) => this.#pack(topic, list, state)));
      const brokers = groupBy(batches.flat(), (batch) => batch.leader);
      await Promise.all([...brokers].map(([leader, list]) => this.#sendInTurn(leader, list, state)));
      if (state.retryableError) {
        const reason = messageOf(state.retryableError);
        // The first failure is not reported, since it often only means a new leader or a topic that is being created.
        if (failures > 0) onError?.(reason);
        if (++failures >= MAX_FAILURES) return { kind: 'retry', reason, cause: causeOfError(state.retryableError) };
        await pause(this.#cluster.backoffMs(failures), this.#cluster.closed);
      }
      if (isCancelled()) return { kind: 'retry', reason: 'it was cancelled' };
    }
    return state.permanentFailure ?? DELIVERED;
  }

  async #pack(topic: string, messages: OutgoingMessage[], state: SendState): Promise<PartitionBatch[]> {
    const batches: PartitionBatch[] = [];
    try {
      const leaders = await this.#cluster.leaders(topic, this.#settings.createsTopics);
      const choose = this.#partitioner.chooser(topic, leaders);
      const filling: PartitionBatch[] = [];
      for (const message of messages) {
        const [partition, size] = [choose(message.key), recordSize(message)];
        if (!filling[partition] || filling[partition].bytes + size > state.maxBatchBytes) {
          filling[partition] = { topic, partition, leader: leaders[partition], messages: [], bytes: BATCH_HEAD_BYTES };
          batches.push(filling[partition]);
        }
        filling[partition].messages.push(message);
        filling[partition].bytes += size;
      }
    } catch (error) {
      this.#failed({ topic, messages, bytes: 0 }, error, state);
    }
    return batches;
  }

  /** Sends a leader's batches in consecutive requests, since a request can hold only one batch for each partition. */
  async #sendInTurn(leader: number, batches: PartitionBatch[], state: SendState): Promise<void> {
    for (let left = batches; left.length > 0 && !state.isCancelled(); ) {
      const now = new Map<string, PartitionBatch>();
      let room = this.#settings.maxRequestBytes;
      left = left.filter((batch) => {
        if (now.has(nameOf(batch)) || (now.size > 0 && room < 0)) return true;
        room -= batch.bytes;
        if (now.size > 0 && room < 0) return true;
        now.set(nameOf(batch), batch);
        return false;
      });
      if (await this.#request(leader, now, state)) continue;
      // The batches after a failed one are held back until it is retried, which keeps their order.
      state.toSend = state.toSend.concat(left.flatMap((batch) => batch.messages));
      return;
    }
  }

  /** Sends one Produce request, and returns whether the broker accepted every batch. */
  async #request(leader: number, batches: Map<string, PartitionBatch>, state: SendState): Promise<boolean> {
    const { acks, codec, level } = this.#settings;
    const encoded = [...batches.values()].map(({ topic, partition, messages }) => ({
      topic,
      partition,
      chunks: writeBatch(messages, Date.now(), codec, level),
    }));
    const done = this.#partitioner.trackInFlight(encoded);
    const answers = this.#channels
      .use(leader, encoded[0].topic, (channel) =>
        this.#cluster.request(leader, channel, (connection) =>
          produce(connection, { acks, timeoutMs: REPLICATION_TIMEOUT_MS }, encoded),
        ),
      )
      .then((list) => new Map(list.map((answer) => [nameOf(answer), answer.errorCode])))
      .finally(done);
    let isAllAccepted = true;
    for (const [name, batch] of batches) {
      try {
        check((await answers).get(name) ?? -1, `partition ${name}`);
      } catch (error) {
        isAllAccepted = false;
        this.#failed(batch, error, state);
      }
    }
    return isAllAccepted;
  }

  #failed(
    { topic, messages, bytes }: Pick<PartitionBatch, 'topic' | 'messages' | 'bytes'>,
    error: unknown,
    state: SendState,
  ): void {
    const reason = messageOf(error);
    let toSend: OutgoingMessage[] | undefined;
    if (isBrokerError(error, ...TOO_LARGE)) {
      state.maxBatchBytes = Math.min(state.maxBatchBytes, bytes / 2);
      toSend = messages.length > 1 ? messages : messages[0].smaller?.();
      if (!toSend) state.permanentFailure = { kind: 'too_large', reason };
    } else if (isBrokerError(error, ...BAD_DATA)) state.permanentFailure = { kind: 'rejected', reason, blame: 'data' };
    else {
      this.#cluster.forget(topic);
      state.retryableError = error;
      toSend = messages;
    }
    if (toSend) state.toSend = state.toSend.concat(toSend);
  }
}
