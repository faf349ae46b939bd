// What a config says of one key or one text.
import { createHmac, hash } from 'node:crypto';
import { Pattern } from '../../../formats/regex/pattern.ts';
import type { Config } from './definition.ts';

export type KeyVerdict = 'ignore' | 'remove' | 'mask' | 'inspect';

/** Keys repeat from record to record, so their verdicts are kept. Past this many, all are forgotten. */
const MAX_VERDICTS = 10_000;
const MAX_REMEMBERED_KEY = 256;

const compiled = (sources: readonly string[]): Pattern[] => sources.map((source) => new Pattern(source));
const anyMatches = (patterns: readonly Pattern[], text: string): boolean => patterns.some((each) => each.test(text));

function maskOf({ hash_function: name, hmac_key: key, masking_string: mask }: Config): (text: string) => string {
  if (name === '') return () => mask || '****';
  if (name.startsWith('hmac-')) return (text) => createHmac(name.slice(5), key).update(text).digest('hex');
  return (text) => hash(name === 'sha3' ? 'sha3-256' : name, text);
}

export class Policy {
  /** What stands for a secret. */
  readonly mask: (text: string) => string;
  readonly #config: Config;
  readonly #ignoredKeys: Pattern[];
  readonly #blockedKeys: Pattern[];
  readonly #blockedValues: Pattern[];
  readonly #allowedValues: Pattern[];
  readonly #verdicts = new Map<string, KeyVerdict>();

  constructor(config: Config) {
    this.mask = maskOf(config);
    this.#config = config;
    this.#ignoredKeys = compiled(config.ignored_key_patterns);
    this.#blockedKeys = compiled(config.blocked_key_patterns);
    this.#blockedValues = compiled(config.blocked_values);
    this.#allowedValues = compiled(config.allowed_values);
  }

  verdictOn(key: string): KeyVerdict {
    let verdict = this.#verdicts.get(key);
    if (verdict) return verdict;
    if (this.#config.ignored_keys.includes(key) || anyMatches(this.#ignoredKeys, key)) verdict = 'ignore';
    else if (!this.allowsKey(key)) verdict = 'remove';
    else verdict = anyMatches(this.#blockedKeys, key) ? 'mask' : 'inspect';
    if (this.#verdicts.size >= MAX_VERDICTS) this.#verdicts.clear();
    if (key.length <= MAX_REMEMBERED_KEY) this.#verdicts.set(key, verdict);
    return verdict;
  }

  allowsKey(key: string): boolean {
    return this.#config.allow_all_keys || this.#config.allowed_keys.includes(key);
  }

  allowsValue(text: string): boolean {
    return anyMatches(this.#allowedValues, text);
  }

  /** The text with its blocked parts masked. One too long for a pattern to search is masked whole. */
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
