// Ends the work on the parts of entries: it counts what was delivered, makes dead letters, and drops. An entry is
// released from its store when its last part is finished.
import type { Outcome } from '../../contract/outcome.ts';
import { invalid, type Refusal, unavailable } from '../../otlp/refusal.ts';
import { NO_FINGERPRINT } from '../poison/fingerprint.ts';
import type { QueueGuard } from '../poison/queue-guard.ts';
import type { Queue } from '../queue/queue.ts';
import { Use } from '../queue/quota.ts';
import type { Entry } from '../queue/store.ts';
import { DeadLetters } from './dead-letters.ts';
import { type EntryPart, enqueuedAt, itemsOf, type LoadedEntry, releasePartBuffer, weightOf } from './entry-part.ts';
import type { OutgoingBatch } from './outgoing-batch.ts';
import type { Parking } from './parking.ts';
import type { PartitionOwner, PartitionQueue, PartSettler } from './partition-queue.ts';
import type { QueueReader } from './queue-reader.ts';
import type { DiscardReason } from './report.ts';

/** What a dispatcher needs from its `Delivery`. */
export interface DispatcherOwner {
  /** False when the sender that waited for this entry has left. */
  isWanted(entry: Entry): boolean;
  /** The entry has left the queue. `refusal` is set if some of it was dropped. */
  released(entry: Entry, refusal: Refusal | undefined): void;
}

export interface SettlerOwner extends Pick<PartitionOwner, 'settings' | 'clock' | 'report' | 'isDraining'> {
  readonly queue: Queue;
  readonly reader: QueueReader;
  readonly parking: Parking;
  readonly onlyPartition: PartitionQueue | undefined;
  runSoon(): void;
}

export class Settler implements PartSettler {
  readonly deadLetters: DeadLetters;
  isStopped = false;
  readonly #owner: SettlerOwner;
  readonly #delivery: DispatcherOwner;
  readonly #guard: QueueGuard;

  constructor(owner: SettlerOwner, delivery: DispatcherOwner, guard: QueueGuard) {
    this.#owner = owner;
    this.#delivery = delivery;
    this.#guard = guard;
    this.deadLetters = new DeadLetters(owner.queue, owner.settings.queue, owner.report);
  }

  /** Puts the entries whose parts are all here back into their store, and returns the other parts. */
  putBack(parts: readonly EntryPart[]): EntryPart[] {
    const counts = new Map<LoadedEntry, number>();
    for (const { origin } of parts) counts.set(origin, (counts.get(origin) ?? 0) + 1);
    const isWhole = (origin: LoadedEntry): boolean => origin.isIntact && counts.get(origin) === origin.parts;
    for (const part of parts) if (isWhole(part.origin)) releasePartBuffer(part);
    for (const origin of counts.keys()) if (isWhole(origin)) this.#owner.reader.putBack(origin);
    return parts.filter(({ origin }) => !isWhole(origin));
  }

  delivered(partition: PartitionQueue, batch: OutgoingBatch, outcome: Outcome): void {
    const items = itemsOf(batch.parts);
    const rejected = outcome.kind === 'partial' ? Math.min(items, outcome.rejectedItems) : 0;
    if (outcome.kind === 'partial') this.#owner.report.partlyRejected(rejected, outcome.reason, partition);
    this.#owner.report.sent.value += items - rejected;
    if (partition === this.#owner.onlyPartition)
      this.#owner.queue.quota.set(Use.acceptedAt, enqueuedAt(batch.parts[0]));
    if (this.#owner.parking.count > 0 && !partition.parkedIn) this.#owner.queue.quota.set(Use.parkedIsExempt, 1);
    for (const part of batch.parts) {
      const { origin } = part;
      if (origin.fingerprint !== NO_FINGERPRINT) this.#guard.delivered(weightOf(part));
      if (origin.parts > 1 && !origin.acceptedBy?.includes(partition.destination))
        origin.acceptedBy = [...(origin.acceptedBy ?? []), partition.destination];
      this.finish(part);
    }
  }

  giveUp(partition: PartitionQueue, batch: OutgoingBatch, isRetryable: boolean): void {
    const reason = isRetryable ? `retries ended: ${batch.reason}` : batch.reason;
    if (!this.#owner.queue.isPersistent) {
      this.#owner.report.dropped(itemsOf(batch.parts), reason, this.#owner.settings.queue.waitForResult, partition);
      const refusal = (isRetryable ? unavailable : invalid)(
        `exporter ${this.#owner.report.context.id}: ${batch.reason}`,
      );
      for (const part of batch.parts) this.finish(part, refusal);
      return;
    }
    this.deadLetters.write(batch.parts, reason, (stored, kept) => {
      if (stored.length > 0) this.#owner.report.deadLettered(itemsOf(stored), reason, partition);
      for (const part of stored) this.finish(part);
      if (kept.length > 0 && !this.#owner.isDraining) this.#owner.parking.keep(partition, kept, reason);
    });
  }

  isWanted(part: EntryPart): boolean {
    const { maxAge } = this.#owner.settings.queue;
    if (maxAge > 0 && this.#owner.clock.now() - part.origin.entry.enqueuedAt > maxAge) {
      this.discard(part, 'max_age');
      return false;
    }
    if (this.#delivery.isWanted(part.origin.entry)) return true;
    this.#owner.report.dropped(part.items, 'its sender stopped waiting', true);
    this.finish(part);
    return false;
  }

  /** Drops a part because a setting says so. */
  discard(part: EntryPart, reason: DiscardReason): void {
    this.#owner.report.discarded(part.items, reason);
    const { waitForResult } = this.#owner.settings.queue;
    this.finish(part, waitForResult ? unavailable(`exporter ${this.#owner.report.context.id}: ${reason}`) : undefined);
  }

  /** The part needs no more work. The last part of an entry releases the entry. */
  finish(part: EntryPart, refusal?: Refusal): void {
    // A slow sync can end after another dispatcher has taken over. That one may be sending the bytes that this would
    // free.
    if (this.isStopped) return;
    const { origin } = part;
    releasePartBuffer(part);
    origin.isIntact = false;
    if (refusal && origin.refusal?.retryAfterMs === undefined) origin.refusal = refusal;
    if (--origin.parts > 0) return;
    this.#owner.reader.release(origin);
    this.#delivery.released(origin.entry, origin.refusal);
    this.#owner.runSoon();
  }
}
