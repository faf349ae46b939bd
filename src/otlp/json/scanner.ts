// The one JSON tokeniser. It works on bytes, and its user asks for each token and decides what to make of it:
// read.ts makes an OTLP request, to-value.ts a Value, and to-any-value.ts the protobuf of an AnyValue.
//
//   if (json.enter(OPEN_OBJECT)) do { json.key(); /* read one value */ } while (json.more(CLOSE_OBJECT));

import { toInt } from '../view/scan.ts';
import type { Writer } from '../writer.ts';
import { oneBytePerUnit } from './text-bytes.ts';
import {
  CLOSE_LIST,
  CLOSE_OBJECT,
  COLON,
  COMMA,
  copyPlain,
  escapeAt,
  escapeLength,
  FALSE_START,
  isDigit,
  isSpace,
  MAX_NUMBER_BYTES,
  NULL_START,
  numberEnd,
  OPEN_LIST,
  OPEN_OBJECT,
  plainEnd,
  plainWordsEnd,
  QUOTE,
  TRUE_START,
} from './tokens.ts';

export class JsonError extends SyntaxError {}

/** Which whole numbers are read as ints: all that fit 64 bits, none, or only those that a double would round. */
export type KeepsInts = boolean | 'large';

const BAD_STRING = 'a string is not closed, or has a control character or a bad escape';
/** A double holds every whole number of this many digits exactly. */
const EXACT_DIGITS = 15;
const INT64_DIGITS = 19;
/** No name, number or time that a reader knows is longer than this, even if all of it is escaped. */
const SHORT_STRING_BYTES = 6 * MAX_NUMBER_BYTES;
/** `stringInto` copies this much of a string byte by byte, which is quickest for a short one. */
const COPY_BYTES = 32;
/** The longest UTF-8 that an escape stands for. */
const ESCAPE_BYTES = 4;
/** How many levels of nesting fit the bits of a small integer. */
const LEVELS_PER_WORD = 30;

const isHighSurrogate = (unit: number): boolean => unit >> 10 === 0x36;
const isLowSurrogate = (unit: number): boolean => unit >> 10 === 0x37;

export const isLiteralStart = (byte: number): boolean =>
  byte === TRUE_START || byte === FALSE_START || byte === NULL_START;

export class JsonScanner {
  readonly bytes: Buffer;
  /** The offset of the next byte to read. */
  at: number;
  readonly #end: number;
  readonly #text: string | undefined;
  #words: DataView | undefined;

  /** Reads UTF-8, and skips a byte order mark. Only `ofText` passes `text`. */
  constructor(bytes: Buffer, text?: string) {
    this.bytes = bytes;
    this.#text = text;
    this.#end = text === undefined ? bytes.length : text.length;
    this.at = text === undefined && bytes[0] === 0xef && bytes[1] === 0xbb && bytes[2] === 0xbf ? 3 : 0;
  }

  /**
   * Reads a string. The scanner gets one byte for each character, so an offset is the same in both, and it cuts its
   * results out of `text`. That is several times faster than decoding them. Such a scanner cannot use `stringInto`,
   * and is valid only until the next call of `ofText`, since they share their bytes.
   */
  static ofText(text: string): JsonScanner {
    return new JsonScanner(oneBytePerUnit(text), text);
  }

