import { joinChunks } from '../../base/chunks.ts';
import { isEnabled } from '../../base/feature-gates/gates.ts';
import type { MetricLevel } from '../../base/telemetry/catalogue.ts';
import type { Trouble } from '../../contract/runtime.ts';
import type { Batch, Consumer } from '../../otlp/batch.ts';
import { type Refusal, unavailable } from '../../otlp/refusal.ts';
import type { Ack, AdmissionTarget } from '../delivery/ack.ts';
import { ackOf } from '../delivery/ack.ts';
import { Delivery, type DeliveryParts } from '../delivery/delivery.ts';
import type { Entry } from '../queue/store.ts';
import { Meter } from './meter.ts';
import type { TapPoint } from './taps.ts';

export interface OutletParts extends DeliveryParts {
  readonly level: MetricLevel;
  /** For what the exporter is given to send. */
  readonly tap: TapPoint;
}

/** At a reload, how long a request in flight has to be answered before it is sent again by the new settings. */
const HAND_OVER_MS = 5000;

/**
 * Where the graph ends for one queue. It outlives reloads, so that whatever is on its way here finds the delivery that
 * is current when it gets in.
 */
export class Outlet implements Consumer, AdmissionTarget {
  parts: OutletParts;
  delivery: Delivery;
  /** No pipeline leads here any more. What is still on its way gets in, room or not. */
  isLeaving = false;
  isClosed = false;
  /** Its delivery has stopped for good. */
  isHalted = false;
  /** Batches that came here and are not settled. */
  pending = 0;
  readonly #senders = new Map<Entry, Ack>();
  #meter!: Meter;
  #isSending = false;

  constructor(parts: OutletParts) {
    this.parts = parts;
    this.delivery = this.#deliveryFor(parts);
    this.countAt(parts.level);
  }

  get blocks(): boolean {
    return this.delivery.blocks;
  }

  get isSending(): boolean {
    return this.#isSending;
  }

  countAt(level: MetricLevel): void {
    this.#meter = new Meter({ ...this.parts, level, kind: 'exporter', side: 'consumed' });
  }

  start(): void {
    if (!this.#isSending) this.delivery.start();
    this.#isSending = true;
  }

  /** Stops sending. The queue keeps all that is not delivered, and still takes data. */
  async halt(): Promise<void> {
    const { context, signal } = this.parts;
    if (!this.#isSending) return;
    this.#isSending = false;
    this.isHalted = true;
    await this.delivery.handOver(HAND_OVER_MS);
    context.status.clearUnder(`${signal} `);
  }

  /** New data follows the new settings at once, and sending goes on by them once the old delivery has halted. */
  async renew(parts: OutletParts): Promise<void> {
    const halting = this.halt();
    this.parts = parts;
    this.delivery = this.#deliveryFor(parts);
    this.isHalted = false;
    await halting;
    this.start();
  }

  get trouble(): Trouble | undefined {
    const { error } = this.parts.context.status.event;
    return error === undefined ? undefined : { error, isRetrying: this.delivery.holdsData };
  }

  consume(batch: Batch): void {
    const { items } = batch;
    const ack = ackOf(batch);
    if (items === 0) return;
    if (this.isClosed) {
      ack.fail(unavailable(`a reload has removed exporter ${this.parts.context.id}`));
      return;
    }
    this.pending++;
    ack.onSettled(this.#settled);
    this.#meter.count(ack, items, batch.bytes.length, this.parts.queue);
    ack.stage(this, batch);
  }

  check(batch: Batch): Refusal | undefined {
    return this.isLeaving ? undefined : this.#noted(batch, this.delivery.check(batch));
  }

  reserve(batch: Batch): Refusal | undefined {
    const ack = ackOf(batch);
    const { pressure } = ack;
    if (this.isLeaving) ack.pressure = 'force';
    const refusal = this.delivery.reserve(batch);
    ack.pressure = pressure;
    return this.#noted(batch, refusal);
  }

  unreserve(batch: Batch): void {
    this.delivery.unreserve(batch);
  }

  write(batch: Batch): void {
    this.delivery.write(batch);
  }

  refused(batch: Batch): void {
    this.delivery.refused(batch);
  }

  readonly #settled = (): void => {
    this.pending--;
  };

  #deliveryFor(parts: OutletParts): Delivery {
    const { exporter, tap } = parts;
    return new Delivery({
      ...parts,
      senders: this.#senders,
      entrance: this,
      exporter: {
        send(request) {
          const { signal, items, destination } = request;
          if (tap.isDue)
            tap.sample(signal, () => ({ bytes: joinChunks(request.plain()), items }), destination || undefined);
          return exporter.send(request);
        },
        router: exporter.router,
        sendsGzip: exporter.sendsGzip && isEnabled('sluice.spliceGzip'),
      },
    });
  }

  #noted(batch: Batch, refusal: Refusal | undefined): Refusal | undefined {
    if (!refusal) return undefined;
    ackOf(batch).handledBy(this.parts.queue);
    if (refusal.message.includes('sending queue'))
      this.parts.context.log.warn(
        'The queue has no room, so senders are refused or wait; if the backend is well, raise sending_queue::queue_size, max_bytes or num_consumers',
        { signal: batch.signal, reason: refusal.message },
      );
    return refusal;
  }
}
