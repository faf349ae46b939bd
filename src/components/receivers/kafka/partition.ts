// Decodes and stores the messages fetched from one partition, and tracks the offset that may be committed. It holds at
// most two fetches: the one being stored, and the next. memory.ts limits what all partitions hold together.

import { setImmediate as nextTurn } from 'node:timers/promises';
import { backoffMs } from '../../../base/backoff.ts';
import { messageOf } from '../../../base/errors.ts';
import { SerialQueue } from '../../../base/serial-queue.ts';
import type { Counter } from '../../../base/telemetry/metrics.ts';
import { pause } from '../../../base/wait.ts';
import { MissingCodecError } from '../../../clients/kafka/codecs.ts';
import type { FetchTarget } from '../../../clients/kafka/fetcher.ts';
import type { AssignedPartition } from '../../../clients/kafka/member.ts';
import { nameOf, type TopicPartition } from '../../../clients/kafka/names.ts';
import { batchesIn, codecOf, inflateBatch, messagesOf, type RawBatch } from '../../../clients/kafka/records.ts';
import type { FetchedRecords } from '../../../clients/kafka/requests.ts';
import type { RetrySettings } from '../../../contract/delivery-settings.ts';
import type { ReceiverContext } from '../../../contract/runtime.ts';
import type { Consumer } from '../../../otlp/batch.ts';
import { lease, releaseBuffer } from '../../../otlp/lease.ts';
import { isRetryable, type Refusal } from '../../../otlp/refusal.ts';
import { SIGNAL_FACTS, type Signal } from '../../../otlp/signal.ts';
import type { DeadLetterMessage } from './dead-letters.ts';
import { type MessageDecoder, undecodable } from './decoder.ts';
import type { Config } from './definition.ts';
import type { PartitionMemory } from './memory.ts';
import { MessageWindow, type PendingMessage } from './window.ts';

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

/** The partition stops storing what it holds, and fetches again from this offset after a pause. */
interface Rewind {
  readonly offset: number;
  readonly waitMs: number;
}

