// Notices when an exporter's old data is being rejected, over all of its partitions. New data is then sent ahead of the
// backlog. Each partition finds that out for itself too (rejections.ts), but with thousands of tenants that takes long.
import { newestIn, type OutgoingBatch } from './outgoing-batch.ts';

/** Data that has waited for less than this is new. */
export const NEW_DATA_MS = 2000;
/** The backlog no longer counts as refused when none of it was rejected for this long. */
export const REFUSED_FOR_MS = 10_000;
/** In requests with up to 2% of bad records, this many single records in a row are never all bad. */
const REJECTIONS_IN_A_ROW = 5;

export class BacklogWatch {
  newestRejectedAt = 0;
  #rejectedAt = 0;
  #inARow = 0;

  /** Entries that were enqueued at or after this time go ahead. Infinity while the backlog is not refused. */
  aheadSince(now: number): number {
    const isRefused = this.#inARow >= REJECTIONS_IN_A_ROW && now - this.#rejectedAt < REFUSED_FOR_MS;
    return isRefused ? this.newestRejectedAt + 1 : Number.POSITIVE_INFINITY;
  }

  /** Whether old data has just been rejected, and none accepted since. */
  isSuspicious(now: number): boolean {
    return this.#inARow > 0 && now - this.#rejectedAt < NEW_DATA_MS;
  }

  /** Notes the rejection of a single record or a whole batch, of which the backend has accepted nothing. */
  rejected(batch: OutgoingBatch, now: number): void {
    const enqueuedAt = newestIn(batch);
    if (now - enqueuedAt < NEW_DATA_MS) {
      // Age is not the reason for this one, so it may not be for the others.
      this.#inARow = 0;
      return;
    }
    this.newestRejectedAt = Math.max(this.newestRejectedAt, enqueuedAt);
    this.#inARow++;
    this.#rejectedAt = now;
  }

  /** Notes the rejection of a batch that was sent ahead. If it is not new, sending has gone back into the backlog. */
  overshot(batch: OutgoingBatch, now: number): void {
    const enqueuedAt = newestIn(batch);
    if (now - enqueuedAt >= NEW_DATA_MS) this.newestRejectedAt = Math.max(this.newestRejectedAt, enqueuedAt);
  }

  accepted(batch: OutgoingBatch, now: number): void {
    const [{ origin }] = batch.parts;
    if (this.#inARow === 0 || batch.isAhead || origin.isAhead || now - newestIn(batch) < NEW_DATA_MS) return;
    this.#inARow = 0;
  }
}
