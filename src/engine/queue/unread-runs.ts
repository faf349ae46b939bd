// Which entries of a disk log are unread, as runs of consecutive entries. A run costs the same at any length.
import type { LogEntry, Segment } from './format.ts';
import type { Extent } from './store.ts';

/** A boundary between two entries of a log. */
export interface Mark {
  readonly position: Extent;
  /** Undefined when only the position is known. A reader then has to search for it. */
  readonly segment: Segment | undefined;
  readonly offset: number;
}

export const markAt = (position: Extent): Mark => ({ position, segment: undefined, offset: 0 });
export const seqOf = (mark: Mark): number => mark.position.entries;

export interface Span {
  readonly from: Mark;
  readonly to: Mark;
}

/** An entry in memory, and where its record is. */
export interface PlacedEntry extends Span {
  readonly entry: LogEntry;
  /** The entry before this one was enqueued no later than this. */
  previousAt: number;
}

export interface Run {
  from: Mark;
  to: Mark;
  /** The first entry was enqueued no earlier than this. Undefined when nothing is known. */
  firstAt: number | undefined;
  /** The last entry was enqueued no later than this. */
  lastAt: number;
}

export class UnreadRuns {
  /** Oldest first. They do not touch, and none is empty. */
  readonly runs: Run[];
  /** The sums over all runs. */
  readonly total = { entries: 0, items: 0, bytes: 0 };

  constructor(runs: Run[]) {
    this.runs = runs;
    for (const { from, to } of runs) this.#count(from, to);
  }

  /** The run that has this sequence number. */
  find(seq: number): Run | undefined {
    const run: Run | undefined = this.runs[this.#firstEndingAfter(seq)];
    return run && seqOf(run.from) <= seq ? run : undefined;
  }

  /** The runs that have any sequence number from `from` up to `to`. */
  overlapping(from: number, to: number): Run[] {
    const found: Run[] = [];
    for (let i = this.#firstEndingAfter(from); i < this.runs.length && seqOf(this.runs[i].from) < to; i++)
      found.push(this.runs[i]);
    return found;
  }

  add(placed: PlacedEntry): void {
    const { runs } = this;
    const { from, to, entry } = placed;
    const index = this.#firstEndingAfter(seqOf(from));
    const lower = index > 0 && seqOf(runs[index - 1].to) === seqOf(from) ? runs[index - 1] : undefined;
    const upper = index < runs.length && seqOf(runs[index].from) === seqOf(to) ? runs[index] : undefined;
    this.#count(lower?.to ?? from, upper?.from ?? to);
    if (lower) {
      placed.previousAt = lower.lastAt;
      lower.to = upper?.to ?? to;
      lower.lastAt = upper?.lastAt ?? entry.enqueuedAt;
      if (upper) runs.splice(index, 1);
    } else if (upper) {
      upper.from = from;
      upper.firstAt = entry.enqueuedAt;
    } else {
      const run = { from, to, firstAt: entry.enqueuedAt, lastAt: entry.enqueuedAt };
      if (index === runs.length) runs.push(run);
      else runs.splice(index, 0, run);
    }
  }

  /** Takes out a span that lies within one run. */
  remove({ from, to }: Span): void {
    const { runs } = this;
    const index = this.#firstEndingAfter(seqOf(from));
    const run = runs[index];
    const isFirst = seqOf(run.from) === seqOf(from);
    const isLast = seqOf(run.to) === seqOf(to);
    // The run's own marks may be estimates. Counting with them keeps the total equal to the sum of the runs.
    this.#count(isLast ? run.to : to, isFirst ? run.from : from);
    if (isFirst && isLast) {
      if (index === runs.length - 1) runs.pop();
      else runs.splice(index, 1);
    } else if (isFirst) run.from = to;
    else {
      if (!isLast) runs.splice(index + 1, 0, { ...run, from: to });
      run.to = from;
    }
  }

  /** Adds what lies between the marks to the total, or subtracts it if they are in reverse order. */
  #count({ position: from }: Mark, { position: to }: Mark): void {
    this.total.entries += to.entries - from.entries;
    this.total.items += to.items - from.items;
    this.total.bytes += to.bytes - from.bytes;
  }

  #firstEndingAfter(seq: number): number {
    let low = 0;
    let high = this.runs.length;
    while (low < high) {
      const middle = (low + high) >>> 1;
      if (seqOf(this.runs[middle].to) <= seq) low = middle + 1;
      else high = middle;
    }
    return low;
  }
}
