// Stores a request in all of its queues or in none. If one has no room, the request is refused, or waits here if it is
// from a stream or that queue has `block_on_overflow`. A waiting request holds no reservation, and the ingress budget
// bounds how much can wait.
import type { Clock, Timer } from '../../base/clock.ts';
import { Fifo } from '../../base/fifo.ts';
import { isRetryable, type Refusal } from '../../otlp/refusal.ts';
import type { Ack, Admitter, Staged } from './ack.ts';

interface Waiter {
  readonly ack: Ack;
  readonly staged: readonly Staged[];
}

/** No message says that another shard has freed room, so waiting requests are tried again this often. */
const POLL_MS = 20;

export class Admission implements Admitter {
  readonly maxRequestBytes: number;
  readonly #clock: Clock;
  /** By `Ack.order`. Requests with the same order are admitted first in, first out. */
  readonly #waiting = new Map<unknown, Fifo<Waiter>>();
  #poll: Timer | undefined;
  #isPollSoon = false;
  #closedWith: Refusal | undefined;

  constructor(clock: Clock, maxRequestBytes = Number.POSITIVE_INFINITY) {
    this.maxRequestBytes = maxRequestBytes;
    this.#clock = clock;
  }

  admit(ack: Ack, staged: readonly Staged[]): void {
    const waiter = { ack, staged };
    const waiters = this.#waiting.get(ack.order);
    if (waiters) waiters.push(waiter);
    else if (!this.#tryAdmit(waiter)) {
      const started = new Fifo<Waiter>();
      started.push(waiter);
      this.#waiting.set(ack.order, started);
      this.#poll ??= this.#clock.after(POLL_MS, () => this.#retry());
    }
  }

  isWaiting(order: unknown): boolean {
    return this.#waiting.has(order);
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
    for (const [order, waiters] of [...this.#waiting]) {
      const before = waiters.length;
      while (waiters.length > 0 && this.#tryAdmit(waiters.peek() as Waiter)) waiters.shift();
      if (waiters.length < before) this.#waiting.delete(order);
      // Waiters that made progress move to the end of the map, so that the others go first next time.
      if (waiters.length > 0) this.#waiting.set(order, waiters);
    }
    if (this.#waiting.size > 0) this.#poll ??= this.#clock.after(POLL_MS, () => this.#retry());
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
    if (waits && !this.#closedWith) return false;
    for (const { target, batch } of staged) target.refused(batch);
    ack.release(waits ? this.#closedWith : refusal);
    return true;
  }
}
