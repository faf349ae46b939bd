// Finds the JSON values in a stream: one after another, or the elements of an array.
//
// It shares JSON's tokens with JsonScanner, but does not use the scanner itself. The scanner needs a whole value and
// stops at the first mistake. The framer must go on in the next chunk, and must find the end of a broken or oversized
// value too. So it only follows strings and counts brackets, and its user parses what it finds.

import { joinChunks } from '../../base/chunks.ts';
import {
  BACKSLASH,
  CLOSE_LIST,
  CLOSE_OBJECT,
  COLON,
  COMMA,
  OPEN_LIST,
  OPEN_OBJECT,
  plainEnd,
  QUOTE,
} from '../../otlp/json/tokens.ts';
import { freeNow } from '../../otlp/lease.ts';
import type { Reader, ReaderOptions } from './encoding.ts';

const LF = 0x0a;
const LONG_VALUE_BYTES = 2 * 1024 * 1024;
const BYTE_ORDER_MARK = [0xef, 0xbb, 0xbf];
/** The first bytes of UTF-16's two byte order marks. UTF-8 uses neither byte. */
const UTF16_BOM_STARTS = [0xfe, 0xff];

/** Takes one value, which is valid only during the call. `offset` is the position in the stream just after it. */
type OnValue = (value: Buffer, offset: number) => void;

/**
 * If a line breaks off within a value, the framer passes it on as it is, so that the next lines are not lost with it.
 */
export class JsonFramer implements Reader {
  readonly #options: ReaderOptions;
  readonly #splitsLists: boolean;
  readonly #onValue: OnValue;
  #offset: number;
  #isInList: boolean;
  #isUtf16 = false;
  #isInValue = false;
  #isInString = false;
  #isEscaped = false;
  #depth = 0;
  #previous = 0;
  /** The last byte that was not white space. */
  #token = 0;
  #held: Buffer[] = [];
  #heldBytes = 0;
  /** Takes the place of `#held` for a long value. The part of it that is not written takes no memory. */
  #long: Buffer | undefined;

  constructor(options: ReaderOptions, splitsLists: boolean, onValue: OnValue) {
    this.#options = options;
    this.#splitsLists = splitsLists;
    this.#onValue = onValue;
    this.#offset = options.resumption?.offset ?? 0;
    this.#isInList = splitsLists && this.#offset > 0 && /^\s*\[/.test(options.resumption?.head.toString() ?? '');
  }

  write(chunk: Buffer): void {
    if (this.#offset === 0 && UTF16_BOM_STARTS.includes(chunk[0])) this.#isUtf16 = true;
    if (this.#isUtf16) return;
    let start = 0;
    for (let at = 0; at < chunk.length; at++) {
      const byte = chunk[at];
      if (this.#isInValue && this.#endsBefore(byte)) this.#finish(chunk, start, at);
      this.#previous = byte;
      if (!this.#isInValue) {
        if (this.#isBetween(byte, this.#offset + at)) continue;
        this.#isInValue = true;
        start = at;
      }
      if (this.#closes(byte)) this.#finish(chunk, start, at + 1);
      else if (this.#isInString && !this.#isEscaped) at = plainEnd(chunk, at + 1, chunk.length) - 1;
    }
    if (this.#isInValue) this.#hold(chunk.subarray(start));
    this.#offset += chunk.length;
  }

  end(): void {
    if (this.#isInValue) this.#finish(Buffer.alloc(0), 0, 0);
    if (this.#isUtf16) this.#options.sink.invalid('it starts as UTF-16 does, and JSON must be UTF-8');
    this.#offset = 0;
    this.#isInList = this.#isUtf16 = false;
  }

  /** Whether the byte only separates values. It also follows the brackets of an outer list. */
  #isBetween(byte: number, offset: number): boolean {
    if (byte <= 0x20 || byte === COMMA || byte === BYTE_ORDER_MARK[offset]) return true;
    if (!this.#splitsLists || byte !== (this.#isInList ? CLOSE_LIST : OPEN_LIST)) return false;
    this.#isInList = !this.#isInList;
    return true;
  }

  /** Whether the current value ends before this byte without a closing bracket: it is a scalar, or it was cut short. */
  #endsBefore(byte: number): boolean {
    if (this.#isInString) return byte === LF;
    if (this.#depth === 0) return byte === LF || (this.#isInList && (byte === COMMA || byte === CLOSE_LIST));
    if (byte !== OPEN_OBJECT || this.#previous !== LF) return false;
    return this.#token !== COMMA && this.#token !== COLON && this.#token !== OPEN_LIST;
  }

  /** Follows strings and brackets, and returns whether this byte closes the current value. */
  #closes(byte: number): boolean {
    if (this.#isInString) {
      this.#isInString = this.#isEscaped || byte !== QUOTE;
      this.#isEscaped = !this.#isEscaped && byte === BACKSLASH;
      return false;
    }
    if (byte > 0x20) this.#token = byte;
    if (byte === QUOTE) this.#isInString = true;
    else if (byte === OPEN_OBJECT || byte === OPEN_LIST) this.#depth++;
    else if ((byte === CLOSE_OBJECT || byte === CLOSE_LIST) && this.#depth > 0) return --this.#depth === 0;
    return false;
  }

  #hold(bytes: Buffer): void {
    const { maxValueBytes } = this.#options;
    const at = this.#heldBytes;
    this.#heldBytes += bytes.length;
    if (this.#heldBytes > maxValueBytes) this.#held = [];
    else if (at < LONG_VALUE_BYTES) this.#held.push(bytes);
    else {
      if (!this.#long) {
        this.#long = Buffer.allocUnsafeSlow(maxValueBytes);
        joinChunks(this.#held.splice(0)).copy(this.#long);
      }
      bytes.copy(this.#long, at);
    }
  }

  #finish(chunk: Buffer, from: number, to: number): void {
    this.#hold(chunk.subarray(from, to));
    const [held, long, size] = [this.#held, this.#long, this.#heldBytes];
    this.#long = undefined;
    this.#held = [];
    this.#heldBytes = this.#depth = 0;
    this.#isInValue = this.#isInString = this.#isEscaped = false;
    const { sink, maxValueBytes } = this.#options;
    if (size > maxValueBytes) sink.invalid(`a JSON value of ${size} bytes is over the limit of ${maxValueBytes}`);
    else this.#onValue(long?.subarray(0, size) ?? joinChunks(held), this.#offset + to);
    if (long) freeNow(long);
  }
}
