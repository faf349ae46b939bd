// Stands between batches and a source: the cache, one question for a key however many want it, and a limit on how many
// questions are out.
import { LRUCache } from 'lru-cache';
import { messageOf } from '../../../base/errors.ts';
import type { Counter } from '../../../base/telemetry/metrics.ts';
import type { Context } from '../../../contract/runtime.ts';
import type { Value } from '../../../otlp/view/value.ts';
import type { Source } from './source.ts';
import type { CacheConfig } from './sources/definitions.ts';

export type Answer = Value | undefined;

export interface Limits {
  readonly cache: Omit<CacheConfig, 'enabled'> | undefined;
  readonly concurrency: number;
}

/** One batch's answers, and the time at which it stops waiting for more. */
export interface Round {
  readonly answers: Map<string, Answer>;
  readonly deadline: number;
}

interface Question {
  isAsked: boolean;
  readonly waiting: Set<(answer: Answer) => void>;
}

export class Asker {
  readonly #source: Source;
  readonly #limits: Limits;
  readonly #context: Context;
  readonly #cache: LRUCache<string, { answer: Answer; until: number }> | undefined;
  readonly #questions = new Map<string, Question>();
  /** The keys that wait for a turn, oldest first. A key leaves when no batch wants it any more. */
  readonly #line = new Set<string>();
  #out = 0;
  /** For each batch that waits: what makes it go on without the answers that it lacks. */
  readonly #timeOuts = new Set<() => void>();
  #isStopped = false;
  readonly #counts: Record<'found' | 'not_found' | 'failed' | 'timed_out' | 'cached', Counter>;

  constructor(source: Source, limits: Limits, context: Context) {
    this.#source = source;
    this.#limits = limits;
    this.#context = context;
    this.#cache = limits.cache && new LRUCache({ max: limits.cache.size });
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

  forget(): void {
    this.#cache?.clear();
  }

  /** Batches stop waiting, and the source is asked nothing more. */
  stop(): void {
    this.#isStopped = true;
    for (const timeOut of this.#timeOuts) timeOut();
  }

  /** Puts the keys' answers in the round. It returns a promise only if it has to wait. */
  ask(keys: Iterable<string>, { answers, deadline }: Round): Promise<void> | undefined {
    const { clock, log } = this.#context;
    const now = clock.now();
    const open = new Map<string, (answer: Answer) => void>();
    let finish = (): void => {};
    for (const key of keys) {
      if (answers.has(key)) continue;
      const cached = this.#cache?.get(key);
      const isFresh = cached !== undefined && cached.until > now;
      answers.set(key, isFresh ? cached.answer : undefined);
      if (isFresh) this.#counts.cached.value++;
      else if (this.#isStopped) this.#counts.timed_out.value++;
      else {
        const listener = (answer: Answer): void => {
          answers.set(key, answer);
          if (open.delete(key) && open.size === 0) finish();
        };
        open.set(key, listener);
        this.#want(key, listener);
      }
    }
    if (open.size === 0) return undefined;
    return new Promise((resolve) => {
      const timeOut = (): void => {
        for (const [key, listener] of open) this.#withdraw(key, listener);
        this.#counts.timed_out.value += open.size;
        log.warn('Look-ups timed out, so their records go on without them', { keys: open.size });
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

  #want(key: string, listener: (answer: Answer) => void): void {
    const known = this.#questions.get(key);
    if (known) known.waiting.add(listener);
    else {
      this.#questions.set(key, { isAsked: false, waiting: new Set([listener]) });
      if (this.#out < this.#limits.concurrency) this.#put(key);
      else this.#line.add(key);
    }
  }

  #withdraw(key: string, listener: (answer: Answer) => void): void {
    const question = this.#questions.get(key) as Question;
    question.waiting.delete(listener);
    if (question.isAsked || question.waiting.size > 0) return;
    this.#questions.delete(key);
    this.#line.delete(key);
  }

  #put(key: string): void {
    (this.#questions.get(key) as Question).isAsked = true;
    let result: ReturnType<Source['lookup']>;
    try {
      result = this.#source.lookup(key);
    } catch (error) {
      result = Promise.reject(error);
    }
    if (!(result instanceof Promise)) {
      this.#settle(key, result, result === undefined ? 'not_found' : 'found');
      return;
    }
    this.#out++;
    result
      .then(
        (answer) => this.#settle(key, answer, answer === undefined ? 'not_found' : 'found'),
        (error) => {
          this.#context.log.warn('A look-up failed', { error: messageOf(error) });
          this.#settle(key, undefined, 'failed');
        },
      )
      .then(() => this.#askNext());
  }

  #askNext(): void {
    this.#out--;
    for (const key of this.#line) {
      if (this.#out >= this.#limits.concurrency) return;
      this.#line.delete(key);
      this.#put(key);
    }
  }

  /** A failure is cached like a miss, or every batch would wait for a source that is down. */
  #settle(key: string, answer: Answer, result: 'found' | 'not_found' | 'failed'): void {
    const { cache } = this.#limits;
    const keptMs = !cache ? 0 : answer === undefined ? cache.negative_ttl : cache.ttl || Infinity;
    if (keptMs > 0) this.#cache?.set(key, { answer, until: this.#context.clock.now() + keptMs });
    this.#counts[result].value++;
    const { waiting } = this.#questions.get(key) as Question;
    this.#questions.delete(key);
    for (const listener of waiting) listener(answer);
  }
}
