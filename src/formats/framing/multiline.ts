// Joins and cuts lines into records at the matches of a pattern. It searches once for each line that it is given, and
// never sees a chunk, so the way that a stream arrives cannot change the records.
import { Pattern } from '../regex/pattern.ts';
import { wholeCharactersEnd } from '../text/utf8.ts';
import { TRUNCATED } from './framer.ts';

export interface MultilineRule {
  readonly pattern: Pattern;
  /** A match starts a record; otherwise it ends one. */
  readonly starts: boolean;
  readonly omitsMatch: boolean;
  /** How many earlier lines a match may begin in. */
  readonly reach: number;
}

export function multilineRule(source: string, starts: boolean, omitsMatch: boolean): MultilineRule {
  const breaks = [...source.matchAll(/(?:\\n|\n)\)?(?:\{(\d+))?/g)];
  const reach = breaks.reduce((sum, [, times]) => sum + Number(times ?? 1), 0);
  // Go's $ matches only before the LF of a CRLF, which would join all the records of a Windows file.
  const lenient = source.replace(/(?<!\\)\$$/, '\\r?$$');
  return { pattern: new Pattern(`(?m)${lenient}`), starts, omitsMatch, reach: Math.min(reach, MAX_REACH) };
}

const MAX_REACH = 16;
/** When a line comes in pieces, this many characters of one piece are searched again with the next. */
const OVERLAP = 1024;

interface Line {
  text: string;
  readonly offset: number;
}

export interface MultilineSink {
  /** `offset` is where the record's first line starts, and `next` where a reader may resume after it. */
  record(text: Buffer, offset: number, next: number, flags: number): void;
}

export class Multiline {
  readonly #rule: MultilineRule;
  readonly #maxBytes: number;
  readonly #splits: boolean;
  readonly #sink: MultilineSink;
  /** The lines that are still searched. The positions below are within their joined text. */
  #window: Line[] = [];
  #takenTo = 0;
  #searchFrom = 0;
  /** The record so far, and the offset of the line that it starts in. */
  #held = '';
  #heldBytes = 0;
  #heldOffset = 0;
  #isDropping = false;

  constructor(rule: MultilineRule, maxBytes: number, splits: boolean, sink: MultilineSink) {
    this.#rule = rule;
    this.#maxBytes = maxBytes;
    this.#splits = splits;
    this.#sink = sink;
  }

  /** The stream offset of the text that is not yet in a record, or undefined if there is none. */
  get heldOffset(): number | undefined {
    if (this.#held !== '' || this.#isDropping) return this.#heldOffset;
    return this.#takenTo < this.#length ? this.#offsetAt(this.#takenTo, 0) : undefined;
  }

  /** About how much memory the text takes that is not yet in a record. */
  get heldBytes(): number {
    return this.#heldBytes + this.#length;
  }

  get isWithinLine(): boolean {
    return this.#window.at(-1)?.text.endsWith('\n') === false && this.heldOffset !== undefined;
  }

  get #length(): number {
    return this.#window.reduce((sum, line) => sum + line.text.length, 0);
  }

