import { type Refusal, unavailable } from '../../otlp/refusal.ts';
import { NO_BYTES } from '../../otlp/wire.ts';
import type { Budget } from '../budget.ts';
import { unwatchBody, watchBody } from './stall-watch.ts';

/** A sender can declare any length, so at most this much is allocated before the bytes have really come. */
const FIRST_BYTES = 1024 * 1024;

export const OVERLOADED: Refusal = unavailable(
  'the gateway has too many bytes in flight (service::sharding::max_in_flight_mib)',
);

export interface BodyOwner {
  /** Called about once a second while the body arrives too slowly. */
  onStall(): void;
}

/** Gathers a request's body in a buffer of its own, since a transport's chunks cannot be transferred to a shard. */
export class Body {
  size = 0;
  readonly owner: BodyOwner;
  readonly #budget: Budget;
  readonly #expected: number;
  #bytes: Buffer = NO_BYTES;
  #charged = 0;

  /** `expected` is 0 when the length is not known. */
  constructor(budget: Budget, expected: number, owner: BodyOwner) {
    this.owner = owner;
    this.#budget = budget;
    this.#expected = expected;
  }

  /** Returns false when the other admitted bodies have together grown far past the budget. */
  append(chunk: Uint8Array): boolean {
    const size = this.size + chunk.length;
    if (this.size === 0 && size !== this.#expected) watchBody(this);
    if (size > this.#bytes.length) {
      const guess = Math.max(size * 2, this.#expected > 0 ? FIRST_BYTES : 0);
      const larger = Buffer.allocUnsafeSlow(this.#expected >= size ? Math.min(guess, this.#expected) : guess);
      if (this.size > 0) this.#bytes.copy(larger, 0, 0, this.size);
      this.#bytes = larger;
    }
    this.#bytes.set(chunk, this.size);
    this.size = size;
    this.#charged += chunk.length;
    this.#budget.take(chunk.length);
    return this.#budget.used - size <= this.#budget.limit * 1.5;
  }

  take(): Buffer {
    unwatchBody(this);
    const bytes = this.#bytes;
    this.#bytes = NO_BYTES;
    return this.size === 0
      ? Buffer.allocUnsafeSlow(0)
      : this.size === bytes.length
        ? bytes
        : bytes.subarray(0, this.size);
  }

  /** Gives the body's bytes back to the budget. Call it once the request is answered or abandoned. */
  refund(): void {
    unwatchBody(this);
    const charged = this.#charged;
    this.#charged = 0;
    this.#bytes = NO_BYTES;
    this.#budget.give(charged);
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
