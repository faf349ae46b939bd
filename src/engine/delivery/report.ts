// The counters, log lines and status of one delivery.

import type { Fields } from '../../base/telemetry/log.ts';
import type { Counter } from '../../base/telemetry/metrics.ts';
import type { Credentials } from '../../contract/delivery-settings.ts';
import type { FailureCause } from '../../contract/outcome.ts';
import type { Context } from '../../contract/runtime.ts';
import type { Metadata } from '../../otlp/batch.ts';
import { SIGNAL_FACTS, type Signal } from '../../otlp/signal.ts';
import { adviceFor } from './advice.ts';
import { PartitionNames } from './partition-name.ts';
import { headersOf } from './stored-metadata.ts';
import { reasonOf, type StuckEntry, StuckPartitions } from './stuck-partitions.ts';

/** What a report reads of a partition, which is one tenant's data for one backend. */
export interface ReportedPartition {
  readonly key: string;
  /** The backend that a router chose, or '' if the exporter has only one. */
  readonly destination: string;
  readonly metadata: Metadata;
  readonly failure: { readonly reason: string; readonly cause?: FailureCause } | undefined;
}

/** The setting that made the queue drop data. */
export type DiscardReason = 'max_age' | 'drop_oldest';

const DISCARD_MESSAGES: Readonly<Record<DiscardReason, string>> = {
  max_age: 'Data waited longer than sending_queue::max_age and is dropped',
  drop_oldest: 'The queue is full, so its oldest data is dropped, as sending_queue::when_full asks',
};

/** In one period, the log gets one line for each reason to discard, and one for each failing partition. */
const LOG_PERIOD_MS = 10_000;
/** The most lines of one kind in a period, however many partitions there are. */
const MAX_LINES = 10;

/** `behind` is a partition that is parked without a failure. It has its own lines, so failing ones cannot hide it. */
type LineKind = 'failed' | 'parked' | 'behind' | 'unparked';

export class Report {
  readonly context: Context;
  readonly signal: Signal;
  readonly sent: Counter;
  readonly enqueueFailed: Counter;
  readonly #failed: Counter;
  readonly #deadLettered: Counter;
  readonly #deadLettersDropped: Counter;
  readonly #discards: Readonly<Record<DiscardReason, { counter: Counter; unlogged: number; nextLogAt: number }>>;
  readonly #names: PartitionNames;
  readonly #stuck = new StuckPartitions();
  #publishedFailure: string | undefined;
  #period = { endsAt: 0, lines: new Map<LineKind, number>() };

  constructor(context: Context, signal: Signal, credentials?: Credentials) {
    this.#names = new PartitionNames(credentials);
    this.context = context;
    this.signal = signal;
    const { metrics, id: exporter } = context;
    const { items } = SIGNAL_FACTS[signal];
    this.sent = metrics.counter(`otelcol_exporter_sent_${items}`, { exporter });
    this.enqueueFailed = metrics.counter(`otelcol_exporter_enqueue_failed_${items}`, { exporter });
    this.#failed = metrics.counter(`otelcol_exporter_send_failed_${items}`, { exporter });
    this.#deadLettered = metrics.counter('sluice_dead_letters_written_items', { exporter, data_type: signal });
    this.#deadLettersDropped = metrics.counter('sluice_dead_letters_dropped_items', { exporter, data_type: signal });
    const discards = (reason: DiscardReason) => ({
      counter: metrics.counter('sluice_queue_discarded_items', { exporter, data_type: signal, reason }),
      unlogged: 0,
      nextLogAt: 0,
    });
    this.#discards = { max_age: discards('max_age'), drop_oldest: discards('drop_oldest') };
  }

  noRoom(reason: string): void {
    this.context.log.warn(
      'The queue has no room, so senders are refused or wait; if the backend is well, raise sending_queue::queue_size, max_bytes or num_consumers',
      { signal: this.signal, reason },
    );
  }

  partlyRejected(items: number, reason: string, partition?: ReportedPartition): void {
    this.#failed.value += items;
    this.context.log.warn('The backend took only part of a request', {
      ...this.#lossFields(reason, partition),
      rejected_items: items,
    });
  }

  deadLettered(items: number, reason: string, partition?: ReportedPartition): void {
    this.#failed.value += items;
    this.#deadLettered.value += items;
    this.context.log.error('Data could not be delivered and is now a dead letter; see "sluice queue"', {
      ...this.#lossFields(reason, partition),
      items,
    });
  }

