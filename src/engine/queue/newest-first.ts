// Chooses the run that a newest-first reader takes its next entry from.
//
// That is the newest run, unless input outruns the reader. Each jump to new entries then leaves a gap of unread ones,
// and every gap needs room in the checkpoint and keeps a segment on the disk. So the more gaps the reader has left,
// the longer it stays with a run before it jumps: an hour of overload leaves about 270 gaps.
import type { Clock } from '../../base/clock.ts';
import { type Run, seqOf, type UnreadRuns } from './unread-runs.ts';

const FREE_GAPS = 4;
const STAY_MS_PER_GAP = 100;

export class NewestFirst {
  readonly #unread: UnreadRuns;
  readonly #clock: Clock;
  /** Where each run ends that the reader left unfinished, oldest first. */
  readonly #gaps: number[] = [];
  /** The sequence number of the last entry taken. */
  #last = -1;
  #stayUntil = 0;

  constructor(unread: UnreadRuns, clock: Clock) {
    this.#unread = unread;
    this.#clock = clock;
  }

  choose(since: number): Run | undefined {
    const current = this.#stayUntil > 0 && this.#clock.now() < this.#stayUntil ? this.#current() : undefined;
    return current && current.lastAt >= since ? current : this.#unread.runs.at(-1);
  }

  /** Called when an entry has been taken from the end of the chosen run. */
  took(seq: number): void {
    const gaps = this.#gaps;
    if (seq > this.#last) {
      if (this.#current()) gaps.push(this.#last);
      const oldest = this.#unread.runs.length > 0 ? seqOf(this.#unread.runs[0].from) : seq;
      while (gaps.length > 0 && gaps[0] <= oldest) gaps.shift();
      const stayMs = (gaps.length - FREE_GAPS) * STAY_MS_PER_GAP;
      this.#stayUntil = stayMs > 0 ? this.#clock.now() + stayMs : 0;
    }
    // The reader is back in a run that it left before. Leaving it again makes no further gap.
    while (gaps.length > 0 && gaps[gaps.length - 1] > seq) {
      gaps.pop();
      this.#stayUntil = 0;
    }
    this.#last = seq;
  }

  /** Called when an entry is unread again. If it is the last one taken, the run goes on from there. */
  putBack(seq: number): void {
    if (seq === this.#last) this.#last++;
  }

  /** The run that ends at the last entry taken. */
  #current(): Run | undefined {
    const run = this.#unread.find(this.#last - 1);
    return run && seqOf(run.to) === this.#last ? run : undefined;
  }
}
