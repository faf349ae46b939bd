import { hashText, mix } from '../../../otlp/keys.ts';

/** Enough that, with 300 backends, the one with the most slots has under a tenth more than the mean. */
const SLOTS = 2 ** 19;
/** Up to this many backends, scoring them all costs less than a table look-up that misses the CPU's cache. */
const FEW_BACKENDS = 8;

/**
 * Rendezvous hashing: a key hashes to a slot, and a slot belongs to the backend that scores highest for it. So every
 * replica agrees whatever the order of its list, and a change of one backend moves only that backend's keys.
 */
export class RoutingTable {
  /** Sorted. */
  readonly backends: readonly string[];
  readonly #seeds: Int32Array;
  /** For each slot, its owner's index plus one. It is 0 until the slot is first used. */
  readonly #owners: Uint16Array | undefined;

  constructor(backends: Iterable<string>) {
    this.backends = [...new Set(backends)].sort();
    this.#seeds = Int32Array.from(this.backends, (backend) => hashText(backend));
    this.#owners = this.backends.length > FEW_BACKENDS ? new Uint16Array(SLOTS) : undefined;
  }

  /** Returns an index into `backends`, which must not be empty. */
  ownerOf(hash: number): number {
    const slot = hash & (SLOTS - 1);
    const owners = this.#owners;
    if (!owners) return this.#highestScorer(slot);
    owners[slot] ||= this.#highestScorer(slot) + 1;
    return owners[slot] - 1;
  }

  #highestScorer(slot: number): number {
    const seeds = this.#seeds;
    const spread = mix(slot + 1);
    let best = 0;
    let bestScore = mix(spread ^ seeds[0]);
    for (let i = 1; i < seeds.length; i++) {
      const score = mix(spread ^ seeds[i]);
      if (score > bestScore) {
        best = i;
        bestScore = score;
      }
    }
    return best;
  }
}
