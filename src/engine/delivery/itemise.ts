// Takes a job apart by what became of each of its items.
import { type ItemOutcome, UNSENT } from '../../contract/outcome.ts';
import { plainOf } from '../../otlp/gzip.ts';
import { split } from '../../otlp/split.ts';
import { type Piece, replace } from './entry-part.ts';
import { type Job, newJob } from './outgoing-batch.ts';

/** Each reason makes a dead letter of its own, which repeats its resource. Past this, the rest share one. */
const MAX_REASONS = 1000;
const OTHER_REASONS = 'one of too many different rejections to keep apart, such as: ';

export interface Itemised {
  readonly outcome: ItemOutcome;
  readonly job: Job;
}

function keyOf(outcome: ItemOutcome): string {
  if (outcome.kind === 'rejected') return `rejected ${outcome.reason}`;
  return outcome.kind === 'unsent' ? `unsent ${outcome.group ?? 0}` : outcome.kind;
}

/** `job`'s pieces pass to the parts. All that is to be retried is one part, which waits for the longest delay. */
export function itemise(job: Job, items: readonly ItemOutcome[]): Itemised[] {
  const parts: { outcome: ItemOutcome; job: Job }[] = [];
  const numbers = new Map<string, number>();

  function numberOf(outcome: ItemOutcome): number {
    let key = keyOf(outcome);
    if (outcome.kind === 'rejected' && parts.length >= MAX_REASONS && !numbers.has(key)) {
      key = OTHER_REASONS;
      outcome = { ...outcome, reason: OTHER_REASONS + outcome.reason };
    }
    const number = numbers.get(key) ?? parts.length;
    if (number === parts.length) {
      numbers.set(key, number);
      const history = outcome.kind === 'unsent' ? newJob([]) : job;
      const { reason = '', cause = undefined } = 'reason' in outcome ? outcome : {};
      parts.push({ outcome, job: { ...history, pieces: [], reason, cause } });
    }
    const known = parts[number].outcome;
    if (outcome.kind === 'retry' && known.kind === 'retry' && (outcome.afterMs ?? 0) > (known.afterMs ?? 0))
      parts[number].outcome = outcome;
    return number;
  }

  let at = 0;
  for (const piece of job.pieces) {
    const partOfItem = new Uint16Array(piece.items);
    for (let i = 0; i < piece.items; i++) partOfItem[i] = numberOf(items[at++] ?? UNSENT);
    for (const [number, each] of deal(piece, partOfItem, parts.length)) parts[number].job.pieces.push(each);
  }
  return parts;
}

function deal(piece: Piece, partOfItem: Uint16Array, parts: number): [number, Piece][] {
  if (partOfItem.every((number) => number === partOfItem[0])) return [[partOfItem[0], piece]];
  const cuts = split(piece.ticket.entry.signal, plainOf(piece.payload), partOfItem, parts);
  const numbers = cuts.flatMap((cut, number) => (cut ? number : []));
  const used = cuts.filter((cut) => cut !== undefined);
  return replace(piece, used).map((each, index) => [numbers[index], each]);
}
