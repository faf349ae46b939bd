// Removes log records from their batches and counts equal ones in memory. At the end of each interval it sends one
// record for each, with the count.

import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Timer } from '../../../base/clock.ts';
import { Fifo } from '../../../base/fifo.ts';
import { within } from '../../../base/wait.ts';
import type { CreateProcessor, PipelineContext } from '../../../contract/runtime.ts';
import { formatTime } from '../../../formats/time/format-time.ts';
import { goLayout } from '../../../formats/time/layout.ts';
import { loadZone } from '../../../formats/time/zone.ts';
import type { AllowAnswer } from '../../../otlp/ack-handle.ts';
import type { Consumer, Metadata } from '../../../otlp/batch.ts';
import type { Refusal } from '../../../otlp/refusal.ts';
import { spend, unspent, viewLimits } from '../../../otlp/view/allowance.ts';
import { LOG } from '../../../otlp/view/fields.ts';
import { fingerprint } from '../../../otlp/view/fingerprint.ts';
import type { Message } from '../../../otlp/view/message.ts';
import { viewProcessor } from '../../../otlp/view/processor.ts';
import { type Value, ValueMap } from '../../../otlp/view/value.ts';
import type { View } from '../../../otlp/view/view.ts';
import { LogAggregator, type Stamp } from './aggregator.ts';
import type { Config } from './definition.ts';
import { CHUNK_BYTES, NONE, type SpareChunks } from './entry-table.ts';

type Condition = (log: Message, metadata: Metadata) => boolean;

/** Output is encoded only this far ahead of what is stored. */
const MAX_UNSTORED_BYTES = 2 * 1024 * 1024;
/** The objects of a batch of output and of its acknowledgement. */
const BATCH_BYTES = 2048;
/** At a stop, output is paced for this long. Then all the rest is sent at once. */
const STOP_GRACE_MS = 2000;
const RFC3339 = goLayout('2006-01-02T15:04:05Z07:00');
const nanosOf = (ms: number): bigint => BigInt(ms) * 1_000_000n;

const valueAt = (log: Message, [root, ...keys]: readonly string[]): Value | undefined =>
  keys.reduce<Value | undefined>(
    (map, key) => (map instanceof ValueMap ? map.get(key) : undefined),
    log.get(LOG[root]),
  );

function remove(log: Message, path: readonly string[]): void {
  const holder = path.length > 1 ? valueAt(log, path.slice(0, -1)) : undefined;
  if (path.length === 1) log.attributes.clear();
  else if (holder instanceof ValueMap) holder.delete(path[path.length - 1]);
}

/** A record that has none of `include_fields` is compared whole. */
function keyOf(log: Message, included: Config['include_fields']): string {
  const values = included.map((path) => valueAt(log, path));
  if (values.some((value) => value !== undefined)) return values.map(fingerprint).join('');
  return `*${fingerprint([log.get(LOG.body), log.attributes, log.get(LOG.severityNumber), log.get(LOG.severityText)])}`;
}

/** The records of an interval that has ended, and are being sent. */
interface Backlog {
  readonly aggregator: LogAggregator;
  readonly requests: ReturnType<LogAggregator['requests']>;
}

class Deduplicator {
  readonly #config: Config;
  readonly #context: PipelineContext;
  readonly #next: Consumer;
  readonly #applies: Condition | undefined;
  readonly #spare: SpareChunks = [];
  readonly #backlogs = new Fifo<Backlog>();
  #aggregator = new LogAggregator(this.#spare);
  #timer: Timer | undefined;
  /**
   * The memory of the backlogs, each with the unused end of its last chunk, and of the output that is not stored yet.
   */
  #backlogBytes = 0;
  #unstoredBytes = 0;
  #maxUnstoredBytes = MAX_UNSTORED_BYTES;
  #isSending = false;
  #isSendDue = false;
  #isStopped = false;
  /** From `max_size` on, counted input is not acknowledged, and further input waits to be counted. */
  #deferredAnswers: AllowAnswer[] = [];
  readonly #waiting = new Fifo<() => void>();
  #onAllSent: (() => void) | undefined;

  constructor(config: Config, context: PipelineContext, next: Consumer, applies: Condition | undefined) {
    this.#config = config;
    this.#context = context;
    this.#next = next;
    this.#applies = applies;
  }