  fail(problem: string): never {
    if (this.#text !== undefined) throw new JsonError(`invalid JSON: ${problem} at character ${this.at + 1}`);
    throw new JsonError(`${problem} (${this.at < this.#end ? `at byte ${this.at}` : 'at the end of the text'})`);
  }

  /** Skips white space and returns the next byte, or -1 at the end. */
  peek(): number {
    const { bytes } = this;
    for (; this.at < this.#end; this.at++) {
      const byte = bytes[this.at];
      if (!isSpace(byte)) return byte;
    }
    return -1;
  }

  /** Steps over `byte` if it is next. */
  take(byte: number): boolean {
    if (this.peek() !== byte) return false;
    this.at++;
    return true;
  }

  expect(byte: number): void {
    if (!this.take(byte)) this.fail(`expected ${String.fromCharCode(byte)}`);
  }

  expectEnd(): void {
    if (this.peek() !== -1) this.fail('there is more text after the value');
  }

  /** Steps into an object or a list. If that is empty, it steps out again and returns false. */
  enter(opener: number): boolean {
    this.expect(opener);
    return !this.take(opener === OPEN_OBJECT ? CLOSE_OBJECT : CLOSE_LIST);
  }

  /** After a member or an item: returns whether another follows. If none does, it steps over `closer`. */
  more(closer: number): boolean {
    const next = this.peek();
    if (next !== COMMA && next !== closer) this.fail(`expected a comma or ${String.fromCharCode(closer)}`);
    this.at++;
    return next === COMMA;
  }

  /** Moves to the opening quote of a member's key. */
  expectKey(): void {
    if (this.peek() !== QUOTE) this.fail('expected a key in quotes');
  }

  /** Reads a member's key and the colon after it. */
  key(): string {
    this.expectKey();
    const key = this.string();
    this.expect(COLON);
    return key;
  }

  /** `key`, for a reader that only compares it with the names that it knows. See `shortString`. */
  shortKey(): string {
    this.expectKey();
    const key = this.shortString();
    this.expect(COLON);
    return key;
  }

  // The methods below read one token, which must start at `at`. So call `peek` first.

  /** Reads true, false or null. */
  literal(): boolean | null {
    const { bytes, at } = this;
    const value = bytes[at] === NULL_START ? null : bytes[at] === TRUE_START;
    const word = value === null ? 'null' : value ? 'true' : 'false';
    if (at + word.length > this.#end) this.fail('expected a value');
    for (let i = 0; i < word.length; i++) if (bytes[at + i] !== word.charCodeAt(i)) this.fail('expected a value');
    this.at = at + word.length;
    return value;
  }

  /** Reads a number as it was written. */
  numberText(): string {
    const from = this.at;
    this.#skipNumber();
    return this.#slice(from, this.at);
  }

  /** Reads a number. One that is too large for a double is an infinity. */
  number(keepsInts: KeepsInts): bigint | number {
    const { bytes, at: from } = this;
    this.#skipNumber();
    const to = this.at;
    const digitsFrom = isDigit(bytes[from]) ? from : from + 1;
    let at = digitsFrom;
    let magnitude = 0;
    for (; at < to && isDigit(bytes[at]); at++) magnitude = magnitude * 10 + (bytes[at] - 0x30);
    const isWhole = at === to;
    if (isWhole && to - digitsFrom <= EXACT_DIGITS) {
      const value = digitsFrom === from ? magnitude : -magnitude;
      return keepsInts === true ? toInt(value) : value;
    }
    const text = this.#slice(from, to);
    const double = Number(text);
    if (!isWhole || !keepsInts || to - digitsFrom > INT64_DIGITS) return double;
    if (keepsInts === 'large' && Number.isSafeInteger(double)) return double;
    const int = BigInt(text);
    return BigInt.asIntN(64, int) === int ? int : double;
  }

  /** Reads a string. Invalid UTF-8 becomes U+FFFD, and an escaped lone surrogate stays one. */
  string(): string {
    const from = this.at;
    return this.#decode(from, this.#skipString());
  }

  /** Reads a name, or a number in quotes. Of a longer string, it gives only the start and "...". */
  shortString(): string {
    const from = this.at;
    const hasEscapes = this.#skipString();
    if (this.at - from <= SHORT_STRING_BYTES) return this.#decode(from, hasEscapes);
    return `${this.#slice(from + 1, from + MAX_NUMBER_BYTES)}...`;
  }

  /** Steps over a string if it has no escapes, so that the caller can use its bytes as they are. */
  takePlainString(): boolean {
    const to = plainEnd(this.bytes, this.#plainWordsEnd(this.at + 1), this.#end);
    if (to === this.#end || this.bytes[to] !== QUOTE) return false;
    this.at = to + 1;
    return true;
  }

  /** Reads a string into `out` as UTF-8. Invalid UTF-8 is copied as it is, and a lone surrogate becomes U+FFFD. */
  stringInto(out: Writer): void {
    const { bytes } = this;
    const end = this.#end;
    let at = this.at + 1;
    for (;;) {
      const stop = Math.min(end, at + COPY_BYTES);
      out.reserve(COPY_BYTES + ESCAPE_BYTES);
      const to = copyPlain(bytes, at, stop, out.bytes, out.at);
      out.at += to - at;
      if (to < end && bytes[to] === QUOTE) {
        this.at = to + 1;
        return;
      }
      at = to === stop && to < end ? this.#copyWords(out, to) : this.#escapeInto(out, to);
    }
  }

  /** Checks and steps over the next value, in which objects and lists may nest `levels` deep. */
  skipValue(levels: number): void {
    if (levels < 0) this.fail('values are nested too deep');
    const first = this.peek();
    if (first === QUOTE) this.#skipString();
    else if (isLiteralStart(first)) this.literal();
    else if (first !== OPEN_OBJECT && first !== OPEN_LIST) this.#skipNumber();
    else if (this.enter(first)) {
      do {
        if (first === OPEN_OBJECT) this.#skipKey();
        this.skipValue(levels - 1);
      } while (this.more(first === OPEN_OBJECT ? CLOSE_OBJECT : CLOSE_LIST));
    }
  }

  /** `skipValue` at any depth. It keeps one bit for each open level, which is set for an object. */
  skipAnyValue(): void {
    const outer: number[] = [];
    let bits = 0;
    let depth = 0;
    for (;;) {
      const first = this.peek();
      if (first !== OPEN_OBJECT && first !== OPEN_LIST) this.skipValue(0);
      else if (this.enter(first)) {
        if (depth > 0 && depth % LEVELS_PER_WORD === 0) {
          outer.push(bits);
          bits = 0;
        }
        bits = (bits << 1) | Number(first === OPEN_OBJECT);
        depth++;
        if (first === OPEN_OBJECT) this.#skipKey();
        continue;
      }
      while (depth > 0 && !this.more(bits & 1 ? CLOSE_OBJECT : CLOSE_LIST))
        bits = --depth % LEVELS_PER_WORD === 0 ? (outer.pop() ?? 0) : bits >> 1;
      if (depth === 0) return;
      if (bits & 1) this.#skipKey();
    }
  }

  /** Decodes the string that starts at `from` and that was just stepped over. */
  #decode(from: number, hasEscapes: boolean): string {
    // The escapes are valid by now, and V8 undoes them faster than a loop does.
    return hasEscapes ? JSON.parse(this.#slice(from, this.at)) : this.#slice(from + 1, this.at - 1);
  }

  #skipKey(): void {
    this.expectKey();
    this.#skipString();
    this.expect(COLON);
  }

  /** Numbers in a string have no limit on their length, since `number` makes a bigint only of a short one. */
  #skipNumber(): void {
    const to = numberEnd(this.bytes, this.at, this.#end);
    if (to < 0 || (to - this.at > MAX_NUMBER_BYTES && this.#text === undefined)) this.fail('expected a value');
    this.at = to;
  }

  /** Returns whether the string has escapes. */
  #skipString(): boolean {
    const { bytes } = this;
    const end = this.#end;
    let at = plainEnd(bytes, this.at + 1, end);
    let hasEscapes = false;
    while (at === end || bytes[at] !== QUOTE) {
      if (escapeAt(bytes, at, end) < 0) this.fail(BAD_STRING);
      hasEscapes = true;
      at = plainEnd(bytes, at + escapeLength(bytes, at), end);
    }
    this.at = at + 1;
    return hasEscapes;
  }

  /** Copies the plain part of a long string, which it searches four bytes at a time. Returns where it stopped. */
  #copyWords(out: Writer, from: number): number {
    const to = this.#plainWordsEnd(from);
    out.raw(this.bytes, from, to);
    return to;
  }

  #plainWordsEnd(from: number): number {
    const { bytes } = this;
    this.#words ??= new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
    return plainWordsEnd(this.#words, from, this.#end);
  }

  /** Writes the escape at `at`, or the two escapes of a surrogate pair. Returns the offset after what it read. */
  #escapeInto(out: Writer, at: number): number {
    const { bytes } = this;
    const unit = escapeAt(bytes, at, this.#end);
    if (unit < 0) {
      this.at = at;
      this.fail(BAD_STRING);
    }
    const next = at + escapeLength(bytes, at);
    if (unit < 0x80) {
      out.bytes[out.at++] = unit;
      return next;
    }
    const low = isHighSurrogate(unit) ? escapeAt(bytes, next, this.#end) : -1;
    const isPair = isLowSurrogate(low);
    out.at += out.bytes.write(isPair ? String.fromCharCode(unit, low) : String.fromCharCode(unit), out.at);
    return isPair ? next + escapeLength(bytes, next) : next;
  }

  #slice(from: number, to: number): string {
    return this.#text === undefined ? this.bytes.toString('utf8', from, to) : this.#text.slice(from, to);
  }
}
