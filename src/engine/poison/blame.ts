// Finds poison requests: those that kill or hang the worker that handles them. This file runs on the main thread, and
// reads a dead worker's `CurrentWork`. An incoming request would come back with each retry of its sender, and a stored
// request with each restart of its worker, so both must be stopped.
//
// An ordinary request is never hashed, so the first death tells only what to watch. Watched requests get a fingerprint,
// and each later death adds points to the fingerprint of the request that the worker had.
//
//   Request    Watched after the first death    With enough points
//   incoming   requests of the same length      it is refused for good, by main/worker-handle.ts
//   stored     the start of that queue          it becomes a dead letter: see queue-guard.ts
import { LRUCache } from 'lru-cache';
import { invalid } from '../../otlp/refusal.ts';
import type { CurrentWork } from './current-work.ts';
import { type Fingerprint, fingerprintOf, NO_FINGERPRINT } from './fingerprint.ts';

export const POISON = invalid(
  'this request made a shard die or hang again and again, so it is refused; send it in smaller parts, or raise service::sharding::heap_limit_mib or heartbeat_timeout',
);

/** For a request whose code was running at the death, and for one that was only the last to arrive. */
const POINTS = { running: 3, lastToArrive: 1 };
/** A refusal loses the sender's data, so it needs more evidence than a dead letter, which can be replayed. */
const ENOUGH_POINTS = { incoming: 6, stored: 3 };
/** Long enough for any sender's retries, and short enough that a corrected config gets its chance. */
const REMEMBER = { max: 256, ttl: 30 * 60_000 };

export interface UnansweredRequest {
  readonly bytes: number;
  readonly fingerprint: Fingerprint;
}

/** What a new worker is told about stored requests. */
export interface PoisonFindings {
  readonly watchedQueues: readonly number[];
  readonly poison: readonly Fingerprint[];
}

export class PoisonBlame {
  readonly #watchedLengths = new LRUCache<number, true>(REMEMBER);
  readonly #watchedQueues = new LRUCache<number, true>(REMEMBER);
  readonly #points = new LRUCache<Fingerprint, number>(REMEMBER);

  get findings(): PoisonFindings {
    return {
      watchedQueues: [...this.#watchedQueues.keys()],
      poison: [...this.#points.entries()].flatMap(([each, points]) => (points >= ENOUGH_POINTS.stored ? each : [])),
    };
  }

  /** The fingerprint of an incoming request, or NO_FINGERPRINT if it is not watched. */
  fingerprint(bytes: Uint8Array): Fingerprint {
    return this.#watchedLengths.has(bytes.length) ? fingerprintOf(bytes) : NO_FINGERPRINT;
  }

  /** Whether the incoming request with this fingerprint must be refused. */
  isPoison(fingerprint: Fingerprint): boolean {
    return fingerprint !== NO_FINGERPRINT && (this.#points.get(fingerprint) ?? 0) >= ENOUGH_POINTS.incoming;
  }

  /** Blames at most one request. `unanswered` has the worker's incoming requests, by message ID. */
  workerDied(work: CurrentWork, unanswered: ReadonlyMap<number, UnansweredRequest>): void {
    const { stored } = work;
    const incoming = unanswered.get(work.lastIncoming);
    if (stored) {
      this.#watchedQueues.set(stored.queueId, true);
      this.#addPoints(stored.fingerprint, POINTS.running);
    } else if (incoming) {
      this.#watchedLengths.set(incoming.bytes, true);
      this.#addPoints(incoming.fingerprint, work.isRunningIncoming ? POINTS.running : POINTS.lastToArrive);
    }
  }

  /** A worker has accepted this incoming request and lived, so it is no poison. */
  clear(fingerprint: Fingerprint): void {
    if (fingerprint !== NO_FINGERPRINT) this.#points.delete(fingerprint);
  }

  #addPoints(fingerprint: Fingerprint, points: number): void {
    if (fingerprint !== NO_FINGERPRINT) this.#points.set(fingerprint, (this.#points.get(fingerprint) ?? 0) + points);
  }
}
