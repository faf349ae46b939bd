// Splits a batch by the outcome of each item, for backends that answer item by item.
import { type ItemOutcome, UNSENT } from '../../contract/outcome.ts';
import { plainOf } from '../../otlp/gzip.ts';
import { split } from '../../otlp/split.ts';
import { type EntryPart, replace } from './entry-part.ts';
import { newBatch, type OutgoingBatch } from './outgoing-batch.ts';

/** Each reason becomes a dead letter of its own, which repeats the resource. Reasons past this limit share one. */
const MAX_REASONS = 1000;
const OTHER_REASONS = 'one of too many different rejections to keep apart, such as: ';

export interface ItemGroup {
  readonly outcome: ItemOutcome;
  readonly batch: OutgoingBatch;
}

function keyOf(outcome: ItemOutcome): string {
  if (outcome.kind === 'rejected') return `rejected ${outcome.reason}`;
  return outcome.kind === 'unsent' ? `unsent ${outcome.group ?? 0}` : outcome.kind;
}

/**
 * Moves the parts of `batch` into groups. All items to retry form one group, which waits for the longest of their
 * delays.
 */
export function itemise(batch: OutgoingBatch, items: readonly ItemOutcome[]): ItemGroup[] {
  const groups: { outcome: ItemOutcome; batch: OutgoingBatch }[] = [];
  const numbers = new Map<string, number>();

  function numberOf(outcome: ItemOutcome): number {
    let key = keyOf(outcome);
    if (outcome.kind === 'rejected' && groups.length >= MAX_REASONS && !numbers.has(key)) {
      key = OTHER_REASONS;
      outcome = { ...outcome, reason: OTHER_REASONS + outcome.reason };
    }
    const number = numbers.get(key) ?? groups.length;
    if (number === groups.length) {
      numbers.set(key, number);
      const history = outcome.kind === 'unsent' ? newBatch([]) : batch;
      const { reason = '', cause = undefined } = 'reason' in outcome ? outcome : {};
      groups.push({ outcome, batch: { ...history, parts: [], reason, cause } });
    }
    const known = groups[number].outcome;
    if (outcome.kind === 'retry' && known.kind === 'retry' && (outcome.afterMs ?? 0) > (known.afterMs ?? 0))
      groups[number].outcome = outcome;
    return number;
  }

  let at = 0;
  for (const part of batch.parts) {
    const groupOfItem = new Uint16Array(part.items);
    for (let i = 0; i < part.items; i++) groupOfItem[i] = numberOf(items[at++] ?? UNSENT);
    for (const [number, each] of splitByGroup(part, groupOfItem, groups.length)) groups[number].batch.parts.push(each);
  }
  return groups;
}

function splitByGroup(part: EntryPart, groupOfItem: Uint16Array, groups: number): [number, EntryPart][] {
  if (groupOfItem.every((number) => number === groupOfItem[0])) return [[groupOfItem[0], part]];
  const cuts = split(part.origin.entry.signal, plainOf(part.payload), groupOfItem, groups);
  const numbers = cuts.flatMap((cut, number) => (cut ? number : []));
  const used = cuts.filter((cut) => cut !== undefined);
  return replace(part, used).map((each, index) => [numbers[index], each]);
}
