// The counters, log lines and status of one delivery.
import type { Counter } from '../../base/telemetry/metrics.ts';
import type { FailureCause } from '../../contract/outcome.ts';
import type { Context } from '../../contract/runtime.ts';
import type { Metadata } from '../../otlp/batch.ts';
import { SIGNAL_FACTS, type Signal } from '../../otlp/signal.ts';
import { adviceFor } from './advice.ts';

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

/** Discards for one reason are logged at most this often. */
const DISCARD_LOG_MS = 10_000;

export class Report {
  readonly context: Context;
  readonly signal: Signal;
  readonly sent: Counter;
  readonly enqueueFailed: Counter;
  readonly #failed: Counter;
  readonly #deadLettered: Counter;
  readonly #deadLettersDropped: Counter;
  readonly #discards: Readonly<Record<DiscardReason, { counter: Counter; unlogged: number; nextLogAt: number }>>;

  constructor(context: Context, signal: Signal) {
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

  partlyRejected(items: number, reason: string): void {
    this.#failed.value += items;
    this.context.log.warn('The backend took only part of a request', {
      signal: this.signal,
      rejected_items: items,
      reason,
    });
  }

  deadLettered(items: number, reason: string): void {
    this.#failed.value += items;
    this.#deadLettered.value += items;
    this.context.log.error('Data could not be delivered and is now a dead letter; see "sluice queue"', {
      signal: this.signal,
      items,
      reason,
    });
  }

  dropped(items: number, reason: string, isSenderTold: boolean): void {
    this.#failed.value += items;
    const message = isSenderTold
      ? 'Data could not be delivered'
      : 'Data could not be delivered and is dropped; sending_queue::storage would keep it';
    this.context.log.error(message, { signal: this.signal, items, reason });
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
    discards.nextLogAt = now + DISCARD_LOG_MS;
  }

  failureChanged(partition: ReportedPartition, retryInMs: number | undefined): void {
    const { status, log } = this.context;
    const topic = `${this.signal} ${partition.key}`;
    if (partition.failure === undefined) {
      status.clear(topic);
      return;
    }
    status.fault(topic, partition.failure.reason);
    const retry_in = retryInMs === undefined ? undefined : `${(retryInMs / 1000).toFixed(1)}s`;
    log.warn('Sending failed', {
      signal: this.signal,
      backend: partition.destination || undefined,
      error: partition.failure.reason,
      retry_in,
      advice: adviceFor(partition.failure.cause),
    });
  }

  parked(partition: ReportedPartition): void {
    // The tenant's header values are left out, since one may be a credential.
    this.context.log.warn('A backend or tenant is stuck, so its share is parked while the others flow', {
      signal: this.signal,
      backend: partition.destination || undefined,
    });
  }

  unparked(partition: ReportedPartition): void {
    this.context.log.info('A parked backend or tenant has caught up', {
      signal: this.signal,
      backend: partition.destination || undefined,
    });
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
}
