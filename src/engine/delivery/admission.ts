import type { Clock, Timer } from '../../base/clock.ts';
import { Fifo } from '../../base/fifo.ts';
import { isRetryable, type Refusal } from '../../otlp/refusal.ts';
import type { Ack, Admitter, Staged } from './ack.ts';

interface Waiter {
  readonly ack: Ack;
  readonly staged: readonly Staged[];
}

/** Room freed by another shard sends no message, so waiters look again this often. */
const POLL_MS = 20;

/**
 * Reserves room in all of a request's targets or in none, and holds no reservation while it waits.
 * What waits here is bounded by the ingress budget.
 */
export class Admission implements Admitter {
  readonly #clock: Clock;
  readonly #lines = new Map<unknown, Fifo<Waiter>>();
  #poll: Timer | undefined;
  #isPollSoon = false;
  #closedWith: Refusal | undefined;

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  admit(ack: Ack, staged: readonly Staged[]): void {
    const waiter = { ack, staged };
    const line = this.#lines.get(ack.order);
    if (line) line.push(waiter);
    else if (!this.#tryAdmit(waiter)) {
      const started = new Fifo<Waiter>();
      started.push(waiter);
      this.#lines.set(ack.order, started);
      this.#poll ??= this.#clock.after(POLL_MS, () => this.#retry());
    }
  }

  isWaiting(order: unknown): boolean {
    return this.#lines.has(order);
  }

  roomFreed(): void {
    if (this.#lines.size === 0 || this.#isPollSoon) return;
    this.#isPollSoon = true;
    this.#poll?.cancel();
    this.#poll = this.#clock.after(0, () => this.#retry());
  }

  /** From now on nothing waits: streams, which cannot send again, go in past the limit, and requests are refused. */
  close(refusal: Refusal): void {
    this.#closedWith = refusal;
    this.#poll?.cancel();
    this.#retry();
  }

  #retry(): void {
    this.#poll = undefined;
    this.#isPollSoon = false;
    for (const [order, line] of [...this.#lines]) {
      const before = line.length;
      while (line.length > 0 && this.#tryAdmit(line.peek() as Waiter)) line.shift();
      if (line.length < before) this.#lines.delete(order);
      // A line that got its turn goes to the back.
      if (line.length > 0) this.#lines.set(order, line);
    }
    if (this.#lines.size > 0) this.#poll ??= this.#clock.after(POLL_MS, () => this.#retry());
  }

  /** False when it has to wait. */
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
