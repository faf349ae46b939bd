// Divides a limited amount of memory among receivers, and among the senders of each, so that none can starve another.
//
//   Common part   Three quarters of the limit. Anyone may borrow what is idle.
//   Shares        The last quarter, split evenly among the receivers. A share is for senders that hold little.
//   Overdraft     A claim that is held for a second is overdue. It moves from the share to the common part, even if
//                 that is full, so that stuck senders do not keep the share from healthy ones. Each receiver may also
//                 overdraw for one large request, and for one connection that must finish a frame.
//
// A claim that does not fit waits, and senders take turns. While one waits, the largest holders of overdue claims are
// asked to give them up. The budget has no clock: its user calls `tick`. Only `tick` costs more with more senders.
import { Claim, type ClaimOwner, type Need, ReceiverAccount, Sender } from './budget-accounts.ts';

export const TICK_MS = 250;
const OVERDUE_TICKS = 4;
/** A sender's claims expire once it has been granted nothing for this long. Most senders time out after 5 or 10 s. */
const WAIT_TICKS = 16;
/** A sender that holds nothing is forgotten after this long, or within seconds if its receiver has too many. */
const IDLE_TICKS = 240;
const MAX_SENDERS = 10_000;
const MAX_PROVEN_SENDERS = 50_000;
/** After a release and at a tick, this many senders of one list may fail to fit before the rest are left for later. */
const MAX_MISSES = 4;
const MAX_TICK_MISSES = 512;
const SHORT_FRAME_BYTES = 32 * 1024;
/** With less than this left of the overdraft, a connection's next read may not fit into it. */
const NEARLY_BYTES = 128 * 1024;

/** Fractions of the limit. */
const COMMON = 3 / 4;
const SHARES = 1 / 4;
/** What the streams of one receiver may borrow, since their data cannot be refused once it is read. */
const STREAMS = 1 / 2;
/** How far the common part may be overdrawn by overdue claims, and before a large request is granted. */
const OVERDRAFT = 7 / 4;
const BEFORE_OVERSIZE = 3 / 2;
const BUFFERED = 1 / 2;

type Place = 'common' | 'share' | 'oversize';

/** For the budgets of several threads that have a limit together. */
export interface SharedLimit {
  publish(used: number): void;
  /** Whether this budget may overdraw by `bytes`. If not, `retry` is called when it is worth asking again. */
  tryAdd(used: number, bytes: number, retry: () => void): boolean;
}

export class Budget {
  readonly limit: number;
  /** How many receivers have a share. */
  receiverCount = 1;
  readonly #shared: SharedLimit | undefined;
  readonly #overdraft: number;
  readonly #retry = (): void => this.wake();
  readonly #receivers = new Map<string, ReceiverAccount>();
  readonly #waitingReceivers = new Set<ReceiverAccount>();
  /** The held claims, oldest first. */
  readonly #recent = new Set<Claim>();
  readonly #overdue = new Set<Claim>();
  #used = 0;
  #common = 0;
  #buffered = 0;
  #now = 0;
  #isWaking = false;

  constructor(limit: number, shared?: SharedLimit, overdraft = OVERDRAFT) {
    this.#overdraft = overdraft;
    this.limit = limit;
    this.#shared = shared;
  }

  /** The bytes of all held claims. Granting never takes it past twice the limit plus the largest claim. */
  get used(): number {
    return this.#used;
  }

  /** The memory that waiting claims hold. Queueing a claim never takes it past three quarters of the limit. */
  get buffered(): number {
    return this.#buffered;
  }

  get hasWaiters(): boolean {
    return this.#waitingReceivers.size > 0;
  }

  receiver(id: string): ReceiverAccount {
    let receiver = this.#receivers.get(id);
    if (!receiver) {
      receiver = new ReceiverAccount();
      this.#receivers.set(id, receiver);
    }
    return receiver;
  }

  /** Look a sender up again for each claim, since an idle one is forgotten. */
  sender(receiver: ReceiverAccount, key: number, isStream = false): Sender {
    let sender = receiver.senders.get(key);
    if (!sender) {
      sender = new Sender(receiver, isStream);
      receiver.senders.set(key, sender);
    }
    sender.activeAt = sender.waiting ? sender.activeAt : this.#now;
    return sender;
  }

