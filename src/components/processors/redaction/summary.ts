// The `redaction.*` attributes that say what was done.
import { COST, spendForEach } from '../../../otlp/view/allowance.ts';
import type { ValueMap } from '../../../otlp/view/value.ts';

const OUTCOMES = ['redacted', 'masked', 'allowed', 'ignored'] as const;
export type RedactionOutcome = (typeof OUTCOMES)[number];

export const isSummaryKey = (key: string): boolean =>
  key.startsWith('redaction.') &&
  /^redaction\.(body\.)?((redacted|masked|allowed)\.(keys|count)|ignored\.count)$/.test(key);

export class RedactionSummary {
  readonly #listsKeys: boolean;
  readonly #keys: Record<RedactionOutcome, string[]> = { redacted: [], masked: [], allowed: [], ignored: [] };

  constructor(listsKeys: boolean) {
    this.#listsKeys = listsKeys;
  }

  note(outcome: RedactionOutcome, key: string): void {
    this.#keys[outcome].push(key);
  }

  /** Forgets what was noted for a record whose work was cut short. */
  clear(): void {
    for (const outcome of OUTCOMES) if (this.#keys[outcome].length > 0) this.#keys[outcome] = [];
  }

  /**
   * Writes the noted keys and counts, and clears them. Counts of keys that an earlier processor removed or masked are
   * added to.
   */
  writeTo(attributes: ValueMap, prefix: string): void {
    for (const outcome of OUTCOMES) {
      const keys = this.#keys[outcome].splice(0);
      const [keysName, countName] = [`${prefix}.${outcome}.keys`, `${prefix}.${outcome}.count`];
      if (outcome === 'allowed') attributes.delete(keysName);
      if (outcome === 'allowed' || outcome === 'ignored') attributes.delete(countName);
      if (keys.length === 0) continue;
      const [earlierKeys, earlierCount] = [attributes.get(keysName), attributes.get(countName)];
      if (this.#listsKeys && outcome !== 'ignored') {
        if (typeof earlierKeys === 'string') spendForEach(earlierKeys, ',', COST.element);
        const earlier = typeof earlierKeys === 'string' && earlierKeys !== '' ? earlierKeys.split(',') : [];
        attributes.set(keysName, [...keys, ...earlier].sort().join(','));
      }
      attributes.set(countName, BigInt(keys.length) + (typeof earlierCount === 'bigint' ? earlierCount : 0n));
    }
  }
}
