// Decides whose fault a rejection is, so that a bad record costs one record and a bad backend costs none.
//
//   A rejected batch that cannot be halved further is a suspect. Then:
//   the backend takes something else, and rejects the suspect again     the suspect's fault: a dead letter
//   nothing else comes, and the code blames the data                    the same, after a second's grace
//   suspects of three or more requests, with nothing taken in between   the backend's fault: pause, probe slowly

import type { Ticket } from './entry-part.ts';
import type { Job } from './outgoing-batch.ts';

const UNRELATED_REQUESTS = 3;
/** A search finds its bad records at about the same time, so a short run of them must not stop the rest. */
const SUSPECTS_IN_A_ROW = 16;

export class Suspects {
  #held: Job[] = [];
  /** Since the last delivery. */
  readonly #requests = new Set<Ticket>();
  #rejections = 0;
  #blamesRequest = false;
  /** Slow probes since the last delivery. */
  probes = 0;

  get jobs(): readonly Job[] {
    return this.#held;
  }

  /** Whether the fault looks like the backend's, so that nothing may become a dead letter. */
  get blameBackend(): boolean {
    return this.#blamesRequest || this.#requests.size >= UNRELATED_REQUESTS;
  }

  /** Whether to send only slow probes. */
  get isPaused(): boolean {
    return this.#requests.size >= UNRELATED_REQUESTS && (this.#blamesRequest || this.#rejections >= SUSPECTS_IN_A_ROW);
  }

  /** Only for what is not halved further: where bad records are common, every large batch is rejected. */
  rejected(job: Job, blame: 'data' | 'request'): void {
    this.#rejections++;
    this.#blamesRequest = blame === 'request';
    job.isBlameless = this.#blamesRequest;
    for (const piece of job.pieces.slice(0, 64))
      if (this.#requests.size < UNRELATED_REQUESTS) this.#requests.add(piece.ticket);
  }

  hold(job: Job): void {
    this.#held.push(job);
  }

  /** Returns the suspects that were rejected before `delivered` was sent. They get one more try. */
  delivered(delivered: Job): Job[] {
    if (this.#rejections === 0 && this.#held.length === 0) return [];
    // After an outage, what was halved in vain deserves a new search.
    if (this.probes > 0) for (const job of this.#held) for (const piece of job.pieces) piece.ticket.searches = 0;
    this.#requests.clear();
    this.#rejections = 0;
    this.#blamesRequest = false;
    this.probes = 0;
    const retried = this.#held.filter((job) => job.turn < delivered.turn);
    this.#held = this.#held.filter((job) => job.turn > delivered.turn);
    for (const job of retried) job.isLastTry = true;
    return retried;
  }

  takeOldest(): Job | undefined {
    return this.#held.shift();
  }

  takeAll(): Job[] {
    return this.#held.splice(0);
  }
}
