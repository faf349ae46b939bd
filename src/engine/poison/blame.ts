// Keeps a request that kills or hangs its shard from doing so each time that its sender retries. Requests that are
// already stored are delivery/probation.ts's to catch.
//
// A request's bytes move to the shard and die with it, so the first death leaves only a length. Later requests of that
// length get a fingerprint, and one that collects enough blame is refused for good.
import { LRUCache } from 'lru-cache';
import { crc32c } from '../../base/addon/crc32c.ts';
import { invalid } from '../../otlp/refusal.ts';

export const POISON = invalid(
  'this request made a shard die or hang again and again, so it is refused; send it in smaller parts, or raise service::sharding::heap_limit_mib or heartbeat_timeout',
);

/** The refusal loses the sender's data, so a request that was only the last to arrive needs more deaths against it. */
const BLAME = { inHand: 3, latest: 1, enough: 6 };
/** Long enough for any sender's retries, and short enough for a mended config to get its chance. */
const REMEMBER = { max: 256, ttl: 30 * 60_000 };

export class PoisonWatch {
  readonly #lengths = new LRUCache<number, true>(REMEMBER);
  readonly #blame = new LRUCache<string, number>(REMEMBER);

  /** Undefined for a request that is not under suspicion, which costs nothing. */
  fingerprint(bytes: Uint8Array): string | undefined {
    return this.#lengths.has(bytes.length) ? `${bytes.length} ${crc32c(bytes, 0)}` : undefined;
  }

  isPoison(fingerprint: string | undefined): boolean {
    return fingerprint !== undefined && (this.#blame.get(fingerprint) ?? 0) >= BLAME.enough;
  }

  /** `wasInHand`: the shard was running this request's code when it stopped. */
  blame(length: number, fingerprint: string | undefined, wasInHand: boolean): void {
    this.#lengths.set(length, true);
    if (fingerprint === undefined) return;
    this.#blame.set(fingerprint, (this.#blame.get(fingerprint) ?? 0) + (wasInHand ? BLAME.inHand : BLAME.latest));
  }

  /** A shard has answered it, and lived. */
  acquit(fingerprint: string): void {
    this.#blame.delete(fingerprint);
  }
}
