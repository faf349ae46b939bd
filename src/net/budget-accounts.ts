// The nodes of a budget's tree: receivers, their senders, and the senders' claims. The rules are in budget.ts.

/**
 * Who waits for memory: only senders that are slow themselves, a sender that is not, or such a sender while the budget
 * is overdrawn as far as it can be.
 */
export type Need = 'low' | 'high' | 'urgent';

/** The request or connection that made a claim. */
export interface ClaimOwner {
  /** The claim has waited, and is held now. */
  onGranted(): void;
  /** The claim has waited too long, and is over. Left out, the claim waits without limit. */
  onExpired?(): void;
  /** The claim is overdue and others wait. Returns true if the owner will release it soon. */
  onReclaim?(need: Need): boolean;
}

export class ReceiverAccount {
  used = 0;
  /** The part of `used` that is in the receiver's own share. The rest is borrowed. */
  inShare = 0;
  /** The memory that its waiting claims hold in sockets and buffers. */
  buffered = 0;
  readonly senders = new Map<number, Sender>();
  /** The senders that have waiting claims: the proven, the slow, and the others. The three lists take turns. */
  readonly waiting = [new Set<Sender>(), new Set<Sender>(), new Set<Sender>()] as const;
  nextList = 0;
  /** The one request that may be larger than the room that is left. */
  oversize: Claim | undefined = undefined;
  /** The one connection that may read on without room, to finish its frame. */
  finishing: Sender | undefined = undefined;

  get waitingSenders(): number {
    return this.waiting[0].size + this.waiting[1].size + this.waiting[2].size;
  }
}

/** A tenant, a connection, or whatever else tells one sender of a receiver from another. */
export class Sender {
  readonly receiver: ReceiverAccount;
  readonly isStream: boolean;
  /** False for a UDP socket, whose data is dropped if it does not fit at once. */
  canWait = true;
  used = 0;
  buffered = 0;
  /** The part of `used` that is an unfinished frame. */
  frameBytes = 0;
  /** How many of its claims are overdue. With any, the sender is slow. */
  overdue = 0;
  /** Whether its last claim was released before it became overdue. */
  isProven = false;
  /** The tick at which it was last granted a claim, or began to wait. */
  activeAt = 0;
  /** Its waiting claims, oldest first. */
  waiting: Set<Claim> | undefined = undefined;
  /** For the user of the budget: the memory that the sender's data has lately needed, for each of its bytes. */
  growth = 1;

  constructor(receiver: ReceiverAccount, isStream: boolean) {
    this.receiver = receiver;
    this.isStream = isStream;
  }

  /** The list of its receiver in which it belongs while it waits. */
  get list(): Set<Sender> {
    return this.receiver.waiting[this.isProven ? 0 : this.overdue > 0 ? 1 : 2];
  }
}

/** Memory that one request or chunk holds, or waits for. */
export class Claim {
  readonly sender: Sender;
  readonly owner: ClaimOwner;
  bytes: number;
  /** A claim that was refused is `over` from the start. */
  state: 'waiting' | 'held' | 'over' = 'over';
  /** While it waits: the memory that it holds even so. */
  buffered = 0;
  /** The tick at which it entered its state. */
  since = 0;
  isInShare = false;
  /** It was granted to a slow sender, so it stays in the share when it is overdue. */
  staysInShare = false;
  isOverdue = false;

  constructor(sender: Sender, bytes: number, owner: ClaimOwner) {
    this.sender = sender;
    this.bytes = bytes;
    this.owner = owner;
  }
}
