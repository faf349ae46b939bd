// The way into an exporter's queue, for one signal on one thread: room, storing, and the answer to the sender.

import type { DeliverySettings } from '../../contract/delivery-settings.ts';
import type { Context, Exporter } from '../../contract/runtime.ts';
import { type Batch, type Consumer, type Metadata, NO_METADATA } from '../../otlp/batch.ts';
import { plainSize } from '../../otlp/payload.ts';
import { invalid, type Refusal, tooLarge, unavailable } from '../../otlp/refusal.ts';
import type { Signal } from '../../otlp/signal.ts';
import type { Queue } from '../queue/queue.ts';
import { Use } from '../queue/quota.ts';
import type { Entry } from '../queue/store.ts';
import { type Ack, type AdmissionTarget, ackOf } from './ack.ts';
import { DiskFault } from './disk-fault.ts';
import { Dispatcher, type Intake } from './dispatcher.ts';
import { queueGauges } from './gauges.ts';
import { laneKey } from './partition-queues.ts';
import { Report } from './report.ts';

/** In any encoding, and with a dead letter's reason added, this fits in a record's metadata. */
const MAX_PARTITION_CHARS = 16 * 1024;
const USE_OF_SIZER = { requests: Use.entries, items: Use.items, bytes: Use.bytes } as const;

export interface DeliveryParts {
  readonly context: Context;
  readonly signal: Signal;
  readonly exporter: Exporter;
  readonly settings: DeliverySettings;
  readonly queue: Queue;
  /** With `wait_for_result`: who waits for each entry. The deliveries that follow each other on a queue share it. */
  readonly senders?: Map<Entry, Ack>;
  /** The way in that outlives this delivery, for a stream's data that must be written again. */
  readonly entrance?: AdmissionTarget;
  roomFreed(): void;
}

export class Delivery implements Consumer, AdmissionTarget, Intake {
  readonly blocks: boolean;
  readonly #parts: DeliveryParts;
  readonly #report: Report;
  readonly #dispatcher: Dispatcher;
  readonly #keys: readonly string[];
  readonly #use: Use;
  readonly #senders: Map<Entry, Ack>;
  #removeGauges: (() => void)[] = [];
  #reservedUnits = 0;
  #reservedBytes = 0;
  readonly #diskFault: DiskFault;

