// Decodes and stores the messages fetched from one partition, and tracks the offset that may be committed. It holds at
// most two fetches: the one being stored, and the next.

import { backoffMs } from '../../../base/backoff.ts';
import { messageOf } from '../../../base/errors.ts';
import { SerialQueue } from '../../../base/serial-queue.ts';
import type { Counter } from '../../../base/telemetry/metrics.ts';
import { pause } from '../../../base/wait.ts';
import { MissingCodecError } from '../../../clients/kafka/codecs.ts';
import type { FetchTarget } from '../../../clients/kafka/fetcher.ts';
import type { AssignedPartition } from '../../../clients/kafka/member.ts';
import { nameOf, type TopicPartition } from '../../../clients/kafka/names.ts';
import { batchesIn, type RawBatch, readBatch, type StoredMessage } from '../../../clients/kafka/records.ts';
import type { FetchedRecords } from '../../../clients/kafka/requests.ts';
import type { RetrySettings } from '../../../contract/delivery-settings.ts';
import type { ReceiverContext } from '../../../contract/runtime.ts';
import type { Consumer } from '../../../otlp/batch.ts';
import { lease, releaseBuffer } from '../../../otlp/lease.ts';
import { isRetryable, type Refusal } from '../../../otlp/refusal.ts';
import { SIGNAL_FACTS, type Signal } from '../../../otlp/signal.ts';
import type { DeadLetterMessage } from './dead-letters.ts';
import { type DecodedMessage, type MessageDecoder, undecodable } from './decoder.ts';
import type { Config } from './definition.ts';

/** What a receiver's partitions share. */
export interface PartitionContext {
  readonly config: Config;
  readonly context: ReceiverContext;
  readonly output: Consumer;
  readonly decoder: MessageDecoder;
  readonly retry: RetrySettings;
  readonly deadLetter: DeadLetterMessage;
  wantsMore(): void;
  progressed(): void;
}

interface PendingMessage {
  readonly message: StoredMessage;
  readonly decoded: DecodedMessage;
  isStored: boolean;
  refusal?: Refusal;
}

/** Messages are sent to the pipeline together, up to these limits, so that one sync covers them. */
const WINDOW_MESSAGES = 1024;
const WINDOW_BYTES = 4 * 1024 * 1024;

export class Partition implements AssignedPartition, FetchTarget {
  readonly topic: string;
  readonly partition: number;
  position: number | undefined;
  stored: number | undefined;
  readonly #signals: readonly Signal[];
  readonly #shared: PartitionContext;
  readonly #closing = new AbortController();
  readonly #records: Counter;
  readonly #bytes: Counter;
  #endOffset = 0;
  #fetchesHeld = 0;
  readonly #steps = new SerialQueue();

