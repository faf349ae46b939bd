// Stores a request in all of its queues or in none. If one has no room, the request is refused, or waits here if it is
// from a stream or that queue has `block_on_overflow`. A waiting request holds no reservation, and the ingress budget
// bounds how much can wait.
import type { Clock, Timer } from '../../base/clock.ts';
import { Fifo } from '../../base/fifo.ts';
import { isRetryable, type Refusal } from '../../otlp/refusal.ts';
import type { Ack, AdmissionTarget, Admitter, Staged } from './ack.ts';

interface Waiter {
  readonly ack: Ack;
  readonly staged: readonly Staged[];
}

/** The acknowledgements of one order that wait. They are admitted first in, first out. */
interface Line {
  readonly order: unknown;
  readonly waiters: Fifo<Waiter>;
  /** The target that had no room for the first of them, or undefined if a component wants it to wait. */
  blocker: AdmissionTarget | undefined;
}

/** No message says that another shard has freed room, so waiting requests are tried again this often. */
const POLL_MS = 20;
/** In one round, this many lines may find no room at one target. The others are tried in the next rounds. */
const MAX_MISSES = 32;

export class Admission implements Admitter {
  readonly maxRequestBytes: number;
  readonly #clock: Clock;
  /** By `Ack.order`. */
  readonly #waiting = new Map<unknown, Line>();
  /** The same lines by their blocker, so that thousands at one full queue do not delay a line at another. */
  readonly #byBlocker = new Map<AdmissionTarget | undefined, Set<Line>>();
  /** The blocker that `#tryAdmit` met last. */
  #blocker: AdmissionTarget | undefined;
  #poll: Timer | undefined;
  #isPollSoon = false;
  #closedWith: Refusal | undefined;

  constructor(clock: Clock, maxRequestBytes = Number.POSITIVE_INFINITY) {
    this.maxRequestBytes = maxRequestBytes;
    this.#clock = clock;
  }

  admit(ack: Ack, staged: readonly Staged[]): void {
    const waiter = { ack, staged };
    const line = this.#waiting.get(ack.order);
    if (line) line.waiters.push(waiter);
    else if (!this.#tryAdmit(waiter)) {
      const started: Line = { order: ack.order, waiters: new Fifo(), blocker: undefined };
      started.waiters.push(waiter);
      this.#waiting.set(ack.order, started);
      this.#file(started, this.#blocker);
      this.#poll ??= this.#clock.after(POLL_MS, () => this.#retry());
    }
  }

  isWaiting(order: unknown): boolean {
    return this.#waiting.has(order);
  }

  /** Refuses a request at once if it is waiting for room, and returns whether it was. */
  refuseIfWaiting(ack: Ack, refusal: Refusal): boolean {
    const line = this.#waiting.get(ack.order);
    if (line?.waiters.peek()?.ack !== ack) return false;
    ack.fail(refusal);
    this.#advance(line);
    return true;
  }

  roomFreed(): void {
    if (this.#waiting.size === 0 || this.#isPollSoon) return;
    this.#isPollSoon = true;
    this.#poll?.cancel();
    this.#poll = this.#clock.after(0, () => this.#retry());
  }

  /**
   * Ends all waiting, for a shutdown. Requests are refused. Streams cannot send again, so their data is stored past the
   * limit.
   */
  close(refusal: Refusal): void {
    this.#closedWith = refusal;
    this.#poll?.cancel();
    this.#retry();
  }

  #retry(): void {
    this.#poll = undefined;
    this.#isPollSoon = false;
    for (const lines of [...this.#byBlocker.values()]) {
      let misses = this.#closedWith ? Number.POSITIVE_INFINITY : MAX_MISSES;
      let left = lines.size;
      for (const line of lines) {
        if (left-- === 0 || misses === 0) break;
        if (!this.#advance(line)) misses--;
      }
    }
    if (this.#waiting.size > 0) this.#poll ??= this.#clock.after(POLL_MS, () => this.#retry());
  }

  /** Admits what it can of a line, and returns whether that was anything. */
  #advance(line: Line): boolean {
    const { waiters } = line;
    const before = waiters.length;
    while (waiters.length > 0 && this.#tryAdmit(waiters.peek() as Waiter)) waiters.shift();
    const hasAdvanced = waiters.length < before;
    const lines = this.#byBlocker.get(line.blocker) as Set<Line>;
    // A line that made progress moves to the end, so that the others go first next time. So does one that missed, if
    // a round cannot try them all.
    if (!hasAdvanced && this.#blocker === line.blocker && lines.size <= MAX_MISSES) return false;
    lines.delete(line);
    if (lines.size === 0) this.#byBlocker.delete(line.blocker);
    if (waiters.length > 0) this.#file(line, this.#blocker);
    else this.#waiting.delete(line.order);
    return hasAdvanced;
  }

  #file(line: Line, blocker: AdmissionTarget | undefined): void {
    line.blocker = blocker;
    this.#byBlocker.set(blocker, (this.#byBlocker.get(blocker) ?? new Set<Line>()).add(line));
  }

  /** Stores or refuses the request. Returns false if it must wait instead. */
  #tryAdmit({ ack, staged }: Waiter): boolean {
    if (this.#closedWith && ack.pressure === 'wait') ack.pressure = 'force';
    let refusal = ack.refusal ?? ack.reasonToWait;
    let reserved = 0;
    while (!refusal && reserved < staged.length) {
      refusal = staged[reserved].target.reserve(staged[reserved].batch);
      if (!refusal) reserved++;
    }
    if (!refusal) {
      for (const { target, batch } of staged) target.write(batch);
      ack.release();
      return true;
    }
    for (const { target, batch } of staged.slice(0, reserved)) target.unreserve(batch);
    const waits = !ack.refusal && isRetryable(refusal) && (ack.pressure === 'wait' || staged[reserved].target.blocks);
    this.#blocker = ack.reasonToWait ? undefined : staged[reserved]?.target;
    if (waits && !this.#closedWith) return false;
    for (const { target, batch } of staged) target.refused(batch);
    ack.release(waits ? this.#closedWith : refusal);
    return true;
  }
}
