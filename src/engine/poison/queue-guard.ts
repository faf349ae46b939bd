// A worker's side of the search for a poison request in one queue: see blame.ts. The guard records when the worker is
// busy with this queue. If the queue is watched, it also fingerprints the backlog that the dead worker left. The
// dispatcher sends each such request alone, so that a death points at only one, and dead-letters a known one unread.
import { hashText } from '../../otlp/keys.ts';
import { isPlain } from '../../otlp/payload.ts';
import type { Queue } from '../queue/queue.ts';
import type { Entry } from '../queue/store.ts';
import type { PoisonFindings } from './blame.ts';
import { CurrentWork } from './current-work.ts';
import { type Fingerprint, fingerprintOf, NO_FINGERPRINT } from './fingerprint.ts';

const NO_FINDINGS: PoisonFindings = { watchedQueues: [], poison: [] };

export class QueueGuard {
  readonly #work: CurrentWork;
  readonly #queueId: number;
  readonly #poison: readonly Fingerprint[];
  #isWatching: boolean;
  /** When this worker first read the queue. The dead worker had only older entries. */
  #startedAt: number | undefined;
  #harmlessBytes = 0;

  /** `key` is the queue's `queueKey`. The defaults are for a thread that nobody restarts, such as a command's. */
  constructor(queue: Queue, key = '', work = new CurrentWork(), findings = NO_FINDINGS) {
    this.#work = work;
    this.#queueId = 1 + (hashText(key) >>> 2);
    this.#poison = findings.poison;
    this.#isWatching = findings.watchedQueues.includes(this.#queueId) && queue.backlog.entries > 0;
  }

  /**
   * The fingerprint of an entry that is read, or NO_FINGERPRINT if it is not watched. The dead worker had the poison
   * request in memory, so watching ends once `maxBytesInMemory` of the backlog have been delivered.
   */
  fingerprint({ payload, enqueuedAt }: Entry, now: number, maxBytesInMemory: number): Fingerprint {
    if (!this.#isWatching) return NO_FINGERPRINT;
    this.#startedAt ??= now;
    this.#isWatching = this.#harmlessBytes < maxBytesInMemory;
    if (enqueuedAt > this.#startedAt) return NO_FINGERPRINT;
    return fingerprintOf(isPlain(payload) ? payload : payload.deflate, this.#queueId);
  }

  /** Notes that this much of a watched request was delivered. */
  delivered(bytes: number): void {
    this.#harmlessBytes += bytes;
  }

  isPoison(fingerprint: Fingerprint): boolean {
    return fingerprint !== NO_FINGERPRINT && this.#poison.includes(fingerprint);
  }

  /** A death between this call and `end` is blamed on this queue, and on the request with this fingerprint. */
  begin(fingerprint = NO_FINGERPRINT): void {
    this.#work.beginStored(this.#queueId, fingerprint);
  }

  end(): void {
    this.#work.end();
  }
}
