// Keeps one stuck backend or tenant from pinning the whole queue. While others can flow, its share is moved to a
// store of its own, from which it is routed afresh. When everything is stuck, nothing is moved: that is an outage.
import type { Router } from '../../contract/runtime.ts';
import type { Batch, Metadata } from '../../otlp/batch.ts';
import { parkingLogName } from '../queue/layout.ts';
import type { Queue } from '../queue/queue.ts';
import { Use } from '../queue/quota.ts';
import type { Store } from '../queue/store.ts';
import type { Piece } from './entry-part.ts';
import type { Lane, LaneHost } from './partition-queue.ts';
import { laneKey } from './partition-queues.ts';
import type { Report } from './report.ts';

/** Beyond the time that a batch may wait to fill. */
const STUCK_AFTER_MS = 2000;
/** For each thread and signal. Further stuck lanes stay in the main queue. */
const MAX_PARKING_STORES = 64;

export interface ParkingHost extends Pick<LaneHost, 'settings' | 'clock' | 'consumers'> {
  readonly queue: Queue;
  readonly router: Router | undefined;
  readonly report: Report;
  /** Whether the unread backlog is from an earlier run, and so may hold partitions that have no lane yet. */
  readonly hasUnknownBacklog: boolean;
  /** Starts reading the store. */
  read(store: Store): void;
  finish(piece: Piece): void;
}

export class Parking {
  readonly #host: ParkingHost;
  /** By lane key: where its new pieces go. */
  readonly #diverted = new Map<string, Store>();
  readonly #opening = new Set<string>();
  /** Pieces whose append has not been synced yet. */
  #moving = 0;

  constructor(host: ParkingHost) {
    this.#host = host;
  }

  get isBusy(): boolean {
    return this.#moving + this.#opening.size > 0;
  }

  /** Whether any lane's share is being refused. */
  get isAnyFull(): boolean {
    for (const key of this.#diverted.keys()) if (this.#isFull(key)) return true;
    return false;
  }

  /** Whether any of the batch's items belong to a partition whose parking store is full. */
  isFullFor(batch: Batch, tenant: Metadata): boolean {
    const destinations = this.#host.router?.route(batch).map(({ destination }) => destination) ?? [''];
    return destinations.some((destination) => this.#isFull(laneKey(destination, tenant)));
  }

  #isFull(key: string): boolean {
    const store = this.#diverted.get(key);
    if (!store) return false;
    const { settings, queue, report } = this.#host;
    // A lane may be parked on any shard, so each gets an even share of its limit.
    const limit = settings.queue.parkingBytes / report.context.thread.count;
    return store.backlog.bytes >= limit || queue.quota.total(Use.parkedBytes) >= settings.queue.maxBytes;
  }

  /** Gives the piece to its lane, or to the lane's parking store. */
  place(lane: Lane, piece: Piece): void {
    const store = this.#diverted.size === 0 || piece.ticket.source.isParking ? undefined : this.#diverted.get(lane.key);
    if (!store) {
      lane.add(piece);
      return;
    }
    this.#moving++;
    store.append({ ...piece.ticket.entry, payload: piece.payload, items: piece.items }, (error) => {
      this.#moving--;
      if (error) lane.add(piece);
      else this.#host.finish(piece);
    });
  }

  /** After a restart, keeps a lane's new data behind what it has parked. */
  resume(lane: Lane): void {
    if (this.#host.queue.parked.size === 0 || this.#diverted.has(lane.key)) return;
    const store = this.#host.queue.parked.get(parkingLogName(lane.key));
    if (store?.hasUnread) this.#diverted.set(lane.key, store);
  }

  /** Called about once a second. */
  review(lanes: readonly Lane[]): void {
    const { clock, settings, consumers } = this.#host;
    const longAgo = clock.now() - STUCK_AFTER_MS - (settings.batching?.flushTimeout ?? 0);
    const oldPieces = (lane: Lane): Piece[] => [...lane.oldestPieces()].filter(({ ticket }) => ticket.readAt < longAgo);
    // Unless a lane is diverted, pieces of the main queue may be waiting behind its parked ones.
    const stuck = lanes.filter((lane) =>
      oldPieces(lane).some(({ ticket }) => !ticket.source.isParking || !this.#diverted.has(lane.key)),
    );
    if (stuck.length > 0 && this.#othersCanFlow(lanes, new Set(stuck))) {
      // With one consumer order is promised, so what is in flight must come back first.
      for (const lane of stuck) if (consumers > 1 || lane.sending === 0) void this.#park(lane);
    }
    // A slow backend has no failure, and its whole parking log may be in memory long before it is sent.
    const isBehind = (lane: Lane): boolean =>
      lane.failure !== undefined || (lane.hasWaiting && lane.sending >= consumers) || oldPieces(lane).length > 0;
    const behind = new Set(
      lanes.filter((lane) => this.#diverted.has(lane.key) && isBehind(lane)).map(({ key }) => key),
    );
    for (const [key, store] of this.#diverted) {
      if (!behind.has(key) && !store.hasUnread && (consumers > 1 || this.#moving === 0)) this.#diverted.delete(key);
    }
  }

  /** Called when an attempt has failed, so that a lane that is always in flight gets its turn to be parked. */
  reviewAfterFailure(lane: Lane, lanes: () => readonly Lane[]): void {
    if (this.#host.consumers === 1 && !this.#diverted.has(lane.key)) this.review(lanes());
  }

  isInUse(store: Store): boolean {
    return [...this.#diverted.values()].includes(store);
  }

  #othersCanFlow(lanes: readonly Lane[], stuck: ReadonlySet<Lane>): boolean {
    const { router, hasUnknownBacklog } = this.#host;
    if (hasUnknownBacklog || lanes.some((lane) => !stuck.has(lane) && lane.failure === undefined)) return true;
    const used = new Set(lanes.map((lane) => lane.destination));
    return !used.has('') && (router?.destinations.some((destination) => !used.has(destination)) ?? false);
  }

  async #park(lane: Lane): Promise<void> {
    const { queue, report } = this.#host;
    if (!this.#diverted.has(lane.key)) {
      if (this.#opening.has(lane.key) || queue.parked.size + this.#opening.size >= MAX_PARKING_STORES) return;
      this.#opening.add(lane.key);
      try {
        const store = await queue.openParking(parkingLogName(lane.key));
        this.#diverted.set(lane.key, store);
        this.#host.read(store);
        report.parked(lane);
      } catch (error) {
        report.context.log.warn('A parking log could not be opened', { error: (error as Error).message });
        return;
      } finally {
        this.#opening.delete(lane.key);
      }
    }
    for (const piece of lane.recall()) this.place(lane, piece);
  }
}
