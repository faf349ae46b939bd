// Decides whether a rejection is the fault of the data or of the backend, so that a bad record costs one record and a
// broken backend costs none. A rejected batch that search.ts cannot narrow down is held until one of these happens:
//
//   The backend accepts other data, and rejects the batch again.             The batch becomes a dead letter.
//   Nothing else is sent for a second, and the status means bad data (400).  The batch becomes a dead letter.
//   Three or more requests are rejected throughout, and nothing is accepted. Sending pauses, except for probes.
//
// Probes try the newest data too. If the backend accepts that, and still rejects older requests throughout, it is
// refusing the backlog as too old. New data then goes first, and the old becomes dead letters without a second try.
import type { Clock } from '../../base/clock.ts';
import type { RetrySettings } from '../../contract/delivery-settings.ts';
import { type BacklogWatch, NEW_DATA_MS, REFUSED_FOR_MS } from './backlog-watch.ts';
import { type EntryPart, enqueuedAt } from './entry-part.ts';
import { newBatch, newestIn, type OutgoingBatch } from './outgoing-batch.ts';
import { probeDelayMs } from './retry.ts';
import { isMixed, nextSteps, withSample } from './search.ts';

const UNRELATED_REQUESTS = 3;
/** A few bad requests in a row must not pause sending. */
const REJECTIONS_IN_A_ROW = 12;
/** If data gets a 401 or 403 this often while other data is accepted, it is the cause, as with a firewall rule. */
const MAX_LAST_TRIES = 10;
/** The longest that new data waits to be a probe. */
const MAX_NEW_PROBE_MS = 2000;
/** Another shard's finding is trusted this long, since this one may still have been backing off. */
const PROOF_MS = 120_000;

export type Blame = 'data' | 'request';
/** What becomes of a rejected batch. A list holds the next steps of a search, and is empty if the batch is now held. */
export type Verdict = 'pause' | 'give_up' | OutgoingBatch[];

export interface RejectionsOwner {
  readonly clock: Clock;
  readonly settings: { readonly retry: RetrySettings };
  readonly backlogWatch: BacklogWatch;
}

export class Rejections {
  held: OutgoingBatch[] = [];
  /** While this is true, only probes are sent. */
  isPaused = false;
  /** How many probes were rejected since the backend last accepted a batch: of any data, and of new data. */
  #probes = 0;
  #newProbes = 0;
  /** When the next probe of each kind may be sent. */
  probeAt = 0;
  newProbeAt = 0;
  /** When the newest request that was rejected throughout was enqueued. Data that came later is new data. */
  newestRejectedAt = 0;
  /** When a batch was last rejected of whose request nothing was accepted. */
  rejectedAt = 0;
  /** When the new batch was enqueued that the backend accepted before it last rejected older data. */
  provenAt = 0;
  readonly #owner: RejectionsOwner;
  /** The numbers of the requests that had a rejection since the backend last accepted a batch. */
  #requests: number[] = [];
  #inARow = 0;
  #pausedAt = 0;
  #blamesRequest = false;
  /** While the backlog is refused: the new batch that showed it, and how long it is believed. */
  #proof: { enqueuedAt: number; readonly sequence: number; until: number } | undefined;
  /** How many pauses in a row ended with new data being accepted. */
  #pausesEndedByNewData = 0;

  constructor(owner: RejectionsOwner) {
    this.#owner = owner;
  }

  /** While this is true, no held batch is given up merely because no other traffic comes. */
  get isBackendAtFault(): boolean {
    return this.#requests.length >= UNRELATED_REQUESTS || this.held.every((batch) => batch.blamesRequest);
  }

  /** Whether the pause has seen a rejection of data that had only just come. */
  get rejectsNewData(): boolean {
    return this.#newProbes > 0;
  }

  /** Probes take turns between the newest data and the oldest. */
  get isNewestsTurn(): boolean {
    return this.#probes % 2 === 1;
  }