  get #isFull(): boolean {
    return this.#aggregator.bytes + this.#backlogBytes + this.#unstoredBytes >= this.#config.max_size;
  }

  consumeView(view: View): Promise<void> | undefined {
    if (this.#isStopped || (this.#waiting.length === 0 && !this.#isFull)) return void this.#count(view);
    return new Promise((resolve, reject) =>
      this.#waiting.push(() => {
        try {
          resolve(view.work(() => this.#count(view)));
        } catch (error) {
          reject(error);
        }
      }),
    );
  }

  async stop(): Promise<void> {
    this.#isStopped = true;
    const hadWaiting = this.#waiting.length > 0;
    for (const count of this.#waiting.takeAll()) count();
    this.#flush();
    if (this.#backlogs.length > 0)
      await within(new Promise<void>((resolve) => (this.#onAllSent = resolve)), STOP_GRACE_MS);
    // These records were acknowledged, so they must leave even if their queue has no room for them yet.
    this.#maxUnstoredBytes = Number.POSITIVE_INFINITY;
    this.#sendBacklog();
    // The records that are not counted go on in this turn, before the engine stops the components downstream.
    if (hadWaiting) await nextTurn();
  }

  #count(view: View): void {
    const { metadata, ack, slice } = view.batch;
    const { clock } = this.#context;
    const { metadata_keys: keys, metadata_cardinality_limit: limit, interval, max_size: maxBytes } = this.#config;
    const partition = JSON.stringify(metadata, keys);
    const { partitions } = this.#aggregator;
    if (limit > 0 && partitions.size >= limit && !partitions.has(partition)) this.#flush();
    const now = clock.now();
    let scoped: Message | undefined;
    let group = NONE;
    try {
      view.each('item', (log) => {
        if (this.#applies && !this.#applies(log, metadata)) return;
        for (const path of this.#config.exclude_fields) remove(log, path);
        const identity = keyOf(log, this.#config.include_fields);
        if (log.parent !== scoped) group = this.#aggregator.groupOf(partition, log.parent as Message);
        scoped = log.parent;
        // Stamping the record will read its attributes, when it is too late to refuse it for having too many.
        spend(log.attributes.size);
        this.#aggregator.count(group, identity, log, now);
        log.drop();
      });
    } finally {
      if (this.#aggregator.bytes >= maxBytes || this.#isStopped) this.#flush();
      else if (this.#aggregator.bytes > 0) this.#timer ??= clock.after(interval, () => this.#endInterval());
    }
    if (this.#isFull && !slice) this.#deferredAnswers.push(ack.deferAnswer());
  }

  #endInterval(): void {
    // The chunks that a whole interval did not need go back to the system.
    this.#spare.length = 0;
    this.#flush();
  }

  #flush(): void {
    const aggregator = this.#aggregator;
    this.#timer?.cancel();
    this.#timer = undefined;
    if (aggregator.bytes === 0) return;
    this.#aggregator = new LogAggregator(this.#spare);
    const now = nanosOf(this.#context.clock.now());
    const zone = loadZone(this.#config.timezone);
    const stamp: Stamp = (log, { count, firstMs, lastMs }) => {
      log.set(LOG.timeUnixNano, now);
      log.set(LOG.observedTimeUnixNano, now);
      log.attributes.set(this.#config.log_count_attribute, BigInt(count));
      log.attributes.set('first_observed_timestamp', formatTime(RFC3339, { nanos: nanosOf(firstMs), zone }));
      log.attributes.set('last_observed_timestamp', formatTime(RFC3339, { nanos: nanosOf(lastMs), zone }));
    };
    this.#backlogs.push({ aggregator, requests: aggregator.requests(stamp) });
    this.#backlogBytes += aggregator.bytes + CHUNK_BYTES;
    // A flush may happen during the work on a view. That view's allowance must not be charged for it.
    unspent(() => this.#sendBacklog());
  }

  /** Sends some more of the backlog, and leaves the rest for when that is stored. */
  #sendBacklog(): void {
    if (this.#isSending) return;
    this.#isSending = true;
    for (let sent = 0; this.#backlogs.length > 0 && Math.max(sent, this.#unstoredBytes) < this.#maxUnstoredBytes; ) {
      const { aggregator, requests } = this.#backlogs.peek() as Backlog;
      const before = aggregator.bytes;
      const { value } = requests.next();
      this.#backlogBytes -= value ? before - aggregator.bytes : before + CHUNK_BYTES;
      if (value) sent += this.#send(...value);
      else this.#backlogs.shift();
    }
    this.#isSending = false;
    if (this.#backlogs.length === 0) this.#onAllSent?.();
    else viewLimits.wasHeavy();
    this.#resume();
  }

  #send(bytes: Buffer, items: number, metadata: Metadata): number {
    const size = bytes.length + BATCH_BYTES;
    const settled = (refusal: Refusal | undefined): void => this.#settled(size, items, refusal);
    this.#unstoredBytes += size;
    this.#context.withAck({ settled, pressure: 'wait', order: this }, (ack) =>
      this.#next.consume({ signal: 'logs', bytes, items, metadata, ack }),
    );
    return size;
  }

  #settled(size: number, records: number, refusal: Refusal | undefined): void {
    const { log, metrics, id } = this.#context;
    if (refusal) {
      metrics.counter('sluice_log_dedup_lost_records', { processor: id }).value += records;
      log.error('Counted records were refused, and are lost', { records, reason: refusal.message });
    }
    this.#unstoredBytes -= size;
    if (!this.#isSending) this.#resume();
  }

  /** Answers what may be answered. Sending and counting go on in the next turn, so that other senders get theirs. */
  #resume(): void {
    const isFull = this.#isFull;
    if (!isFull) for (const allowAnswer of this.#deferredAnswers.splice(0)) allowAnswer();
    const canSend = this.#backlogs.length > 0 && this.#unstoredBytes < this.#maxUnstoredBytes;
    if (this.#isSendDue || !(canSend || (!isFull && this.#waiting.length > 0))) return;
    this.#isSendDue = true;
    this.#context.clock.after(0, () => {
      this.#isSendDue = false;
      if (!this.#isFull) this.#waiting.shift()?.();
      this.#sendBacklog();
    });
  }
}

export const create: CreateProcessor<Config> = async (config, context, next) => {
  const ottl = config.conditions.length > 0 ? await import('../../../languages/ottl/program.ts') : undefined;
  const deduplicator = new Deduplicator(
    config,
    context,
    next,
    ottl?.matcher(config.conditions, 'log', 'ignore', context),
  );
  return { ...viewProcessor(next, (view) => deduplicator.consumeView(view)), stop: () => deduplicator.stop() };
};
