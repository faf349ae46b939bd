// Limits the memory and the time that one view may take. Two bytes of protobuf can become an object of a hundred, and
// one statement can copy a large resource into every record, so the size of a batch bounds neither.
//
// Code that makes an object or a string for a view calls `spend`, which is an addition and a comparison. Much of what
// is spent becomes garbage at once. So when the sum reaches the limit, the allowance measures what the view really
// holds. It refuses only if that is over the limit, or if the work on a single record is.
import { RefusalError, tooLarge } from '../refusal.ts';
import type { Signal } from '../signal.ts';

/** About what V8 needs for each kind of object, in bytes. */
export const COST = { message: 96, field: 56, map: 128, entry: 96, element: 32 } as const;

/** The objects of a smaller view die in the young generation. */
const HEAVY_BYTES = 2 * 1024 * 1024;

export interface ViewLimits {
  /** For a view's objects and strings. */
  readonly maxBytes: number;
  /** For the work on one view, during which the thread does nothing else. */
  readonly maxMs: number;
  /** Called for the items of a stream that are left out, because a stream's sender cannot be refused. */
  dropped(signal: Signal, items: number, reason: string): void;
  /** Called after work on a view that has left much garbage. */
  wasHeavy(): void;
}

/** Thrown when a view is over its allowance. */
export class OverAllowance extends RefusalError {}

const TOO_MUCH_MEMORY = tooLarge(
  'processing needs too much memory for one record, or for records that must be processed together; send less at ' +
    'once, or raise service::sharding::max_request_memory_mib',
);
const TOO_MUCH_TIME = tooLarge(
  'processing would keep a shard from all other work for too long; send less at once, or raise ' +
    'service::sharding::heartbeat_timeout',
);

export let viewLimits: ViewLimits = { maxBytes: Infinity, maxMs: Infinity, dropped() {}, wasHeavy() {} };

/** Applies to the views that this thread makes from now on. */
export function setViewLimits(limits: ViewLimits): void {
  viewLimits = limits;
}

export interface Measured {
  /** The memory that its objects and strings take. Reading this may walk all of them. */
  readonly heldBytes: number;
}

export class Allowance {
  /** All that was made so far, garbage included. */
  spent = 0;
  /** When `spent` passes this, `check` runs. */
  checkAt: number;
  /** Memory that is held beside what `owner` measures. */
  heldBeside = 0;
  readonly #owner: Measured;
  readonly #recordsPerClockRead: number;
  #maxBytes: number;
  #spentBeforeRecord = 0;
  /** It is thrown again until `forgive`, so a component that catches it cannot go on by mistake. */
  #error: OverAllowance | undefined = undefined;
  /** The cause is not one record, so leaving one out does not help. */
  #isUsedUp = false;
  #recordsUntilClockRead = 0;
  #clockReadAt = 0;
  #workedMs = 0;
  #longestMs = 0;

  constructor(owner: Measured, recordsPerClockRead: number, maxBytes = viewLimits.maxBytes) {
    this.#owner = owner;
    this.#recordsPerClockRead = recordsPerClockRead;
    this.#maxBytes = this.checkAt = maxBytes;
  }

  /** Makes `spend` charge this allowance. Give the result to `leave`. */
  enter(): Allowance {
    if (this.#isUsedUp) {
      // This happens only for a stream. Its remaining records need a little more allowance to pass the next processor.
      this.#maxBytes += viewLimits.maxBytes / 4;
      this.#workedMs = 0;
      this.#isUsedUp = false;
    }
    this.forgive();
    this.#clockReadAt = Date.now();
    const outer = active;
    active = this;
    return outer;
  }

  leave(outer: Allowance): void {
    active = outer;
    if (this.spent > HEAVY_BYTES) viewLimits.wasHeavy();
  }

  beginRecord(): void {
    this.throwIfOver();
    this.#spentBeforeRecord = this.spent;
    if (--this.#recordsUntilClockRead < 0) this.#readClock();
  }

  /** Throws if the record that has just ended was a heavy one, and leaves too little for the records after it. */
  endRecord(): void {
    this.throwIfOver();
    if (this.spent - this.#spentBeforeRecord > this.#maxBytes / 8 && this.#held > this.#maxBytes * 0.75)
      throw new OverAllowance(TOO_MUCH_MEMORY);
  }

  throwIfOver(): void {
    if (this.#error) throw this.#error;
  }

  /** Lets the work go on, after the record that was over the allowance has been left out. */
  forgive(): void {
    if (!this.#isUsedUp) this.#error = undefined;
    this.#spentBeforeRecord = this.spent;
  }

  check(): void {
    this.throwIfOver();
    const ofRecord = this.spent - this.#spentBeforeRecord;
    const held = ofRecord > this.#maxBytes ? 0 : this.#held;
    const room = this.#maxBytes - Math.max(held, ofRecord);
    if (room < 0) this.#fail(new OverAllowance(TOO_MUCH_MEMORY), held - ofRecord > this.#maxBytes * 0.875);
    // The least step keeps a view that is nearly full from being measured for every record.
    this.checkAt = this.spent + Math.max(room, this.#maxBytes / 16);
  }

  get #held(): number {
    return this.#owner.heldBytes + this.heldBeside;
  }

  #readClock(): void {
    const now = Date.now();
    const elapsedMs = Math.max(0, now - this.#clockReadAt);
    this.#recordsUntilClockRead = this.#recordsPerClockRead - 1;
    this.#clockReadAt = now;
    this.#workedMs += elapsedMs;
    // The longest step does not count, since the process may have been paused, or the clock set forward.
    this.#longestMs = Math.max(this.#longestMs, elapsedMs);
    if (this.#workedMs - this.#longestMs > viewLimits.maxMs) this.#fail(new OverAllowance(TOO_MUCH_TIME), true);
  }

  #fail(error: OverAllowance, isUsedUp: boolean): never {
    this.#error = error;
    this.#isUsedUp = isUsedUp;
    this.checkAt = 0;
    throw error;
  }
}

const UNLIMITED = new Allowance({ heldBytes: 0 }, 0, Infinity);
/** Outside the work on a view, nothing is limited. */
let active = UNLIMITED;

/** Runs `action` outside any allowance, as is needed to clean up after one is used up. */
export function unspent<T>(action: () => T): T {
  const outer = UNLIMITED.enter();
  try {
    return action();
  } finally {
    active = outer;
  }
}

/** Call it before making objects or strings of this size from a sender's data. Throws OverAllowance. */
export function spend(bytes: number): void {
  const allowance = active;
  allowance.spent += bytes;
  if (allowance.spent > allowance.checkAt) allowance.check();
}

/** Makes what is spent from here on count as the work on another record, such as the next point of a metric. */
export function nextRecord(): void {
  if (active !== UNLIMITED) active.beginRecord();
}

/** Shorter text cannot make enough objects to matter, so it is not searched. */
const SHORT_TEXT = 16 * 1024;

/** Spends `cost` for each `separator` in the text, before a parser makes that many objects of it. */
export function spendForEach(text: string, separator: string, cost: number): void {
  if (text.length < SHORT_TEXT || separator === '') return;
  for (let at = text.indexOf(separator); at >= 0; at = text.indexOf(separator, at + separator.length)) spend(cost);
}

/** `spend`, for memory that lasts as long as the view but is not a part of it. */
export function hold(bytes: number): void {
  active.heldBeside += bytes;
  spend(bytes);
}
