// The end of the graph for one exporter and signal on one worker. A delivery checks that its queue has room, stores
// each batch, and lets the sender be answered. Its dispatcher reads the queue and sends.
//
// A delivery lives as long as its queue. A reload replaces only its config and its dispatcher, so a batch that is on
// its way here during a reload is stored under the new settings.
import { isDeepStrictEqual } from 'node:util';
import { isEnabled } from '../../base/feature-gates/gates.ts';
import type { DeliverySettings } from '../../contract/delivery-settings.ts';
import type { Context, Exporter, ExporterFailure } from '../../contract/runtime.ts';
import type { Batch, Consumer } from '../../otlp/batch.ts';
import { plainSize } from '../../otlp/payload.ts';
import { type Refusal, unavailable } from '../../otlp/refusal.ts';
import type { Signal } from '../../otlp/signal.ts';
import { QueueGuard } from '../poison/queue-guard.ts';
import type { Queue } from '../queue/queue.ts';
import { Use } from '../queue/quota.ts';
import type { Entry } from '../queue/store.ts';
import type { Meter } from '../shard/meter.ts';
import type { TapPoint } from '../shard/taps.ts';
import { type Ack, type AdmissionTarget, ackOf } from './ack.ts';
import { DiskFault } from './disk-fault.ts';
import { Dispatcher } from './dispatcher.ts';
import { queueGauges } from './gauges.ts';
import { PartitionRoom } from './partition-room.ts';
import type { ReadBudget } from './read-window.ts';
import { Report } from './report.ts';
import { Room } from './room.ts';
import type { DispatcherOwner } from './settler.ts';
import { TenantKeys } from './tenant-keys.ts';

/** At a reload, a request in flight has this long to be answered. After that, the new dispatcher sends it again. */
const HAND_OVER_MS = 5000;

/** What stays the same for the life of a delivery. */
export interface DeliveryOptions {
  readonly signal: Signal;
  readonly queue: Queue;
  /** Left out where no main thread looks for poison requests. */
  readonly guard?: QueueGuard;
  /** Shared by the deliveries of a thread. */
  readonly readBudget: ReadBudget;
  /** Called when an entry has left the queue. */
  roomFreed(): void;
}

/** What a reload can change. */
export interface DeliveryConfig {
  readonly context: Context;
  readonly exporter: Exporter;
  readonly settings: DeliverySettings;
  /** Counts the batches that arrive here. */
  readonly meter?: Meter;
  /** Samples the requests that the exporter is given. */
  readonly tap?: TapPoint;
}

export class Delivery implements Consumer, AdmissionTarget, DispatcherOwner {
  readonly signal: Signal;
  readonly queue: Queue;
  /** No pipeline of the current graph leads here. Batches that still arrive are stored even if the queue is full. */
  isDetached = false;
  readonly #options: DeliveryOptions;
  readonly #guard: QueueGuard;
  /** With `wait_for_result`: the acknowledgement that waits for each entry to be delivered. */
  readonly #waitingSenders = new Map<Entry, Ack>();
  #state: 'new' | 'sending' | 'halted' | 'closed' = 'new';
  /** Batches that have arrived here, and whose acknowledgement has not settled. */
  #unsettled = 0;
  #removeGauges: (() => void)[] = [];
  // `#configure` sets all of the following.
  #config!: DeliveryConfig;
  #sendsGzip!: boolean;
  #tenantKeys!: TenantKeys;
  #room!: Room;
  #partitionRoom!: PartitionRoom;
  #report!: Report;
  #diskFault!: DiskFault;
  #dispatcher!: Dispatcher;

  constructor(options: DeliveryOptions, config: DeliveryConfig) {
    this.#options = options;
    this.#guard = options.guard ?? new QueueGuard(options.queue);
    this.signal = options.signal;
    this.queue = options.queue;
    this.#configure(config);
  }

  get config(): DeliveryConfig {
    return this.#config;
  }