  /** Takes a line with its line feed, or a piece of a line. The text lies from `offset` to `next` in the stream. */
  push(text: string, offset: number, next: number): void {
    this.#window.push({ text, offset });
    const isEnded = text.endsWith('\n');
    this.search(next, isEnded);
    let lines = 0;
    let kept = this.#window.length - (isEnded ? 0 : 1);
    while (isEnded && kept > 0 && lines++ < this.#rule.reach) kept--;
    for (; kept > 0; kept--) this.#retire(this.#window[0].text.length, next);
    const excess = text.length - OVERLAP;
    if (!isEnded && excess > 0) this.#retire((text.charCodeAt(excess) & 0xfc00) === 0xdc00 ? excess - 1 : excess, next);
  }

  /**
   * Ends a record at each new match. Unless `isSettled`, a match that reaches the end of the text waits, since more
   * text may change it.
   */
  search(next: number, isSettled: boolean): void {
    const { pattern, starts, omitsMatch } = this.#rule;
    const text = this.#window.length === 1 ? this.#window[0].text : this.#window.map((line) => line.text).join('');
    for (const { index, 0: match } of pattern.matchAll(text)) {
      const end = index + match.length;
      if (index < this.#searchFrom) continue;
      if (index === text.length || (end === text.length && !isSettled)) break;
      this.#take(text, starts || omitsMatch ? index : end, next);
      if (omitsMatch) this.#takenTo = end;
      // The line end after a record is not the start of another.
      if (!starts && text.length - end <= 2 && /^\r?\n$/.test(text.slice(end))) this.#takenTo = text.length;
      this.#searchFrom = Math.max(end, index + 1);
      this.#emit(this.#offsetAt(this.#takenTo, next), 0);
    }
  }

  flush(next: number, flags: number): void {
    this.search(next, true);
    while (this.#window.length > 0) this.#retire(this.#window[0].text.length, next);
    this.#searchFrom = 0;
    this.#emit(next, flags);
  }

  /** Removes and returns all text that is not yet in a record. */
  takeHeld(): string {
    const text =
      this.#held +
      this.#window
        .map((line) => line.text)
        .join('')
        .slice(this.#takenTo);
    this.#window = [];
    this.#held = '';
    this.#heldBytes = this.#takenTo = this.#searchFrom = 0;
    this.#isDropping = false;
    return text;
  }

  #offsetAt(position: number, next: number): number {
    for (const { text, offset } of this.#window) {
      if (position < text.length) return offset;
      position -= text.length;
    }
    return next;
  }

  /** Moves the start of the first line out of the window, and into the record. */
  #retire(length: number, next: number): void {
    const [line] = this.#window;
    const isLineEnd = line.text[length - 1] === '\n';
    this.#take(line.text, length, next);
    line.text = line.text.slice(length);
    if (line.text === '') this.#window.shift();
    this.#takenTo -= length;
    // In the middle of a line, ^ must not match.
    this.#searchFrom = Math.max(this.#searchFrom - length, isLineEnd ? 0 : 1);
  }

  #take(text: string, to: number, next: number): void {
    while (this.#takenTo < to) {
      const from = this.#takenTo;
      // A search past `to` would scan a long line once for each of its records.
      const length = text.slice(from, to).indexOf('\n') + 1;
      this.#takenTo = length > 0 ? from + length : to;
      this.#append(text.slice(from, this.#takenTo), this.#offsetAt(from, next));
    }
  }

  /** A record that outgrows the limit ends at a line end if it can, so that only an over-long line loses anything. */
  #append(part: string, offset: number): void {
    const isEnded = part.endsWith('\n');
    if (this.#isDropping) {
      this.#isDropping = !isEnded;
      return;
    }
    const bytes = Buffer.byteLength(part);
    const limit = this.#maxBytes + (part.endsWith('\r\n') ? 2 : Number(isEnded));
    const flags = this.#splits ? 0 : TRUNCATED;
    if (this.#heldBytes + bytes > limit && this.#held.endsWith('\n')) this.#emit(offset, flags);
    if (this.#held === '') this.#heldOffset = offset;
    this.#held += part;
    this.#heldBytes += bytes;
    while (this.#heldBytes > limit) {
      const all = Buffer.from(this.#held);
      const cut = wholeCharactersEnd(all, 0, this.#maxBytes);
      this.#held = this.#splits ? all.toString('utf8', cut) : '';
      this.#heldBytes = this.#splits ? all.length - cut : 0;
      this.#isDropping = !this.#splits && !isEnded;
      this.#sink.record(all.subarray(0, cut), this.#heldOffset, this.#heldOffset, flags);
    }
  }

  #emit(next: number, flags: number): void {
    const held = this.#held;
    this.#held = '';
    this.#heldBytes = 0;
    this.#isDropping = false;
    if (/[^\r\n]/.test(held)) this.#sink.record(Buffer.from(held), this.#heldOffset, next, flags);
  }
}
