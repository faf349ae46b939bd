// Decides whether a rejection is the fault of the data or of the backend, so that a bad record costs one record and a
// broken backend costs none. A rejected batch that cannot be halved further is held until one of these happens:
//
//   The backend accepts other data, and rejects the batch again.             The batch becomes a dead letter.
//   Nothing else is sent for a second, and the status means bad data (400).  The batch becomes a dead letter.
//   Batches of three or more requests are rejected, and none is accepted.    Sending pauses, except for probes.
import type { LoadedEntry } from './entry-part.ts';
import type { OutgoingBatch } from './outgoing-batch.ts';

const UNRELATED_REQUESTS = 3;
/**
 * Halving finds the bad records of a request at about the same time, so a short run of rejections must not pause
 * sending.
 */
const REJECTIONS_IN_A_ROW = 16;

export class RejectedBatches {
  #held: OutgoingBatch[] = [];
  /** The requests that had a rejection since the backend last accepted a batch. */
  readonly #requests = new Set<LoadedEntry>();
  #rejections = 0;
  #blamesRequest = false;
  /** How many probes were sent since the backend last accepted a batch. */
  probes = 0;

  get batches(): readonly OutgoingBatch[] {
    return this.#held;
  }

  /** While this is true, no held batch is given up merely because no other traffic comes. */
  get isBackendAtFault(): boolean {
    return this.#blamesRequest || this.#requests.size >= UNRELATED_REQUESTS;
  }

  /** While this is true, only probes are sent. */
  get isPaused(): boolean {
    return (
      this.#requests.size >= UNRELATED_REQUESTS && (this.#blamesRequest || this.#rejections >= REJECTIONS_IN_A_ROW)
    );
  }

  /**
   * Counts a rejection. Call it only for a batch that is not halved further: where bad records are common, every large
   * batch is rejected, and that says nothing about the backend.
   */
  rejected(batch: OutgoingBatch, blame: 'data' | 'request'): void {
    this.#rejections++;
    this.#blamesRequest = blame === 'request';
    batch.blamesRequest = this.#blamesRequest;
    for (const part of batch.parts.slice(0, 64))
      if (this.#requests.size < UNRELATED_REQUESTS) this.#requests.add(part.origin);
  }

  hold(batch: OutgoingBatch): void {
    this.#held.push(batch);
  }

  /** Notes an accepted batch. Returns the held batches that were rejected before it was sent, for their last try. */
  delivered(delivered: OutgoingBatch): OutgoingBatch[] {
    if (this.#rejections === 0 && this.#held.length === 0) return [];
    // The backend was at fault, so halving found nothing. Each request may be searched again.
    if (this.probes > 0) for (const batch of this.#held) for (const part of batch.parts) part.origin.searches = 0;
    this.#requests.clear();
    this.#rejections = 0;
    this.#blamesRequest = false;
    this.probes = 0;
    const retried = this.#held.filter((batch) => batch.sequence < delivered.sequence);
    this.#held = this.#held.filter((batch) => batch.sequence > delivered.sequence);
    for (const batch of retried) batch.isLastTry = true;
    return retried;
  }

  takeOldest(): OutgoingBatch | undefined {
    return this.#held.shift();
  }

  takeAll(): OutgoingBatch[] {
    return this.#held.splice(0);
  }
}