  get blocks(): boolean {
    return this.#config.settings.queue.blockOnOverflow;
  }

  get isSending(): boolean {
    return this.#state === 'sending';
  }

  get isQuiet(): boolean {
    return this.#dispatcher.isQuiet;
  }

  /** Whether a batch is still being stored, or a backlog is still being sent. */
  get hasWork(): boolean {
    return this.#unsettled > 0 || (this.isSending && this.queue.backlog.entries > 0);
  }

  get failure(): ExporterFailure | undefined {
    const { error } = this.#config.context.status.event;
    return error === undefined ? undefined : { error, isRetrying: this.queue.quota.own(Use.bytes) > 0 };
  }

  /** Starts sending. The queue takes data before this too. */
  start(): void {
    if (this.#state !== 'new') return;
    this.#state = 'sending';
    const dispatcher = this.#dispatcher;
    dispatcher.start();
    const measured = { ...this.#config, signal: this.signal, queue: this.queue };
    this.#removeGauges = queueGauges(measured, this.#room.sizer, () => dispatcher.requestsInFlight);
  }

  /** New data follows `config` at once. Resolves when the old dispatcher, if it is replaced, has handed over. */
  async reload(config: DeliveryConfig, graceMs = HAND_OVER_MS): Promise<void> {
    const { exporter, settings } = this.#config;
    if (this.#state !== 'halted' && config.exporter === exporter && isDeepStrictEqual(config.settings, settings)) {
      this.#config = config;
      return;
    }
    const halting = this.halt(graceMs);
    this.#configure(config);
    this.#state = 'new';
    await halting;
    this.start();
  }

  /** Stops sending until the next `reload`. The queue keeps all that is not delivered, and still takes data. */
  async halt(graceMs = HAND_OVER_MS): Promise<void> {
    // A reload replaces these while the dispatcher is stopping.
    const [{ status }, removeGauges] = [this.#config.context, this.#removeGauges];
    const wasSending = this.isSending;
    this.#state = 'halted';
    this.#diskFault.stop();
    if (!wasSending) return;
    await this.#dispatcher.stop(graceMs, true);
    for (const remove of removeGauges) remove();
    status.clearUnder(`${this.signal} `);
  }

  /** Halts for good, and refuses batches from now on, so that the queue can be closed. */
  close(): Promise<void> {
    const halting = this.halt();
    this.#state = 'closed';
    return halting;
  }

  /** The first step of a shutdown: see `Dispatcher.drain`. */
  drain(): void {
    this.#dispatcher.drain();
  }

  /** The last step of a shutdown. Senders that still wait are refused, and the queue keeps the rest of its backlog. */
  async stop(graceMs: number): Promise<void> {
    this.#diskFault.stop();
    await this.#dispatcher.stop(graceMs);
    for (const remove of this.#removeGauges) remove();
    for (const entry of this.#waitingSenders.keys()) {
      this.queue.main.release(entry);
      this.released(entry, unavailable('the gateway is stopping'));
    }
  }

  /** Only stages the batch. `Admission` calls `reserve` and `write` once the whole request has passed the graph. */
  consume(batch: Batch): void {
    if (batch.items === 0) return;
    const ack = ackOf(batch);
    if (this.#state === 'closed') {
      ack.fail(unavailable(`a reload has removed exporter ${this.#config.context.id}`));
      return;
    }
    this.#unsettled++;
    ack.onSettled(this.#settled);
    this.#config.meter?.count(ack, batch.items, batch.bytes.length, this.queue);
    ack.stage(this, batch);
  }

  /** Why the batch would be refused now, or undefined if it would be stored. */
  check(batch: Batch): Refusal | undefined {
    if (this.isDetached || batch.ack.pressure === 'force') return undefined;
    const refusal = this.#diskFault.refusal ?? this.#tenantKeys.refusal(batch.metadata) ?? this.#lackOfRoom(batch);
    if (refusal) ackOf(batch).handledBy(this.queue);
    return refusal;
  }

  reserve(batch: Batch): Refusal | undefined {
    const refusal = this.check(batch);
    if (!refusal) this.#room.claim(batch);
    return refusal;
  }

  unreserve(batch: Batch): void {
    this.#room.unclaim(batch);
  }

  refused(batch: Batch): void {
    this.#report.enqueueFailed.value += batch.items;
  }

  write(batch: Batch): void {
    const { settings, context } = this.#config;
    const ack = ackOf(batch);
    const entry: Entry = {
      signal: batch.signal,
      payload: this.#sendsGzip && batch.fragment ? batch.fragment : batch.bytes,
      items: batch.items,
      metadata: this.#tenantKeys.tenantOf(batch.metadata),
      enqueuedAt: context.clock.now(),
    };
    this.#room.unclaim(batch);
    ack.hold();
    if (settings.queue.waitForResult) this.#waitingSenders.set(entry, ack);
    // After a disk error, only a stream's batch is written again, since a request's sender can retry. Holding a
    // request's batch here would keep its inflated bytes in memory until the sync.
    const again = ack.pressure === 'wait' ? batch : undefined;
    const store = this.#dispatcher.storeFor(entry);
    store.append(entry, settings.queue.waitForResult ? () => {} : this.#whenStored(ack, entry, again));
    this.queue.publish();
  }

  isWanted(entry: Entry): boolean {
    return this.#waitingSenders.get(entry)?.refusal === undefined;
  }

  released(entry: Entry, refusal: Refusal | undefined): void {
    const ack = this.#waitingSenders.get(entry);
    this.#waitingSenders.delete(entry);
    if (refusal) ack?.handledBy(this.queue);
    ack?.release(refusal);
    this.#options.roomFreed();
  }

  readonly #settled = (): void => {
    this.#unsettled--;
  };

  #configure(config: DeliveryConfig): void {
    const { context, exporter, settings, tap } = config;
    const { signal, queue } = this;
    this.#config = config;
    this.#sendsGzip = exporter.sendsGzip === true && isEnabled('sluice.spliceGzip');
    this.#tenantKeys = new TenantKeys(settings);
    this.#room = new Room(context.id, queue.quota, settings.queue);
    this.#report = new Report(context, signal, settings.credentials);
    this.#diskFault = new DiskFault(context, signal, queue.main);
    this.#dispatcher = new Dispatcher({
      exporter: tap?.sampling(exporter) ?? exporter,
      queue,
      settings,
      report: this.#report,
      room: this.#room,
      guard: this.#guard,
      readBudget: this.#options.readBudget,
      owner: this,
      hasTenants: !this.#tenantKeys.isEmpty,
    });
    this.#partitionRoom = new PartitionRoom(this.#dispatcher);
  }

  #lackOfRoom(batch: Batch): Refusal | undefined {
    const tenant = this.#tenantKeys.tenantOf(batch.metadata);
    let refusal = this.#room.refusal(batch);
    if (refusal) refusal = this.#room.refusal(batch, this.#partitionRoom.reserveFor(batch, tenant));
    if (!refusal && this.#partitionRoom.isParkingFull(batch, tenant))
      refusal = unavailable(
        `sending queue is full for a stuck backend or tenant (exporter ${this.#config.context.id})`,
      );
    if (refusal) this.#report.noRoom(refusal.message);
    return refusal;
  }

  #whenStored(ack: Ack, entry: Entry, again: Batch | undefined): (error?: Error) => void {
    return (error) => {
      if (!error) {
        ack.release();
        return;
      }
      const refusal = this.#diskFault.raise(error, plainSize(entry.payload));
      if (again && ack.pressure === 'wait') {
        // The batch goes through admission again, where it waits until the disk works.
        ack.enter();
        ack.stage(this, again);
        ack.leave();
        ack.release();
      } else {
        this.#report.enqueueFailed.value += entry.items;
        ack.handledBy(this.queue);
        ack.release(refusal);
      }
    };
  }
}