  constructor(parts: DeliveryParts) {
    const { settings, context, signal } = parts;
    this.#parts = parts;
    this.#senders = parts.senders ?? new Map();
    this.blocks = settings.queue.blockOnOverflow;
    this.#keys = [...new Set([...settings.metadataKeys, ...(settings.batching?.metadataKeys ?? [])])].sort();
    this.#use = USE_OF_SIZER[settings.queue.sizer];
    this.#report = new Report(context, signal);
    this.#diskFault = new DiskFault(context, signal, parts.queue.main);
    this.#dispatcher = new Dispatcher({
      ...parts,
      report: this.#report,
      intake: this,
      isPartitioned: this.#keys.length > 0,
    });
  }

  get isHalfFull(): boolean {
    const { queue, settings } = this.#parts;
    return (
      queue.quota.total(this.#use) * 2 >= settings.queue.size ||
      queue.quota.total(Use.bytes) * 2 >= settings.queue.maxBytes
    );
  }

  /** On this thread. */
  get holdsData(): boolean {
    return this.#parts.queue.quota.own(Use.bytes) > 0;
  }

  get isQuiet(): boolean {
    return this.#dispatcher.isQuiet;
  }

  start(): void {
    this.#dispatcher.start();
    this.#removeGauges = queueGauges(this.#parts, this.#use, () => this.#dispatcher.requestsInFlight);
  }

  drain(): void {
    this.#dispatcher.drain();
  }

  /** The queue keeps what was not delivered. */
  async stop(graceMs: number): Promise<void> {
    this.#diskFault.stop();
    await this.#dispatcher.stop(graceMs);
    for (const remove of this.#removeGauges) remove();
    for (const entry of this.#senders.keys()) {
      this.#parts.queue.main.release(entry);
      this.released(entry, unavailable('the gateway is stopping'));
    }
  }

  /** Stops sending and gives nothing up, so that the queue's next delivery finds all that is undelivered. */
  async handOver(graceMs: number): Promise<void> {
    await this.#dispatcher.stop(graceMs, true);
    this.#diskFault.stop();
    for (const remove of this.#removeGauges) remove();
  }

  consume(batch: Batch): void {
    if (batch.items > 0) ackOf(batch).stage(this, batch);
  }

  /** Why `batch` would be turned away now, if it would. */
  check(batch: Batch): Refusal | undefined {
    if (batch.ack.pressure === 'force') return undefined;
    const { queue, settings, context } = this.#parts;
    if (this.#diskFault.refusal) return this.#diskFault.refusal;
    let partitionChars = 0;
    for (const key of this.#keys) partitionChars += batch.metadata[key]?.length ?? 0;
    if (partitionChars > MAX_PARTITION_CHARS)
      return invalid(`the headers ${this.#keys.join(', ')} are longer than ${MAX_PARTITION_CHARS} characters`);

    const { size, sizer, maxBytes } = settings.queue;
    const units = this.#unitsOf(batch);
    const bytes = batch.bytes.length;
    const usedBytes = queue.quota.total(Use.bytes) + this.#reservedBytes;
    if (queue.quota.total(this.#use) + this.#reservedUnits + units > size || usedBytes + bytes > maxBytes) {
      const neverFits = units > size || bytes > maxBytes;
      if (!neverFits || (batch.ack.pressure === 'wait' && usedBytes > 0))
        return unavailable(`sending queue is full (exporter ${context.id})`);
      // A stream's sender cannot be told, so its chunk gets the empty queue to itself.
      if (batch.ack.pressure !== 'wait') {
        return tooLarge(
          `the request is larger than the whole sending queue of exporter ${context.id}: ${units > size ? `${size} ${sizer}` : `${maxBytes} bytes`}`,
        );
      }
    }
    return this.#needsFullParking(batch)
      ? unavailable(`sending queue is full for a stuck backend or tenant (exporter ${context.id})`)
      : undefined;
  }

  reserve(batch: Batch): Refusal | undefined {
    const refusal = this.check(batch);
    if (refusal) return refusal;
    this.#reservedUnits += this.#unitsOf(batch);
    this.#reservedBytes += batch.bytes.length;
    return undefined;
  }

  unreserve(batch: Batch): void {
    this.#reservedUnits -= this.#unitsOf(batch);
    this.#reservedBytes -= batch.bytes.length;
  }

  refused(batch: Batch): void {
    this.#report.enqueueFailed.value += batch.items;
  }

  write(batch: Batch): void {
    const { queue, settings, exporter, context } = this.#parts;
    const ack = ackOf(batch);
    const entry: Entry = {
      signal: batch.signal,
      payload: exporter.sendsGzip && batch.fragment ? batch.fragment : batch.bytes,
      items: batch.items,
      metadata: this.#partitionOf(batch),
      enqueuedAt: context.clock.now(),
    };
    this.unreserve(batch);
    if (this.#keys.length > 0) this.#dispatcher.expect(entry.metadata);
    ack.hold();
    if (settings.queue.waitForResult) this.#senders.set(entry, ack);
    // Only a stream needs its batch again, and a request's inflated bytes should not wait for the sync.
    const again = ack.pressure === 'wait' ? batch : undefined;
    queue.main.append(entry, settings.queue.waitForResult ? () => {} : this.#whenStored(ack, entry, again));
    queue.publish();
  }

  isWanted(entry: Entry): boolean {
    return this.#senders.get(entry)?.refusal === undefined;
  }

  released(entry: Entry, refusal: Refusal | undefined): void {
    const ack = this.#senders.get(entry);
    this.#senders.delete(entry);
    if (refusal) ack?.handledBy(this.#parts.queue);
    ack?.release(refusal);
    this.#parts.roomFreed();
  }

  #whenStored(ack: Ack, entry: Entry, again: Batch | undefined): (error?: Error) => void {
    return (error) => {
      if (!error) {
        ack.release();
        return;
      }
      const refusal = this.#diskFault.raise(error, plainSize(entry.payload));
      if (again && ack.pressure === 'wait') {
        ack.enter();
        ack.stage(this.#parts.entrance ?? this, again);
        ack.leave();
        ack.release();
      } else {
        this.#report.enqueueFailed.value += entry.items;
        ack.handledBy(this.#parts.queue);
        ack.release(refusal);
      }
    };
  }

  #unitsOf(batch: Batch): number {
    return this.#use === Use.entries ? 1 : this.#use === Use.items ? batch.items : batch.bytes.length;
  }

  /** Only these keys are stored, so no other header, and no credential, reaches the disk. */
  #partitionOf(batch: Batch): Metadata {
    let partition: Record<string, string> | undefined;
    for (const key of this.#keys) {
      if (!Object.hasOwn(batch.metadata, key)) continue;
      partition ??= Object.create(null) as Record<string, string>;
      partition[key] = batch.metadata[key];
    }
    return partition ?? NO_METADATA;
  }

  #needsFullParking(batch: Batch): boolean {
    const { parking, router } = this.#dispatcher;
    if (!parking.isAnyFull) return false;
    const partition = this.#partitionOf(batch);
    const destinations = router?.route(batch).map((share) => share.destination) ?? [''];
    return destinations.some((destination) => parking.isFull(laneKey(destination, partition)));
  }
}