  /** How long a full queue waits before it takes another request to probe with. */
  get newProbeDelayMs(): number {
    return probeDelayMs(this.#owner.settings.retry, this.#newProbes, 0.5);
  }

  /** Whether the backend takes new data and not the backlog. */
  isRefusingBacklog(now: number): boolean {
    return now < (this.#proof?.until ?? 0);
  }

  /** `blamed` is what the status blames. `sequence` is the partition's number for this answer. */
  judge(batch: OutgoingBatch, destination: string, blamed: Blame, maySearch: boolean, sequence: number): Verdict {
    if (this.isPaused) return 'pause';
    const { clock, backlogWatch } = this.#owner;
    const hasGoodItems = batch.parts.every((part) => isMixed(part, destination));
    const isTooOld = !hasGoodItems && this.#isTooOld(batch, clock.now());
    const blame = this.#blameOf(batch, blamed, isTooOld);
    const wasSample = batch.sample !== undefined;
    const isLikelyAllBad = isTooOld || batch.isLastTry;
    const steps = blame === 'data' && maySearch ? nextSteps(batch, destination, isLikelyAllBad, clock.random()) : [];
    batch.sequence = sequence;
    // Where bad records are common, every large batch is rejected, and that says nothing about the backend.
    const isEvidence = !hasGoodItems && (wasSample || steps.length === 0);
    if (!hasGoodItems) this.rejectedAt = clock.now();
    if (isEvidence) backlogWatch.rejected(batch, clock.now());
    else if (!hasGoodItems && batch.isAhead) backlogWatch.overshot(batch, clock.now());
    if (steps.length === 0 && !hasGoodItems) this.newestRejectedAt = Math.max(this.newestRejectedAt, newestIn(batch));
    if (blame === 'request' || (isEvidence && !isTooOld)) this.#count(batch, blame);
    if (this.#requests.length >= UNRELATED_REQUESTS && (this.#blamesRequest || this.#inARow >= REJECTIONS_IN_A_ROW))
      return 'pause';
    if (steps.length > 0) return steps;
    if (blame === 'data' && isLikelyAllBad) return 'give_up';
    this.held.push(Object.assign(batch, { isLastTry: false, sample: undefined, blamesRequest: blame === 'request' }));
    return [];
  }

  /** The part that a probe is due from, if one is: the newest, or one at random. */
  chooseProbe(parts: readonly EntryPart[], now: number): EntryPart | undefined {
    const newest = parts.reduce((a, b) => (enqueuedAt(b) >= enqueuedAt(a) ? b : a));
    if (enqueuedAt(newest) > this.newestRejectedAt && now >= this.newProbeAt) return newest;
    if (now < this.probeAt) return undefined;
    return this.isNewestsTurn ? newest : parts[Math.floor(this.#owner.clock.random() * parts.length)];
  }

  /** A probe is one record, which is the most likely to be accepted, unless no record can be at fault. */
  probeFrom(part: EntryPart): OutgoingBatch {
    const batch = newBatch([part]);
    if (this.#blamesRequest && this.#requests.length < UNRELATED_REQUESTS) return batch;
    return withSample(batch, Math.floor(this.#owner.clock.random() * part.items));
  }

  /** Pauses sending, or goes on pausing. `batch` is the last that was rejected, which is a probe during a pause. */
  pause(batch: OutgoingBatch): void {
    const {
      clock,
      settings: { retry },
    } = this.#owner;
    const [now, random] = [clock.now(), clock.random()];
    if (batch.sentAt - newestIn(batch) < NEW_DATA_MS)
      this.newProbeAt = now + Math.min(MAX_NEW_PROBE_MS, probeDelayMs(retry, this.#newProbes++, random));
    if (now >= this.probeAt) this.probeAt = now + probeDelayMs(retry, this.#probes++, random);
    if (!this.isPaused) this.#pausedAt = now;
    this.isPaused = true;
    this.#proof = undefined;
    this.newestRejectedAt = Math.max(this.newestRejectedAt, newestIn(batch));
  }

  /** A probe has failed in a way that calls for a retry. Only a delay that the backend asks for holds up new data. */
  postponeProbes(until: number, isAsked: boolean, now: number): void {
    this.probeAt = until;
    this.newProbeAt = isAsked ? until : Math.min(until, now + MAX_NEW_PROBE_MS);
  }

  /** Notes an accepted batch. Returns the held batches that were rejected before it was sent, for their last try. */
  accepted(batch: OutgoingBatch, now: number): OutgoingBatch[] {
    const newest = newestIn(batch);
    if (newest <= this.newestRejectedAt) {
      this.#proof = undefined;
      this.#pausesEndedByNewData = 0;
    } else if (this.isPaused || (this.#inARow > 0 && newest >= this.#owner.backlogWatch.aheadSince(now))) {
      this.#proof = { enqueuedAt: newest, sequence: batch.sequence, until: now + REFUSED_FOR_MS };
      this.#pausesEndedByNewData++;
    } else if (this.#proof) this.#proof.enqueuedAt = Math.max(this.#proof.enqueuedAt, newest);

    if (this.#inARow === 0 && this.held.length === 0 && !this.isPaused) return [];
    this.#reset();
    const retried = this.held.filter((held) => held.sequence < batch.sequence);
    this.held = this.held.filter((held) => held.sequence > batch.sequence);
    for (const held of retried) held.isLastTry = true;
    return retried;
  }

  /**
   * Ends a pause if another shard has seen the backend take newer data, since new data may never come to this one.
   * The times are the other shards' counters: see quota.ts. Returns whether it has ended.
   */
  resumeBy(acceptedAt: number, provenAt: number, sequence: number): boolean {
    const now = this.#owner.clock.now();
    const enqueuedAt = Math.max(acceptedAt > this.#pausedAt ? acceptedAt : 0, now - provenAt < PROOF_MS ? provenAt : 0);
    if (!this.isPaused || this.#blamesRequest || enqueuedAt <= this.newestRejectedAt) return false;
    this.#proof = { enqueuedAt, sequence, until: now + REFUSED_FOR_MS };
    this.#reset();
    return true;
  }

  #reset(): void {
    this.isPaused = false;
    this.#requests = [];
    this.#inARow = 0;
    this.#blamesRequest = false;
    this.#probes = 0;
    this.#newProbes = 0;
    this.probeAt = 0;
    this.newProbeAt = 0;
  }

  /** Whether the batch is of a refused backlog, and was sent after that was known. */
  #isTooOld(batch: OutgoingBatch, now: number): boolean {
    const proof = this.#proof;
    if (!proof || now >= proof.until || batch.sequence < proof.sequence || newestIn(batch) > proof.enqueuedAt)
      return false;
    proof.until = now + REFUSED_FOR_MS;
    this.provenAt = proof.enqueuedAt;
    return true;
  }

  /** What a rejection counts against, given what its status blames. */
  #blameOf(batch: OutgoingBatch, blamed: Blame, isTooOld: boolean): Blame {
    if (isTooOld && this.#pausesEndedByNewData >= MAX_LAST_TRIES) return 'data';
    return batch.isLastTry && ++batch.lastTryRejections >= MAX_LAST_TRIES ? 'data' : blamed;
  }

  /** Counts a rejection against the backend. */
  #count(batch: OutgoingBatch, blame: Blame): void {
    this.#inARow++;
    this.#blamesRequest = blame === 'request';
    for (const { origin } of batch.parts.slice(0, 64))
      if (this.#requests.length < UNRELATED_REQUESTS && !this.#requests.includes(origin.number))
        this.#requests.push(origin.number);
  }
}
