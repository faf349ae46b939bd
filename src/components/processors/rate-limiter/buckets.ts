// Token buckets that all shards share. A bucket is one number: the time, in nanoseconds, at which it will be full
// again. A cost is the time that the tokens take to refill, and the debt is the time left until the bucket is full. So
// a charge is one compare-and-swap, and a shard that dies holds no lock.

/** A slot is a tenant's key, then its bucket for records and its bucket for bytes. */
const SLOT_WORDS = 3;
const PROBES = 32;
/** The first slot is shared by the tenants that find no other. */
const OVERFLOW = 0;

/** Allocates twice as many slots as tenants, so that probing nearly always finds a free one. */
export const newBucketMemory = (tenants: number): SharedArrayBuffer =>
  new SharedArrayBuffer((2 * tenants + 1) * SLOT_WORDS * BigInt64Array.BYTES_PER_ELEMENT);

export class TokenBuckets {
  readonly #words: BigInt64Array;
  readonly #slots: number;

  constructor(memory: SharedArrayBuffer) {
    this.#words = new BigInt64Array(memory);
    this.#slots = this.#words.length / SLOT_WORDS - 1;
  }

  /**
   * Returns the index of the tenant's bucket for records. Its bucket for bytes has the next index. A slot whose buckets
   * are both full may be given to another tenant.
   */
  find(key: bigint, now: bigint): number {
    const words = this.#words;
    const home = Number(BigInt.asUintN(32, key));
    const slotAt = (step: number): number => (1 + ((home + step) % this.#slots)) * SLOT_WORDS;
    for (let step = 0; step < PROBES; step++) if (Atomics.load(words, slotAt(step)) === key) return slotAt(step) + 1;
    for (let step = 0; step < PROBES; step++) {
      const slot = slotAt(step);
      const owner = Atomics.load(words, slot);
      if (owner === key) return slot + 1;
      if (Atomics.load(words, slot + 1) > now || Atomics.load(words, slot + 2) > now) continue;
      const found = Atomics.compareExchange(words, slot, owner, key);
      if (found === owner || found === key) return slot + 1;
    }
    return OVERFLOW + 1;
  }

  /**
   * Charges `cost` and returns 0. If the debt would then exceed `allowance`, it charges nothing and returns how long to
   * wait. A full bucket accepts any cost, because a request larger than the burst could otherwise never pass. For
   * the same reason it counts as full if its only debt is `ownDebt`, from the same request's earlier batches.
   */
  take(bucket: number, cost: bigint, allowance: bigint, now: bigint, ownDebt = 0n): bigint {
    for (;;) {
      const paidAt = Atomics.load(this.#words, bucket);
      const debt = paidAt > now ? paidAt - now : 0n;
      if (debt > ownDebt && debt + cost > allowance) return cost > allowance ? debt : debt + cost - allowance;
      if (Atomics.compareExchange(this.#words, bucket, paidAt, now + debt + cost) === paidAt) return 0n;
    }
  }

  refund(bucket: number, cost: bigint): void {
    Atomics.sub(this.#words, bucket, cost);
  }
}