  hasRoom(sender: Sender, bytes: number): boolean {
    return !sender.waiting && this.#placeFor(sender, bytes) !== undefined;
  }

  /**
   * The claim is held at once, or waits, or is over because waiting would cost too much. `buffered` is the memory that
   * it holds while it waits. The owner is never called during this call.
   */
  claim(sender: Sender, bytes: number, owner: ClaimOwner, buffered = 0): Claim {
    const claim = new Claim(sender, bytes, owner);
    const place = sender.waiting ? undefined : this.#placeFor(sender, bytes);
    if (place) this.#hold(claim, place);
    else if (this.#mayBuffer(sender, buffered)) this.#queue(claim, buffered);
    return claim;
  }

  /** Charges memory that is in use already, whether it fits or not. */
  take(sender: Sender, bytes: number, owner: ClaimOwner): Claim {
    const claim = new Claim(sender, bytes, owner);
    this.#hold(claim, this.#placeFor(sender, bytes) === 'share' ? 'share' : 'common');
    return claim;
  }

  /** Changes a held claim, whether it fits or not. */
  resize(claim: Claim, bytes: number): void {
    const more = bytes - claim.bytes;
    claim.bytes = bytes;
    this.#add(claim, more);
    const { receiver } = claim.sender;
    if (more < 0) this.wake();
    else if (claim.isInShare && receiver.inShare > this.#share) this.#moveToCommon(claim);
  }

  /** Grows a held claim if the common part has room. */
  tryGrow(claim: Claim, bytes: number): boolean {
    const fits = !claim.isInShare && this.#common + bytes - claim.bytes <= this.limit * COMMON;
    if (fits) this.resize(claim, bytes);
    return fits;
  }

  /** For a waiting claim whose data has gone on arriving: it now holds, and so asks for, at least `bytes`. */
  growWaiting(claim: Claim, bytes: number): void {
    claim.bytes = Math.max(claim.bytes, bytes);
    if (bytes > claim.buffered) this.#rebuffer(claim, bytes);
  }

  #rebuffer(claim: Claim, buffered: number): void {
    const more = buffered - claim.buffered;
    claim.buffered = buffered;
    claim.sender.buffered += more;
    claim.sender.receiver.buffered += more;
    this.#buffered += more;
  }

  /** Ends a claim in any state. `isDone` says that its data was dealt with, which proves a sender that was in time. */
  release(claim: Claim, isDone = false): void {
    const { sender, state } = claim;
    if (state === 'waiting') this.#dequeue(claim);
    claim.state = 'over';
    if (state === 'held') {
      this.#add(claim, -claim.bytes);
      (claim.isOverdue ? this.#overdue : this.#recent).delete(claim);
      if (claim.isOverdue) sender.overdue--;
      else if (isDone && sender.overdue === 0) sender.isProven = true;
      if (sender.receiver.oversize === claim) sender.receiver.oversize = undefined;
    }
    this.wake();
  }

  /** The connection has finished its frame, or has nothing to read. Another may now read on without room. */
  frameEnded(sender: Sender): void {
    if (sender.receiver.finishing !== sender) return;
    sender.receiver.finishing = undefined;
    this.#chooseFinishing(sender.receiver);
  }

  /** Grants the waiting claims that fit. */
  wake(maxMisses = MAX_MISSES): void {
    if (this.#isWaking || this.#waitingReceivers.size === 0) return;
    this.#isWaking = true;
    try {
      // A receiver that was served goes to the end of the set, where this loop comes to it again.
      for (const receiver of this.#waitingReceivers) {
        const first = receiver.nextList;
        receiver.nextList = (first + 1) % 3;
        let isServed = false;
        for (let step = 0; step < 3 && !isServed; step++)
          isServed = this.#grantOne(receiver.waiting[(first + step) % 3], maxMisses);
        if (isServed && this.#waitingReceivers.delete(receiver)) this.#waitingReceivers.add(receiver);
      }
    } finally {
      this.#isWaking = false;
    }
  }

  /** Call it every `TICK_MS`. Ticks are counted and not timed, so that a pause of this thread is blamed on no one. */
  tick(): void {
    this.#now++;
    this.#markOverdue();
    this.wake(MAX_TICK_MISSES);
    for (const receiver of [...this.#waitingReceivers]) {
      this.#chooseFinishing(receiver);
      for (const sender of waitersOf(receiver)) this.#expire(sender);
    }
    if (this.#now % OVERDUE_TICKS !== 0) return;
    if (this.hasWaiters) this.#reclaim();
    for (const { senders } of this.#receivers.values()) {
      for (const [key, sender] of senders) {
        const isCrowded = senders.size > (sender.isProven ? MAX_PROVEN_SENDERS : MAX_SENDERS);
        const isOld = this.#now - sender.activeAt > (isCrowded ? OVERDUE_TICKS : IDLE_TICKS);
        if (isOld && sender.used === 0 && !sender.waiting) senders.delete(key);
      }
    }
  }

  get #share(): number {
    return (this.limit * SHARES) / this.receiverCount;
  }

  #placeFor(sender: Sender, bytes: number): Place | undefined {
    const { receiver, used } = sender;
    const { limit } = this;
    const borrowed = receiver.used - receiver.inShare;
    if (this.#common + bytes <= limit * COMMON && (!sender.isStream || borrowed + bytes <= limit * STREAMS))
      return 'common';
    if (receiver.finishing === sender) return 'common';
    const share = this.#share;
    // Slow and unproven senders leave part of the share to the proven ones.
    const part = sender.overdue > 0 ? 1 / 2 : sender.isProven ? 1 : 3 / 4;
    const holdsLittle = used === 0 || ((sender.isProven || sender.overdue > 0) && used + bytes <= share / 2);
    // A UDP socket stands for all who send to it, and cannot keep a burst until it has proven itself.
    const mayUseShare = holdsLittle || !sender.canWait;
    // What a stream reads stays as a frame when its claim has ended, so the share alone would not bound it.
    const ceiling = limit * (this.#overdraft + (sender.isProven ? SHARES : 0));
    const isExhausted = sender.isStream && borrowed > limit * STREAMS && this.#common >= ceiling;
    const growsFrame = sender.frameBytes > SHORT_FRAME_BYTES && receiver.used + bytes > share;
    if (mayUseShare && !isExhausted && !growsFrame && receiver.inShare + bytes <= share * part) return 'share';
    const isLarge = bytes > share / 4 && used <= share && !growsFrame;
    const mayOverdraw = isLarge && !receiver.oversize && this.#common <= limit * BEFORE_OVERSIZE;
    return mayOverdraw && (this.#shared?.tryAdd(this.#used, bytes, this.#retry) ?? true) ? 'oversize' : undefined;
  }

  /** A sender leaves a quarter of the free space to others. One claim of each may also use its receiver's share. */
  #mayBuffer(sender: Sender, bytes: number): boolean {
    const left = this.limit * BUFFERED - (this.#buffered - sender.buffered);
    if (bytes === 0 || sender.buffered + bytes <= (left * 3) / 4) return true;
    return !sender.waiting && sender.receiver.buffered + bytes <= this.#share;
  }

  #hold(claim: Claim, place: Place): void {
    const { sender } = claim;
    claim.state = 'held';
    claim.since = sender.activeAt = this.#now;
    claim.isInShare = place === 'share';
    claim.staysInShare = sender.overdue > 0;
    if (place === 'oversize') sender.receiver.oversize = claim;
    this.#recent.add(claim);
    this.#add(claim, claim.bytes);
  }

  #add({ sender, isInShare }: Claim, bytes: number): void {
    this.#used += bytes;
    sender.used += bytes;
    sender.receiver.used += bytes;
    if (isInShare) sender.receiver.inShare += bytes;
    else this.#common += bytes;
    this.#shared?.publish(this.#used);
  }

  #moveToCommon(claim: Claim): void {
    claim.isInShare = false;
    claim.sender.receiver.inShare -= claim.bytes;
    this.#common += claim.bytes;
  }

  #queue(claim: Claim, buffered: number): void {
    const { sender } = claim;
    claim.state = 'waiting';
    claim.since = this.#now;
    this.#rebuffer(claim, buffered);
    if (!sender.waiting) {
      sender.waiting = new Set();
      sender.activeAt = this.#now;
      sender.list.add(sender);
      this.#waitingReceivers.add(sender.receiver);
    }
    sender.waiting.add(claim);
  }

  #dequeue(claim: Claim): void {
    const { sender } = claim;
    this.#rebuffer(claim, 0);
    sender.waiting?.delete(claim);
    if (sender.waiting?.size) return;
    sender.waiting = undefined;
    for (const list of sender.receiver.waiting) list.delete(sender);
    if (sender.receiver.waitingSenders === 0) this.#waitingReceivers.delete(sender.receiver);
  }

  /** Grants the oldest claim of the first sender for which there is room. Each sender that is tried goes last. */
  #grantOne(senders: Set<Sender>, maxMisses: number): boolean {
    let tries = Math.min(senders.size, maxMisses);
    for (const sender of senders) {
      if (tries-- === 0) break;
      senders.delete(sender);
      sender.list.add(sender);
      if (this.#grantTo(sender)) return true;
    }
    return false;
  }

  #grantTo(sender: Sender): boolean {
    const [claim] = sender.waiting as Set<Claim>;
    const place = this.#placeFor(sender, claim.bytes);
    if (!place) return false;
    this.#dequeue(claim);
    this.#hold(claim, place);
    claim.owner.onGranted();
    return true;
  }

  /** If all connections were paused within a frame, none would ever free its memory. So the largest frame goes on. */
  #chooseFinishing(receiver: ReceiverAccount): void {
    if (receiver.finishing) return;
    let largest: Sender | undefined;
    for (const sender of waitersOf(receiver))
      if (sender.used === sender.frameBytes && sender.frameBytes > (largest?.frameBytes ?? 0)) largest = sender;
    receiver.finishing = largest;
    if (largest) this.#grantTo(largest);
  }

