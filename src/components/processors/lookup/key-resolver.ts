// Resolves the keys of batches through a source. It caches results, makes one look-up for a key however many batches
// need it, and limits how many look-ups are in flight.
import { LRUCache } from 'lru-cache';
import { messageOf } from '../../../base/errors.ts';
import type { Counter } from '../../../base/telemetry/metrics.ts';
import { copyOfText } from '../../../base/text.ts';
import type { Context } from '../../../contract/runtime.ts';
import { heldBy, type Value } from '../../../otlp/view/value.ts';
import type { LookupSource } from './source.ts';
import type { CacheConfig } from './sources/definitions.ts';

export type LookupResult = Value | undefined;

/** The cache may hold its `size` times this many bytes, so it keeps fewer keys if they or their values are long. */
const CACHE_BYTES_PER_KEY = 1024;
const MIN_CACHE_BYTES = 1024 * 1024;
const ENTRY_BYTES = 128;

export interface ResolverLimits {
  readonly cache: Omit<CacheConfig, 'enabled'> | undefined;
  readonly concurrency: number;
}

/** One batch's results by key, and the time at which the batch stops waiting for more. */
export interface BatchLookups {
  readonly results: Map<string, LookupResult>;
  readonly deadline: number;
}

interface PendingLookup {
  isStarted: boolean;
  readonly listeners: Set<(value: LookupResult) => void>;
}

export class KeyResolver {
  readonly #source: LookupSource;
  readonly #limits: ResolverLimits;
  readonly #context: Context;
  readonly #cache: LRUCache<string, { value: LookupResult; expiresAt: number }> | undefined;
  readonly #pending = new Map<string, PendingLookup>();
  /** The keys that wait for the concurrency limit, oldest first. A key is removed when no batch needs it any more. */
  readonly #queued = new Set<string>();
  #inFlight = 0;
  /** For each waiting batch, a function that lets it continue without its missing results. */
  readonly #timeOuts = new Set<() => void>();
  #isStopped = false;
  readonly #counts: Record<'found' | 'not_found' | 'failed' | 'timed_out' | 'cached', Counter>;

  constructor(source: LookupSource, limits: ResolverLimits, context: Context) {
    this.#source = source;
    this.#limits = limits;
    this.#context = context;
    this.#cache =
      limits.cache &&
      new LRUCache({
        max: limits.cache.size,
        maxSize: Math.max(limits.cache.size * CACHE_BYTES_PER_KEY, MIN_CACHE_BYTES),
        sizeCalculation: ({ value }, key) => ENTRY_BYTES + 2 * key.length + heldBy(value),
      });
    const counter = (result: string): Counter =>
      context.metrics.counter('sluice_lookup_keys', { processor: context.id, result });
    this.#counts = {
      found: counter('found'),
      not_found: counter('not_found'),
      failed: counter('failed'),
      timed_out: counter('timed_out'),
      cached: counter('cached'),
    };
  }

  clearCache(): void {
    this.#cache?.clear();
  }

  /** Lets all waiting batches continue, and starts no more look-ups. */
  stop(): void {
    this.#isStopped = true;
    for (const timeOut of this.#timeOuts) timeOut();
  }

  /** Puts each key's result in `results`. It returns a promise only if it has to wait for the source. */
  resolve(keys: Iterable<string>, { results, deadline }: BatchLookups): Promise<void> | undefined {
    const { clock, log } = this.#context;
    const now = clock.now();
    const unresolved = new Map<string, (value: LookupResult) => void>();
    let finish = (): void => {};
    for (const key of keys) {
      if (results.has(key)) continue;
      const cached = this.#cache?.get(key);
      const isFresh = cached !== undefined && cached.expiresAt > now;
      results.set(key, isFresh ? cached.value : undefined);
      if (isFresh) this.#counts.cached.value++;
      else if (this.#isStopped) this.#counts.timed_out.value++;
      else {
        const listener = (value: LookupResult): void => {
          results.set(key, value);
          if (unresolved.delete(key) && unresolved.size === 0) finish();
        };
        unresolved.set(key, listener);
        this.#subscribe(key, listener);
      }
    }
    if (unresolved.size === 0) return undefined;
    return new Promise((resolve) => {
      const timeOut = (): void => {
        for (const [key, listener] of unresolved) this.#unsubscribe(key, listener);
        this.#counts.timed_out.value += unresolved.size;
        log.warn('Look-ups timed out, so their records go on without them', { keys: unresolved.size });
        finish();
      };
      const timer = clock.after(deadline - now, timeOut);
      this.#timeOuts.add(timeOut);
      finish = () => {
        this.#timeOuts.delete(timeOut);
        timer.cancel();
        resolve();
      };
    });
  }

  #subscribe(key: string, listener: (value: LookupResult) => void): void {
    const known = this.#pending.get(key);
    if (known) known.listeners.add(listener);
    else {
      this.#pending.set(key, { isStarted: false, listeners: new Set([listener]) });
      if (this.#inFlight < this.#limits.concurrency) this.#start(key);
      else this.#queued.add(key);
    }
  }

  #unsubscribe(key: string, listener: (value: LookupResult) => void): void {
    const pending = this.#pending.get(key) as PendingLookup;
    pending.listeners.delete(listener);
    if (pending.isStarted || pending.listeners.size > 0) return;
    this.#pending.delete(key);
    this.#queued.delete(key);
  }

  #start(key: string): void {
    (this.#pending.get(key) as PendingLookup).isStarted = true;
    let result: ReturnType<LookupSource['lookup']>;
    try {
      result = this.#source.lookup(key);
    } catch (error) {
      result = Promise.reject(error);
    }
    if (!(result instanceof Promise)) {
      this.#settle(key, result, result === undefined ? 'not_found' : 'found');
      return;
    }
    this.#inFlight++;
    result
      .then(
        (value) => this.#settle(key, value, value === undefined ? 'not_found' : 'found'),
        (error) => {
          this.#context.log.warn('A look-up failed', { error: messageOf(error) });
          this.#settle(key, undefined, 'failed');
        },
      )
      .then(() => this.#startQueued());
  }

  #startQueued(): void {
    this.#inFlight--;
    for (const key of this.#queued) {
      if (this.#inFlight >= this.#limits.concurrency) return;
      this.#queued.delete(key);
      this.#start(key);
    }
  }

  /** A failure is cached like a miss, or every batch would wait for a source that is down. */
  #settle(key: string, value: LookupResult, outcome: 'found' | 'not_found' | 'failed'): void {
    const { cache } = this.#limits;
    const ttlMs = !cache ? 0 : value === undefined ? cache.negative_ttl : cache.ttl || Infinity;
    if (ttlMs > 0) this.#cache?.set(copyOfText(key), { value, expiresAt: this.#context.clock.now() + ttlMs });
    this.#counts[outcome].value++;
    const { listeners } = this.#pending.get(key) as PendingLookup;
    this.#pending.delete(key);
    for (const listener of listeners) listener(value);
  }
}
