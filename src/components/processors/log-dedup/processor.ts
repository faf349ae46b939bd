// Removes log records from their batches and counts equal ones in memory. At the end of each interval it sends one
// record for each, with the count.

import type { Timer } from '../../../base/clock.ts';
import type { CreateProcessor, PipelineContext } from '../../../contract/runtime.ts';
import { formatTime } from '../../../formats/time/format-time.ts';
import { goLayout } from '../../../formats/time/layout.ts';
import { loadZone } from '../../../formats/time/zone.ts';
import type { AllowAnswer } from '../../../otlp/ack-handle.ts';
import type { Batch, Consumer, Metadata } from '../../../otlp/batch.ts';
import type { Refusal } from '../../../otlp/refusal.ts';
import { LOG } from '../../../otlp/view/fields.ts';
import { fingerprint } from '../../../otlp/view/fingerprint.ts';
import type { Message } from '../../../otlp/view/message.ts';
import { viewProcessor } from '../../../otlp/view/processor.ts';
import { type Value, ValueMap } from '../../../otlp/view/value.ts';
import type { View } from '../../../otlp/view/view.ts';
import { type CountedRecord, LogAggregator, type ScopeGroup } from './aggregator.ts';
import type { Config } from './definition.ts';

type Condition = (log: Message, metadata: Metadata) => boolean;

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

class Deduplicator {
  readonly #config: Config;
  readonly #context: PipelineContext;
  readonly #next: Consumer;
  readonly #applies: Condition | undefined;
  #aggregator = new LogAggregator();
  #timer: Timer | undefined;
  /**
   * Bytes of output that are not stored yet. From `max_size` on, input is not acknowledged, which slows its senders.
   */
  #unstoredBytes = 0;
  #deferredAnswers: AllowAnswer[] = [];

  constructor(config: Config, context: PipelineContext, next: Consumer, applies: Condition | undefined) {
    this.#config = config;
    this.#context = context;
    this.#next = next;
    this.#applies = applies;
  }

  consumeView(view: View): void {
    const { metadata, ack } = view.batch;
    const { clock } = this.#context;
    const { metadata_keys: keys, metadata_cardinality_limit: limit, interval, max_size: maxBytes } = this.#config;
    const partition = JSON.stringify(metadata, keys);
    const { partitions } = this.#aggregator;
    if (limit > 0 && partitions.size >= limit && !partitions.has(partition)) this.flush();
    const now = clock.now();
    for (const scoped of view.root.children.flatMap(({ children }) => children)) {
      let scopeGroup: ScopeGroup | undefined;
      for (const log of scoped.children) {
        if (this.#applies && !this.#applies(log, metadata)) continue;
        for (const path of this.#config.exclude_fields) remove(log, path);
        scopeGroup ??= this.#aggregator.scopeGroupOf(partition, scoped);
        this.#aggregator.count(scopeGroup, keyOf(log, this.#config.include_fields), log, now);
        log.drop();
      }
    }
    if (this.#aggregator.bytes >= maxBytes) this.flush();
    else if (this.#aggregator.bytes > 0) this.#timer ??= clock.after(interval, () => this.flush());
    if (this.#unstoredBytes < maxBytes) return;
    this.#deferredAnswers.push(ack.deferAnswer());
  }

  flush(): void {
    const aggregator = this.#aggregator;
    this.#aggregator = new LogAggregator();
    this.#timer?.cancel();
    this.#timer = undefined;
    const now = nanosOf(this.#context.clock.now());
    const zone = loadZone(this.#config.timezone);
    const stamp = (log: Message, { count, firstMs, lastMs }: CountedRecord): void => {
      log.set(LOG.timeUnixNano, now);
      log.set(LOG.observedTimeUnixNano, now);
      log.attributes.set(this.#config.log_count_attribute, BigInt(count));
      log.attributes.set('first_observed_timestamp', formatTime(RFC3339, { nanos: nanosOf(firstMs), zone }));
      log.attributes.set('last_observed_timestamp', formatTime(RFC3339, { nanos: nanosOf(lastMs), zone }));
    };
    for (const [bytes, items, metadata] of aggregator.requests(stamp))
      this.#send({ signal: 'logs', bytes, items, metadata });
  }

  #send(batch: Omit<Batch, 'ack'>): void {
    const size = batch.bytes.length;
    const settled = (refusal: Refusal | undefined): void => this.#settled(size, batch.items, refusal);
    this.#unstoredBytes += size;
    this.#context.withAck({ settled, pressure: 'wait', order: this }, (ack) => this.#next.consume({ ...batch, ack }));
  }

  #settled(size: number, records: number, refusal: Refusal | undefined): void {
    const { log, metrics, id } = this.#context;
    if (refusal) {
      metrics.counter('sluice_log_dedup_lost_records', { processor: id }).value += records;
      log.error('Counted records were refused, and are lost', { records, reason: refusal.message });
    }
    this.#unstoredBytes -= size;
    if (this.#unstoredBytes < this.#config.max_size)
      for (const allowAnswer of this.#deferredAnswers.splice(0)) allowAnswer();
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
  return { ...viewProcessor(next, (view) => deduplicator.consumeView(view)), stop: () => deduplicator.flush() };
};