  #markOverdue(): void {
    for (const claim of this.#recent) {
      if (this.#now - claim.since <= OVERDUE_TICKS) break;
      this.#recent.delete(claim);
      this.#overdue.add(claim);
      claim.isOverdue = true;
      claim.sender.overdue++;
      claim.sender.isProven = false;
    }
    for (const claim of this.#overdue) {
      const { receiver } = claim.sender;
      if (claim.isInShare && !claim.staysInShare && this.#common + claim.bytes <= this.limit * this.#overdraft)
        this.#moveToCommon(claim);
      if (receiver.oversize === claim && this.#common <= this.limit) receiver.oversize = undefined;
    }
  }

  #expire(sender: Sender): void {
    if (this.#now - sender.activeAt <= WAIT_TICKS) return;
    for (const claim of sender.waiting ?? []) {
      if (!claim.owner.onExpired || this.#now - claim.since <= WAIT_TICKS) break;
      this.release(claim);
      claim.owner.onExpired();
    }
  }

  /** Asks for overdue claims, those of the largest senders first, until half of the common part would be free. */
  #reclaim(): void {
    const isHealthyWaiting = [...this.#waitingReceivers].flatMap(waitersOf).some(({ overdue }) => overdue === 0);
    const isExhausted = this.#common >= this.limit * this.#overdraft - NEARLY_BYTES;
    const need: Need = !isHealthyWaiting ? 'low' : isExhausted ? 'urgent' : 'high';
    let excess = Math.max(1, this.#common - (this.limit * COMMON) / 2);
    for (const claim of [...this.#overdue].sort((a, b) => b.sender.used - a.sender.used || b.since - a.since)) {
      const { bytes } = claim;
      if (claim.state === 'held' && claim.owner.onReclaim?.(need)) excess -= bytes;
      if (excess <= 0) return;
    }
  }
}

const waitersOf = ({ waiting }: ReceiverAccount): Sender[] => [...waiting[0], ...waiting[1], ...waiting[2]];
