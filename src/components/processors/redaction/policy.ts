// Decides from the config what happens to a key, and masks the blocked parts of a value.
import { createHmac, hash } from 'node:crypto';
import { copyOfText } from '../../../base/text.ts';
import { Pattern } from '../../../formats/regex/pattern.ts';
import type { Config } from './definition.ts';

export type KeyAction = 'ignore' | 'remove' | 'mask' | 'inspect';

/** Keys repeat from record to record, so the action for each is cached. At this many keys, the cache is cleared. */
const MAX_CACHED_KEYS = 10_000;
const MAX_CACHED_KEY_LENGTH = 256;

const compiled = (sources: readonly string[]): Pattern[] => sources.map((source) => new Pattern(source));
const anyMatches = (patterns: readonly Pattern[], text: string): boolean => patterns.some((each) => each.test(text));

function maskOf({ hash_function: name, hmac_key: key, masking_string: mask }: Config): (text: string) => string {
  if (name === '') return () => mask || '****';
  if (name.startsWith('hmac-')) return (text) => createHmac(name.slice(5), key).update(text).digest('hex');
  return (text) => hash(name === 'sha3' ? 'sha3-256' : name, text);
}

export class RedactionPolicy {
  /** Returns the text that replaces a secret: the masking string or a hash. */
  readonly mask: (text: string) => string;
  readonly #config: Config;
  readonly #ignoredKeys: Pattern[];
  readonly #blockedKeys: Pattern[];
  readonly #blockedValues: Pattern[];
  readonly #allowedValues: Pattern[];
  readonly #actionCache = new Map<string, KeyAction>();

  constructor(config: Config) {
    this.mask = maskOf(config);
    this.#config = config;
    this.#ignoredKeys = compiled(config.ignored_key_patterns);
    this.#blockedKeys = compiled(config.blocked_key_patterns);
    this.#blockedValues = compiled(config.blocked_values);
    this.#allowedValues = compiled(config.allowed_values);
  }

  actionFor(key: string): KeyAction {
    let action = this.#actionCache.get(key);
    if (action) return action;
    if (this.#config.ignored_keys.includes(key) || anyMatches(this.#ignoredKeys, key)) action = 'ignore';
    else if (!this.allowsKey(key)) action = 'remove';
    else action = anyMatches(this.#blockedKeys, key) ? 'mask' : 'inspect';
    if (this.#actionCache.size >= MAX_CACHED_KEYS) this.#actionCache.clear();
    if (key.length <= MAX_CACHED_KEY_LENGTH) this.#actionCache.set(copyOfText(key), action);
    return action;
  }

  allowsKey(key: string): boolean {
    return this.#config.allow_all_keys || this.#config.allowed_keys.includes(key);
  }

  allowsValue(text: string): boolean {
    return anyMatches(this.#allowedValues, text);
  }

  /** Returns the text with its blocked parts masked. A text too long for a pattern to search is masked whole. */
  scrub(text: string): string {
    let result = text;
    try {
      for (const pattern of this.#blockedValues)
        if (pattern.test(result)) result = pattern.replaceAll(result, (match) => this.mask(match[0]));
    } catch {
      return this.mask(text);
    }
    return result;
  }
}
