// Gathers a request's body in a buffer of its own, since a transport's chunks cannot be transferred to a shard.
import { allocate } from '../../base/addon/large-buffer.ts';
import { freeNow } from '../../otlp/lease.ts';
import { type Refusal, unavailable } from '../../otlp/refusal.ts';
import { NO_BYTES } from '../../otlp/wire.ts';
import type { Budget } from '../budget.ts';
import type { Claim, ClaimOwner, Need, ReceiverAccount } from '../budget-accounts.ts';
import { accountKey } from './sender-key.ts';
import { unwatchBody, type WatchedBody, watchBody } from './stall-watch.ts';

/** A body of unknown length that has to wait asks for this much, and past it for the largest size allowed. */
const USUAL_BYTES = 1024 * 1024;
/** Charged for a request's objects and headers, so that the budget also limits the number of tiny requests. */
const OVERHEAD_BYTES = 2048;

export const OVERLOADED: Refusal = unavailable(
  'the gateway has too many bytes in flight (service::sharding::max_in_flight_mib)',
);

export interface BodyLimits {
  readonly budget: Budget;
  readonly account: ReceiverAccount;
  readonly maxBytes: number;
}

export interface BodyOwner {
  /** See sender-key.ts. */
  readonly senderKey: number;
  /** How much of a paused body the transport may still take in. */
  readonly windowBytes: number;
  /** These two enclose a wait for memory. Chunks may still be appended meanwhile. */
  onWait(): void;
  onRoom(): void;
  onBodyRefused(refusal: Refusal): void;
  /** Others need the memory of the body, which was taken. Returns true if the request may end for it. */
  onReclaim(): boolean;
}

/**
 * The whole declared length is claimed at the first chunk. A body that has begun can then always finish, and one that
 * must wait has cost little.
 */
export class Body implements ClaimOwner, WatchedBody {
  size = 0;
  readonly #limits: BodyLimits;
  readonly #owner: BodyOwner;
  readonly #expected: number;
  #bytes: Buffer = NO_BYTES;
  #claim: Claim | undefined;
  #isTrimmed = false;
  #isTaken = false;

  /** `expected` is 0 when the length is not known. */
  constructor(limits: BodyLimits, expected: number, owner: BodyOwner) {
    this.#limits = limits;
    this.#expected = expected;
    this.#owner = owner;
  }

  get capacity(): number {
    return this.#bytes.length;
  }

  get isWaiting(): boolean {
    return this.#claim?.state === 'waiting';
  }

  get isContended(): boolean {
    return this.#limits.budget.hasWaiters;
  }

  /** Returns false when there is no memory for the body, and none for it to wait in. */
  append(chunk: Uint8Array): boolean {
    const size = this.size + chunk.length;
    if (size > this.#bytes.length && !this.#makeRoom(size)) return false;
    this.#bytes.set(chunk, this.size);
    this.size = size;
    return true;
  }

  take(): Buffer {
    unwatchBody(this);
    if (this.size * 2 < this.#bytes.length) this.#shrink(this.size);
    const bytes = this.#bytes;
    this.#bytes = NO_BYTES;
    this.#isTaken = true;
    if (this.size === 0) return Buffer.allocUnsafeSlow(0);
    return this.size === bytes.length ? bytes : bytes.subarray(0, this.size);
  }

  /** Gives the body's memory back to the budget. Call it once the request is answered or abandoned. */
  refund(isStored: boolean): void {
    unwatchBody(this);
    freeNow(this.#bytes);
    this.#bytes = NO_BYTES;
    if (this.#claim) this.#limits.budget.release(this.#claim, isStored);
  }

  trim(): void {
    if (this.#isTrimmed || this.size * 4 > this.#bytes.length) return;
    this.#isTrimmed = true;
    this.#shrink(this.size * 2);
  }

  onStall(refusal: Refusal): void {
    this.#owner.onBodyRefused(refusal);
  }

  onGranted(): void {
    this.#allocate((this.#claim as Claim).bytes - OVERHEAD_BYTES);
    watchBody(this);
    this.#owner.onRoom();
  }

  onExpired(): void {
    this.#owner.onBodyRefused(OVERLOADED);
  }

  /** A body that is still arriving is judged by its rate instead: see stall-watch.ts. */
  onReclaim(need: Need): boolean {
    return this.#isTaken && need !== 'low' && this.#owner.onReclaim();
  }

  #makeRoom(size: number): boolean {
    const { budget, maxBytes } = this.#limits;
    const claim = this.#claim;
    const isKnown = this.#expected >= size;
    const most = isKnown ? this.#expected : maxBytes;
    const doubled = Math.min(size * 2, most);
    if (!claim) return this.#claimAnew(size, isKnown ? most : doubled);
    if (claim.state === 'waiting') budget.growWaiting(claim, doubled + OVERHEAD_BYTES);
    else if (!budget.tryGrow(claim, doubled + OVERHEAD_BYTES)) {
      // Bodies that wait while they hold a claim could deadlock, so this one asks for all that it may need.
      unwatchBody(this);
      budget.release(claim);
      return this.#claimAnew(size, isKnown || size > USUAL_BYTES ? most : Math.min(USUAL_BYTES, most));
    }
    this.#allocate(doubled);
    return true;
  }

  #claimAnew(size: number, capacity: number): boolean {
    const { budget, account } = this.#limits;
    const owner = this.#owner;
    const sender = budget.sender(account, accountKey(owner.senderKey, capacity));
    const buffered = Math.min(this.#expected || Number.POSITIVE_INFINITY, size + owner.windowBytes) + OVERHEAD_BYTES;
    this.#claim = budget.claim(sender, capacity + OVERHEAD_BYTES, this, buffered);
    if (this.#claim.state === 'over') return false;
    if (this.#claim.state === 'waiting') {
      this.#allocate(size);
      owner.onWait();
      return true;
    }
    this.#allocate(capacity);
    if (size !== this.#expected) watchBody(this);
    return true;
  }

  #shrink(capacity: number): void {
    this.#allocate(capacity);
    this.#limits.budget.resize(this.#claim as Claim, capacity + OVERHEAD_BYTES);
  }

  #allocate(capacity: number): void {
    const old = this.#bytes;
    if (capacity === old.length) return;
    this.#bytes = allocate(capacity);
    if (this.size === 0) return;
    old.copy(this.#bytes, 0, 0, this.size);
    freeNow(old);
  }
}

/** Joins the chunks in a buffer that shares its memory with no other, so that it can be transferred to a thread. */
export function ownedCopy(chunks: readonly Uint8Array[], size: number): Buffer {
  const bytes = Buffer.allocUnsafeSlow(size);
  let at = 0;
  for (const chunk of chunks) {
    bytes.set(chunk, at);
    at += chunk.length;
  }
  return bytes;
}
