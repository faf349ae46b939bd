// Caches the results of a costly check of credentials, such as bcrypt or a signature.
import { createHmac, randomBytes } from 'node:crypto';
import { LRUCache } from 'lru-cache';
import { messageOf } from '../../base/errors.ts';
import type { AuthResult } from '../../contract/auth.ts';
import { isRetryable, unavailable } from '../../otlp/refusal.ts';

const MAX_ACCEPTED = 10_000;
const MAX_REFUSED = 1000;
const REFUSED_MS = 5000;
const MAX_PENDING = 64;
const BUSY = unavailable('too many credentials are waiting to be checked');

export interface AuthCheck {
  readonly result: AuthResult;
  /** Until when an accepted credential needs no new check, in milliseconds since the epoch. */
  readonly until: number;
}

/**
 * Refusals have a cache of their own, so that a flood of bad credentials cannot evict the good ones.
 * The cache keys are HMACs of the credentials, so the time of a look-up reveals nothing about a secret.
 */
export class AuthCache {
  readonly #check: (credential: string) => Promise<AuthCheck>;
  readonly #salt = randomBytes(32);
  readonly #accepted = new LRUCache<string, AuthCheck>({ max: MAX_ACCEPTED });
  readonly #refused = new LRUCache<string, AuthResult>({ max: MAX_REFUSED, ttl: REFUSED_MS });
  readonly #pending = new Map<string, Promise<AuthResult>>();

  /** If `check` throws, the sender gets a retryable refusal, since its credential may well be good. */
  constructor(check: (credential: string) => Promise<AuthCheck>) {
    this.#check = check;
  }

  of(credential: string): AuthResult | Promise<AuthResult> {
    const key = createHmac('sha256', this.#salt).update(credential).digest('base64');
    const accepted = this.#accepted.get(key);
    if (accepted && Date.now() < accepted.until) return accepted.result;
    const known = this.#refused.get(key) ?? this.#pending.get(key);
    if (known) return known;
    if (this.#pending.size >= MAX_PENDING) return BUSY;
    const pending = this.#check(credential)
      .then((checked) => this.#remember(key, checked))
      .catch((error: unknown) => unavailable(`the credential cannot be checked now: ${messageOf(error)}`))
      .finally(() => this.#pending.delete(key));
    this.#pending.set(key, pending);
    return pending;
  }

  #remember(key: string, checked: AuthCheck): AuthResult {
    const { result } = checked;
    if ('identity' in result) this.#accepted.set(key, checked);
    else if (!isRetryable(result)) this.#refused.set(key, result);
    return result;
  }
}