type Stop = Rewind | 'closed';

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
  readonly #memory: PartitionMemory;
  /** Steps that were queued before the last rewind are skipped. */
  #rewinds = 0;
  #isRewinding = false;
  /** The offsets past `stored` whose messages were stored before a rewind. */
  readonly #storedAhead = new Set<number>();
  /** How often, and since when, the message at `stored` has failed. */
  #failures = 0;
  #failingSince = 0;
  readonly #steps = new SerialQueue();

  constructor(
    { topic, partition }: TopicPartition,
    signals: readonly Signal[],
    committed: number | undefined,
    shared: PartitionContext,
    memory: PartitionMemory,
  ) {
    this.#memory = memory;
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
      () => memory.wake(),
    ];
    for (const remove of removals) this.closed.addEventListener('abort', remove);
  }

  get closed(): AbortSignal {
    return this.#closing.signal;
  }

  get wantsMore(): boolean {
    return !this.#isRewinding && this.#memory.mayFetch && this.#fetchesHeld < (this.#memory.isShort ? 1 : 2);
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
    const rewinds = this.#rewinds;
    this.#enqueue(() => (rewinds === this.#rewinds ? this.#advance(offset) : undefined));
  }

  take({ records, endOffset }: FetchedRecords): void {
    const from = this.position as number;
    const batches = batchesIn(records).filter((batch) => batch.nextOffset > from);
    this.#endOffset = endOffset;
    if (batches.length === 0) return;
    this.position = (batches.at(-1) as RawBatch).nextOffset;
    this.#fetchesHeld++;
    this.#memory.fetchedBytes += records.length;
    lease(records);
    const rewinds = this.#rewinds;
    this.#enqueue(async () => {
      const window = new MessageWindow(this.#memory);
      try {
        const stop = rewinds === this.#rewinds ? await this.#read(batches, from, window) : undefined;
        if (typeof stop === 'object') this.#rewind(stop);
      } finally {
        window.clear();
        this.#memory.fetchedBytes -= records.length;
        releaseBuffer(records);
        this.#fetchesHeld--;
        this.#shared.wantsMore();
      }
    });
  }

  #rewind({ offset, waitMs }: Rewind): void {
    this.#rewinds++;
    this.position = offset;
    this.#isRewinding = true;
    void pause(waitMs, this.closed).then(() => {
      this.#isRewinding = false;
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

  async #read(batches: readonly RawBatch[], from: number, window: MessageWindow): Promise<Stop | undefined> {
    let stop: Stop | undefined;
    for (const batch of batches) stop ??= this.closed.aborted ? 'closed' : await this.#readBatch(batch, from, window);
    stop ??= await this.#store(window);
    if (!stop) this.#advance((batches.at(-1) as RawBatch).nextOffset);
    return stop;
  }

  async #readBatch(batch: RawBatch, from: number, window: MessageWindow): Promise<Stop | undefined> {
    const { config, decoder } = this.#shared;
    const memory = this.#memory;
    const unreadable = (error: unknown): undefined => {
      if (error instanceof MissingCodecError) throw error;
      const message = { offset: batch.nextOffset - 1, key: undefined, value: batch.bytes, headers: [] };
      const failure = `the record batch from offset ${batch.firstOffset} cannot be read: ${messageOf(error)}`;
      window.add({ message, decoded: undecodable(this.#signals, failure), isStored: false });
    };
    const attempt = <T>(read: () => T): T | undefined => {
      try {
        return read();
      } catch (error) {
        return unreadable(error);
      }
    };
    this.#bytes.value += batch.bytes.length;
    const codec = await codecOf(batch).catch(unreadable);
    if (!codec) return undefined;
    // A partition waits for memory only while it holds none, so that two cannot wait for each other.
    const stop = memory.mayDecode ? undefined : await this.#store(window);
    if (stop) return stop;
    while (!memory.mayDecode && !this.closed.aborted) await memory.changed();
    if (this.closed.aborted) return 'closed';
    const records = attempt(() => inflateBatch(batch, codec, config.max_decompress_batch_bytes));
    if (!records) return undefined;
    if (codec.number !== 0) window.addInflated(records);
    const messages = messagesOf(batch, records);
    const next = () => messages.next().value;
    for (let message = attempt(next); message; message = attempt(next)) {
      if (message.offset < from) continue;
      this.#records.value++;
      const isStored = this.#storedAhead.size > 0 && this.#storedAhead.delete(message.offset);
      window.add({ message, decoded: decoder.decode(this, this.#signals, message), isStored });
      if (!window.isFull) continue;
      const stop = await this.#store(window, codec.number !== 0);
      if (stop) return stop;
      // A queue in memory stores at once, so without this wait the thread's other work would get no turn.
      await nextTurn();
    }
    return undefined;
  }

  /** Stores the window's messages, moves `stored` past each in turn, and empties the window. */
  async #store(window: MessageWindow, keepsLastBatch = false): Promise<Stop | undefined> {
    const { messages } = window;
    for (let next = 0; next < messages.length; ) {
      if (this.closed.aborted) return 'closed';
      await this.#send(messages.slice(next).filter((entry) => !entry.isStored));
      let obstacle: string | undefined;
      for (; next < messages.length; next++, this.#failures = 0) {
        const entry = messages[next];
        // It was not sent, because one before it was refused at once.
        if (!entry.isStored && !entry.refusal) break;
        if (!entry.isStored || entry.decoded.failure !== undefined) obstacle = await this.#setAside(entry);
        if (obstacle !== undefined) break;
        this.stored = entry.message.offset + 1;
      }
      if (obstacle === undefined || this.closed.aborted) continue;
      const { offset } = messages[next].message;
      const waitMs = this.#failed(offset, obstacle);
      if (this.#memory.isShort) {
        for (const { isStored, message } of messages.slice(next)) if (isStored) this.#storedAhead.add(message.offset);
        return { offset, waitMs };
      }
      await pause(waitMs, this.closed);
    }
    if (this.#failures === 0) this.#shared.context.status.clear(this.#faultName);
    window.clear(keepsLastBatch);
    return undefined;
  }

  /** Reports that the message at `offset` holds up the partition, and returns how long to pause. */
  #failed(offset: number, reason: string): number {
    const { context, retry } = this.#shared;
    if (this.#failures++ === 0) this.#failingSince = context.clock.now();
    const waitMs = Math.round(backoffMs(retry, this.#failures, context.clock.random()));
    context.log.warn('A message was refused; its partition pauses and tries it again', {
      partition: nameOf(this),
      offset,
      reason,
      wait_ms: waitMs,
    });
    context.status.fault(this.#faultName, reason);
    return waitMs;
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

  /** Sets aside a message that was refused or is not valid, if that is allowed. Returns why not, otherwise. */
  async #setAside(entry: PendingMessage): Promise<string | undefined> {
    const { context, deadLetter } = this.#shared;
    const { message, decoded, isStored, refusal } = entry;
    const reason = (isStored ? decoded.failure : refusal?.message) as string;
    const failingMs = this.#failures > 0 ? context.clock.now() - this.#failingSince : 0;
    if (!isStored && !this.#givesUp(entry, failingMs)) return reason;
    const obstacle = await deadLetter(this, message, reason, this.closed);
    if (obstacle === undefined && decoded.failure !== undefined) {
      const name = `otelcol_kafka_receiver_unmarshal_failed_${SIGNAL_FACTS[decoded.signal].items}`;
      context.metrics.counter(name, { receiver: context.id, topic: this.topic }).value++;
    }
    return obstacle;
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