  constructor(
    { topic, partition }: TopicPartition,
    signals: readonly Signal[],
    committed: number | undefined,
    shared: PartitionContext,
  ) {
    this.topic = topic;
    this.partition = partition;
    this.position = this.stored = committed;
    this.#signals = signals;
    this.#shared = shared;
    const { metrics, id, status } = shared.context;
    const labels = { receiver: id, topic, partition: String(partition) };
    this.#records = metrics.counter('otelcol_kafka_receiver_records', labels);
    this.#bytes = metrics.counter('otelcol_kafka_receiver_bytes', labels);
    const removals = [
      metrics.gauge('otelcol_kafka_receiver_current_offset', labels, () => this.stored ?? 0),
      metrics.gauge('otelcol_kafka_receiver_offset_lag', labels, () =>
        Math.max(0, this.#endOffset - (this.stored ?? 0)),
      ),
      () => status.clear(this.#faultName),
    ];
    for (const remove of removals) this.closed.addEventListener('abort', remove);
  }

  get closed(): AbortSignal {
    return this.#closing.signal;
  }

  get wantsMore(): boolean {
    return this.#fetchesHeld < 2;
  }

  get #faultName(): string {
    return `storing ${nameOf(this)}`;
  }

  close(): Promise<void> {
    this.#closing.abort();
    return this.#steps.idle();
  }

  seek(offset: number): void {
    this.position = offset;
    this.#enqueue(() => this.#advance(offset));
  }

  take({ records, endOffset }: FetchedRecords): void {
    const from = this.position as number;
    const batches = batchesIn(records).filter((batch) => batch.nextOffset > from);
    this.#endOffset = endOffset;
    if (batches.length === 0) return;
    this.position = (batches.at(-1) as RawBatch).nextOffset;
    this.#fetchesHeld++;
    lease(records);
    this.#enqueue(async () => {
      await this.#read(batches, from);
      releaseBuffer(records);
      this.#fetchesHeld--;
      this.#shared.wantsMore();
    });
  }

  /**
   * Runs `step` after the earlier steps. An error here is not caused by one message, so the partition stops: its offset
   * must not move past messages that are not stored.
   */
  #enqueue(step: () => Promise<void> | void): void {
    const { log, status } = this.#shared.context;
    void this.#steps.run(async () => {
      try {
        await step();
      } catch (error) {
        this.#closing.abort();
        log.error('Reading a partition failed', { partition: nameOf(this), error: (error as Error).stack });
        status.report('permanent_error', `partition ${nameOf(this)}: ${messageOf(error)}`);
      }
    });
  }

  #advance(offset: number): void {
    if (this.closed.aborted) return;
    this.stored = offset;
    this.#shared.progressed();
  }

  async #read(batches: readonly RawBatch[], from: number): Promise<void> {
    const { config, decoder } = this.#shared;
    let [window, windowBytes]: [PendingMessage[], number] = [[], 0];
    for (const batch of batches) {
      if (this.closed.aborted) return;
      this.#bytes.value += batch.bytes.length;
      let messages: StoredMessage[] = [];
      try {
        messages = await readBatch(batch, config.max_decompress_batch_bytes);
      } catch (error) {
        if (error instanceof MissingCodecError) throw error;
        const message = { offset: batch.nextOffset - 1, key: undefined, value: batch.bytes, headers: [] };
        const failure = `the record batch from offset ${batch.firstOffset} cannot be read: ${messageOf(error)}`;
        window.push({ message, decoded: undecodable(this.#signals, failure), isStored: false });
      }
      for (const message of messages) {
        if (message.offset < from) continue;
        this.#records.value++;
        window.push({ message, decoded: decoder.decode(this, this.#signals, message), isStored: false });
        windowBytes += message.value.length;
        if (window.length < WINDOW_MESSAGES && windowBytes < WINDOW_BYTES) continue;
        if (!(await this.#store(window))) return;
        [window, windowBytes] = [[], 0];
      }
    }
    if (await this.#store(window)) this.#advance((batches.at(-1) as RawBatch).nextOffset);
  }

  /** Stores the messages, and moves `stored` past each in turn. Returns false if the partition was closed first. */
  async #store(window: readonly PendingMessage[]): Promise<boolean> {
    const { context, retry } = this.#shared;
    let [next, failures, failingSince] = [0, 0, 0];
    while (next < window.length && !this.closed.aborted) {
      await this.#send(window.slice(next).filter((entry) => !entry.isStored));
      for (; next < window.length; next++, failures = 0) {
        const entry = window[next];
        if (!entry.isStored && !this.#givesUp(entry, failures > 0 ? context.clock.now() - failingSince : 0)) break;
        const reason = entry.isStored ? entry.decoded.failure : entry.refusal?.message;
        if (reason !== undefined && !(await this.#deadLetter(entry, reason))) return false;
        this.stored = entry.message.offset + 1;
      }
      const { refusal, message } = window[next] ?? {};
      if (!refusal || this.closed.aborted) continue;
      if (failures++ === 0) failingSince = context.clock.now();
      const waitMs = Math.round(backoffMs(retry, failures, context.clock.random()));
      context.log.warn('A message was refused; its partition pauses and tries it again', {
        partition: nameOf(this),
        offset: message.offset,
        reason: refusal.message,
        wait_ms: waitMs,
      });
      context.status.fault(this.#faultName, refusal.message);
      await pause(waitMs, this.closed);
    }
    context.status.clear(this.#faultName);
    return next === window.length;
  }

  #givesUp({ refusal }: PendingMessage, failingMs: number): boolean {
    const { config, retry } = this.#shared;
    if (!refusal || this.closed.aborted) return false;
    const { on_error, on_permanent_error } = config.message_marking;
    // With a wrong password, a backend rejects every message for good. So by default, a message is skipped only if
    // there is a dead-letter topic to copy it to.
    if (!isRetryable(refusal)) return on_permanent_error ?? (on_error || config.dead_letters.topic !== undefined);
    return on_error && retry.maxElapsedTime > 0 && failingMs >= retry.maxElapsedTime;
  }

  #deadLetter({ message, decoded }: PendingMessage, reason: string): Promise<boolean> {
    const { context, deadLetter } = this.#shared;
    if (decoded.failure !== undefined) {
      const name = `otelcol_kafka_receiver_unmarshal_failed_${SIGNAL_FACTS[decoded.signal].items}`;
      context.metrics.counter(name, { receiver: context.id, topic: this.topic }).value++;
    }
    return deadLetter(this, message, reason, this.closed);
  }

  /** Sends messages to the pipeline. It stops at the first that is refused at once, so that none overtakes it. */
  #send(entries: readonly PendingMessage[]): Promise<void> {
    const { config, context, output } = this.#shared;
    const pressure = config.error_backoff.enabled ? 'refuse' : 'wait';
    for (const entry of entries) entry.refusal = undefined;
    return new Promise((resolve) => {
      let unsettled = 1;
      const settle = (): void => {
        if (--unsettled === 0) resolve();
      };
      for (const entry of entries) {
        const { signal, metadata, parts } = entry.decoded;
        const settled = (refusal: Refusal | undefined): void => {
          entry.refusal = refusal;
          entry.isStored = !refusal;
          settle();
        };
        unsettled++;
        const { refusal } = context.withAck({ settled, pressure, order: this }, (ack) => {
          for (const { bytes, items } of parts) output.consume({ signal, bytes, items, metadata, ack });
        });
        if (refusal) break;
      }
      settle();
    });
  }
}
