import { type Refusal, tooLarge, unavailable } from '../../otlp/refusal.ts';
import { NO_BYTES } from '../../otlp/wire.ts';
import type { Budget } from '../budget.ts';
import { unwatch, watch } from './stall-watch.ts';

/** A declared length is only a claim, so memory beyond this is given as the bytes come. */
const FIRST_BYTES = 1024 * 1024;

export const OVERLOADED: Refusal = unavailable(
  'the gateway has too many bytes in flight (service::sharding::max_in_flight_mib)',
);

export const bodyTooLarge = (limit: number, setting: string): Refusal =>
  tooLarge(`the request is larger than the limit of ${limit} bytes (${setting})`);

/** Gathers a request's body in memory of its own, which can move to a shard. A transport's chunks cannot. */
export class Body {
  size = 0;
  readonly stalled: () => void;
  readonly #budget: Budget;
  readonly #expected: number;
  #bytes: Buffer = NO_BYTES;
  #charged = 0;

  /** `expected` is 0 when the length is not known. */
  constructor(budget: Budget, expected: number, stalled: () => void) {
    this.stalled = stalled;
    this.#budget = budget;
    this.#expected = expected;
  }

  /** False when the bodies that were let in have together grown far past the budget. */
  append(chunk: Uint8Array): boolean {
    const size = this.size + chunk.length;
    if (this.size === 0 && size !== this.#expected) watch(this);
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
    unwatch(this);
    const bytes = this.#bytes;
    this.#bytes = NO_BYTES;
    return this.size === 0
      ? Buffer.allocUnsafeSlow(0)
      : this.size === bytes.length
        ? bytes
        : bytes.subarray(0, this.size);
  }

  /** Once the request is answered or abandoned. */
  release(): void {
    unwatch(this);
    const charged = this.#charged;
    this.#charged = 0;
    this.#bytes = NO_BYTES;
    this.#budget.give(charged);
  }
}

/** The chunks in one buffer that owns its memory. */
export function ownedCopy(chunks: readonly Uint8Array[], size: number): Buffer {
  const bytes = Buffer.allocUnsafeSlow(size);
  let at = 0;
  for (const chunk of chunks) {
    bytes.set(chunk, at);
    at += chunk.length;
  }
  return bytes;
}
