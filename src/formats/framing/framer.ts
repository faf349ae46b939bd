// Finds where the frames of a byte stream end: at a delimiter, or after a count as in RFC 6587.
//
//   counted = NONZERO-DIGIT *8DIGIT SP <that many bytes>
import { wholeCharactersEnd } from '../text/utf8.ts';

/** The flags of a frame or record follow. This one means that it was over the limit, and that its end was dropped. */
export const TRUNCATED = 1;
/** The stream broke off or stalled before the end of the frame. */
export const PARTIAL = 2;
/** No delimiter follows the frame. */
export const UNENDED = 4;
/** Invalid UTF-8 in the frame was already replaced. */
export const REPAIRED = 8;

export interface RecordSink {
  /** Takes one record. The sink must copy any bytes that it needs after the call. */
  add(bytes: Buffer, from: number, to: number, flags: number): void;
  /** Lets the sink frame and take many syslog messages at once, from `at` on. Returns the offset where it stopped. */
  addRun?(bytes: Buffer, at: number, maxBytes: number): number;
}

export interface FrameSink {
  /** Takes whole frames from `at` in bulk if it can, and returns where it stopped. */
  run(bytes: Buffer, at: number): number;
  /** Takes one frame. `next` is the offset at which reading may resume once this frame is stored. */
  frame(bytes: Buffer, from: number, to: number, next: number, flags: number): void;
}

export interface Framing {
  readonly delimiter: 'lf' | 'nul' | 'lf_or_nul' | 'none';
  /** Octet counting. With `detect`, a number is a count only if a syslog priority such as <13> follows it. */
  readonly counting: 'off' | 'detect' | 'on';
  readonly maxBytes: number;
  readonly maxCountedBytes: number;
  /** A frame over the limit goes on in further frames, instead of being cut. */
  readonly splits: boolean;
}

/** What the stream is made of. `bytes` is also any encoding in which a line feed is always that one byte. */
export type Units = 'utf8' | 'bytes' | 'utf16le' | 'utf16be';

const LF = 0x0a;
const CR = 0x0d;
const MAX_COUNT_DIGITS = 9;
const NOT_COUNTED = -1;
const UNDECIDED = -2;

const isDigit = (byte: number): boolean => byte >= 0x30 && byte <= 0x39;

/**
 * If a count is at `at`, returns where its message starts. Otherwise returns NOT_COUNTED, or UNDECIDED if it needs more
 * bytes.
 */
function afterCount(bytes: Buffer, at: number, end: number, needsPri: boolean): number {
  if (bytes[at] < 0x31 || bytes[at] > 0x39) return NOT_COUNTED;
  let i = at + 1;
  while (i < end && i - at < MAX_COUNT_DIGITS && isDigit(bytes[i])) i++;
  if (i === end) return UNDECIDED;
  if (bytes[i++] !== 0x20) return NOT_COUNTED;
  if (!needsPri) return i;
  if (i < end && bytes[i] !== 0x3c) return NOT_COUNTED;
  if (i + 1 >= end) return UNDECIDED;
  return isDigit(bytes[i + 1]) ? i : NOT_COUNTED;
}

function countOf(bytes: Buffer, at: number, start: number): number {
  let count = 0;
  for (let i = at; i < start - 1; i++) count = count * 10 + bytes[i] - 0x30;
  return count;
}

/** Where a datagram's message starts: some senders count octets over UDP too. A trailer may follow the count. */
export function afterDatagramCount(bytes: Buffer, from: number, to: number): number {
  const start = afterCount(bytes, from, to, true);
  if (start < 0) return from;
  const spare = to - start - countOf(bytes, from, start);
  return spare >= 0 && spare <= 2 ? start : from;
}

/** Frames one stream. The frames are the same however the stream is cut into chunks. */
export class Framer {
  readonly #framing: Framing;
  readonly #units: Units;
  readonly #unit: number;
  /** How many bytes of the unfinished line were already searched for a delimiter. */
  #searched = 0;
  #countedToDrop = 0;
  #dropsLine = false;
  /** The next of each delimiter in the buffer being scanned, so that one that is absent is sought only once. */
  #nextLf = -1;
  #nextNul = -1;

  constructor(framing: Framing, units: Units) {
    this.#framing = framing;
    this.#units = units;
    this.#unit = units === 'utf16le' || units === 'utf16be' ? 2 : 1;
  }

  /** Whether the framer is skipping the rest of a truncated frame. */
  get isDropping(): boolean {
    return this.#dropsLine || this.#countedToDrop > 0;
  }