  dropped(items: number, reason: string, isSenderTold: boolean, partition?: ReportedPartition): void {
    this.#failed.value += items;
    const message = isSenderTold
      ? 'Data could not be delivered'
      : 'Data could not be delivered and is dropped; sending_queue::storage would keep it';
    this.context.log.error(message, { ...this.#lossFields(reason, partition), items });
  }

  /** Counts data that a setting told the queue to drop. A log line has the items since the line before it. */
  discarded(items: number, reason: DiscardReason): void {
    const discards = this.#discards[reason];
    this.#failed.value += items;
    discards.counter.value += items;
    discards.unlogged += items;
    const now = this.context.clock.now();
    if (now < discards.nextLogAt) return;
    this.context.log.warn(DISCARD_MESSAGES[reason], { signal: this.signal, items: discards.unlogged });
    discards.unlogged = 0;
    discards.nextLogAt = now + LOG_PERIOD_MS;
  }

  failureChanged(partition: ReportedPartition, retryInMs: number | undefined): void {
    const { failure, metadata } = partition;
    const entry = failure ? this.#entryOf(partition) : this.#stuck.get(partition.key);
    if (!entry) return;
    entry.failure = failure && this.#names.reason(failure.reason, metadata);
    this.#publish(entry);
    if (!failure) return;
    if (entry.tenant || entry.backend) {
      // One tenant's retries must not use up the lines that would name the others.
      const now = this.context.clock.now();
      if (now < entry.nextLogAt || !this.#mayLog('failed')) return;
      entry.nextLogAt = now + LOG_PERIOD_MS;
    }
    this.context.log.warn('Sending failed', {
      ...this.#fieldsOf(entry),
      error: entry.failure,
      retry_in: retryInMs === undefined ? undefined : `${(retryInMs / 1000).toFixed(1)}s`,
      advice: adviceFor(failure.cause),
    });
  }

  parked(partition: ReportedPartition): void {
    const entry = this.#entryOf(partition);
    if (entry.isParked) return;
    entry.isParked = true;
    this.#publish(entry);
    if (!this.#mayLog(entry.failure === undefined ? 'behind' : 'parked')) return;
    this.context.log.warn('A backend or tenant is stuck, so its share is parked while the others flow', {
      ...this.#fieldsOf(entry),
      reason: reasonOf(entry),
    });
  }

  /** Call this also before a parked partition is forgotten, or the status goes on naming it. */
  unparked(partition: ReportedPartition): void {
    const entry = this.#stuck.get(partition.key);
    if (!entry?.isParked) return;
    entry.isParked = false;
    this.#publish(entry);
    if (this.#mayLog('unparked'))
      this.context.log.info('A parked backend or tenant has caught up', this.#fieldsOf(entry));
  }

  /** Reports that the dead-letter store takes nothing. With no reason, it reports that the store works again. */
  deadLettersBlocked(reason: string | undefined): void {
    const topic = `${this.signal} dead letters`;
    if (reason === undefined) {
      this.context.status.clear(topic);
      return;
    }
    this.context.status.fault(
      topic,
      `rejected data stays queued, because the dead-letter store cannot take it: ${reason}`,
    );
    this.context.log.error('Rejected data stays queued, because the dead-letter store cannot take it', {
      signal: this.signal,
      reason,
    });
  }

  deadLetterDropped(items: number): void {
    this.#deadLettersDropped.value += items;
    this.context.log.warn('The dead-letter store is full, so its oldest data is dropped', {
      signal: this.signal,
      items,
    });
  }

  #entryOf({ key, metadata, destination }: ReportedPartition): StuckEntry {
    return (
      this.#stuck.get(key) ?? {
        key,
        tenant: this.#names.tenant(headersOf(metadata)),
        backend: this.#names.backend(destination),
        since: this.context.clock.now(),
        failure: undefined,
        isParked: false,
        nextLogAt: 0,
      }
    );
  }

  #fieldsOf({ tenant, backend }: StuckEntry): Fields {
    return { signal: this.signal, tenant, backend };
  }

  /** The fields of a line about items that were given up. */
  #lossFields(reason: string, partition: ReportedPartition | undefined): Fields {
    const owner = partition ? this.#fieldsOf(this.#entryOf(partition)) : { signal: this.signal };
    return { ...owner, reason: this.#names.reason(reason, partition?.metadata) };
  }

  /** Brings the status up to date with a changed entry. */
  #publish(entry: StuckEntry): void {
    if (!this.#stuck.update(entry)) return;
    const { status } = this.context;
    const topic = `${this.signal} sending`;
    const { failure } = this.#stuck;
    const summary = this.#stuck.summary(this.signal);
    // The main thread looks up an error's tenant in the list, so the list comes before the error and goes after it.
    if (failure === undefined) status.clear(topic);
    status.setStuck(topic, summary);
    if (failure !== undefined && failure !== this.#publishedFailure) status.fault(topic, failure);
    this.#publishedFailure = failure;
  }

  /** Whether this period has room for another line of this kind. The first line that has none becomes a count. */
  #mayLog(kind: LineKind): boolean {
    const now = this.context.clock.now();
    if (now >= this.#period.endsAt) this.#period = { endsAt: now + LOG_PERIOD_MS, lines: new Map() };
    const lines = (this.#period.lines.get(kind) ?? 0) + 1;
    this.#period.lines.set(kind, lines);
    if (lines === MAX_LINES + 1 && kind === 'failed')
      this.context.log.warn(
        "Too many backends or tenants fail to name each; the health check's /status has the worst",
        {
          signal: this.signal,
          stuck: this.#stuck.size,
        },
      );
    return lines <= MAX_LINES;
  }
}