  /**
   * Gives the frames in `bytes` to `sink`, and returns how many bytes it used. The next call's `bytes` must start with
   * the unused ones. With `finalFlags` it uses all bytes, and an unfinished frame gets those flags.
   */
  scan(bytes: Buffer, sink: FrameSink, finalFlags?: number): number {
    const counts = this.#framing.counting !== 'off' && this.#unit === 1;
    const needsPri = this.#framing.counting === 'detect';
    const end = bytes.length;
    this.#nextLf = -1;
    this.#nextNul = -1;
    let at = 0;
    while (at < end) {
      if (counts && this.#searched === 0 && !this.isDropping) at = sink.run(bytes, at);
      if (at === end) break;
      let next: number;
      if (this.#countedToDrop > 0) {
        next = Math.min(end, at + this.#countedToDrop);
        this.#countedToDrop -= next - at;
      } else {
        const start = counts && !this.#dropsLine ? afterCount(bytes, at, end, needsPri) : NOT_COUNTED;
        if (start === UNDECIDED && finalFlags === undefined) break;
        next = start >= 0 ? this.#counted(bytes, at, start, sink, finalFlags) : this.#line(bytes, at, sink, finalFlags);
      }
      if (next === at) break;
      at = next;
    }
    return at;
  }

  #counted(bytes: Buffer, at: number, start: number, sink: FrameSink, finalFlags: number | undefined): number {
    const count = countOf(bytes, at, start);
    const limit = this.#framing.maxCountedBytes;
    const to = start + Math.min(count, limit);
    if (to > bytes.length) {
      if (finalFlags === undefined) return at;
      sink.frame(bytes, start, bytes.length, bytes.length, PARTIAL);
      return bytes.length;
    }
    if (count <= limit) sink.frame(bytes, start, to, to, 0);
    else {
      this.#countedToDrop = count - limit;
      sink.frame(bytes, start, this.#cut(bytes, start, limit), at, TRUNCATED);
    }
    return to;
  }

  #line(bytes: Buffer, at: number, sink: FrameSink, finalFlags: number | undefined): number {
    const { maxBytes, splits, delimiter } = this.#framing;
    const unit = this.#unit;
    const found = this.#find(bytes, at + this.#searched);
    const isEnded = found < bytes.length;
    const isKnown = isEnded || finalFlags !== undefined;
    const to = isKnown ? found : found - ((found - at) % unit);
    const next = isEnded ? to + unit : to;
    this.#searched = 0;
    if (this.#dropsLine) {
      this.#dropsLine = !isEnded;
      return next;
    }
    // The CR of a CRLF does not count, so one unit over the limit decides nothing until the next is seen.
    const over = to - at - maxBytes;
    const mayBeCr = over <= unit && delimiter !== 'none' && (!isKnown || this.#unitAt(bytes, to - unit) === CR);
    if (over > 0 && !mayBeCr) {
      const cut = this.#cut(bytes, at, maxBytes);
      if (splits) {
        this.#searched = to - cut;
        sink.frame(bytes, at, cut, cut, UNENDED);
        return cut;
      }
      this.#dropsLine = !isEnded;
      sink.frame(bytes, at, cut, isEnded ? next : at, TRUNCATED);
      return next;
    }
    if (!isKnown) {
      this.#searched = to - at;
      return at;
    }
    sink.frame(bytes, at, to, next, isEnded ? 0 : UNENDED | (finalFlags ?? 0));
    return next;
  }

  /** The offset of the next delimiter, or the length of `bytes`. */
  #find(bytes: Buffer, from: number): number {
    const { delimiter } = this.#framing;
    if (delimiter === 'none') return bytes.length;
    if (this.#unit === 2) {
      for (let i = from; i + 1 < bytes.length; i += 2) {
        const unit = this.#unitAt(bytes, i);
        if (unit === LF ? delimiter !== 'nul' : unit === 0 && delimiter !== 'lf') return i;
      }
      return bytes.length;
    }
    if (this.#nextLf < from) this.#nextLf = delimiter === 'nul' ? bytes.length : indexOrEnd(bytes, LF, from);
    if (this.#nextNul < from) this.#nextNul = delimiter === 'lf' ? bytes.length : indexOrEnd(bytes, 0, from);
    return Math.min(this.#nextLf, this.#nextNul);
  }

  #unitAt(bytes: Buffer, at: number): number {
    if (this.#unit === 1) return bytes[at];
    return this.#units === 'utf16le' ? bytes[at] | (bytes[at + 1] << 8) : (bytes[at] << 8) | bytes[at + 1];
  }

  /** Where to cut a frame so that it has at most `limit` bytes and ends with a whole character. */
  #cut(bytes: Buffer, from: number, limit: number): number {
    if (this.#units === 'utf8') return wholeCharactersEnd(bytes, from, from + limit);
    if (this.#unit === 1) return from + limit;
    const to = from + (limit & ~1);
    return (this.#unitAt(bytes, to - 2) & 0xfc00) === 0xd800 ? to - 2 : to;
  }
}

function indexOrEnd(bytes: Buffer, byte: number, from: number): number {
  const found = bytes.indexOf(byte, from);
  return found < 0 ? bytes.length : found;
}
