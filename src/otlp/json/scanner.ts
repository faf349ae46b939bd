// JSON's tokens (RFC 8259), read from bytes.
import type { Writer } from '../writer.ts';

export class JsonError extends Error {}

const QUOTE = 0x22;
const BACKSLASH = 0x5c;
const NUMBER = /^-?(0|[1-9]\d*)(\.\d+)?([eE][+-]?\d+)?$/;
const MAX_NUMBER_CHARS = 512;

export const isJsonNumber = (text: string): boolean => text.length <= MAX_NUMBER_CHARS && NUMBER.test(text);

const UNESCAPED = new Uint8Array(256);
for (const [letter, value] of Object.entries({
  '"': '"',
  '\\': '\\',
  '/': '/',
  b: '\b',
  f: '\f',
  n: '\n',
  r: '\r',
  t: '\t',
})) {
  UNESCAPED[letter.charCodeAt(0)] = value.charCodeAt(0);
}

/** The value of a hex digit, or -1. */
export const HEX_DIGIT = Int8Array.from({ length: 256 }, (_, code) =>
  '0123456789abcdef'.indexOf(String.fromCharCode(code).toLowerCase()),
);

export class JsonScanner {
  readonly bytes: Buffer;
  at: number;

  constructor(bytes: Buffer) {
    this.bytes = bytes;
    this.at = bytes[0] === 0xef && bytes[1] === 0xbb && bytes[2] === 0xbf ? 3 : 0;
  }

  fail(what: string): never {
    throw new JsonError(`${what} (${this.at < this.bytes.length ? `at byte ${this.at}` : 'at the end of the text'})`);
  }

  /** The next byte that is not white space, or -1 at the end. */
  peek(): number {
    const { bytes } = this;
    for (; this.at < bytes.length; this.at++) {
      const byte = bytes[this.at];
      if (byte > 0x20 || (byte !== 0x20 && byte !== 0x0a && byte !== 0x0d && byte !== 0x09)) return byte;
    }
    return -1;
  }

  take(byte: number): boolean {
    if (this.peek() !== byte) return false;
    this.at++;
    return true;
  }

  expect(byte: number): void {
    if (!this.take(byte)) this.fail(`expected ${String.fromCharCode(byte)}`);
  }

  end(): void {
    if (this.peek() !== -1) this.fail('there is more text after the request');
  }

  word(word: string): void {
    for (let i = 0; i < word.length; i++)
      if (this.bytes[this.at + i] !== word.charCodeAt(i)) this.fail(`expected ${word}`);
    this.at += word.length;
  }

  /** A number as it was written. */
  numberText(): string {
    const from = this.at;
    let to = from;
    while (to < this.bytes.length && '0123456789+-.eE'.includes(String.fromCharCode(this.bytes[to]))) to++;
    const text = this.bytes.toString('latin1', from, to);
    if (!isJsonNumber(text)) this.fail('expected a value');
    this.at = to;
    return text;
  }

  /** Off the hot path. The next byte is the opening quote. */
  string(): string {
    const { bytes } = this;
    let to = this.at + 1;
    while (to < bytes.length && bytes[to] !== QUOTE) to += bytes[to] === BACKSLASH ? 2 : 1;
    let text: string;
    try {
      text = JSON.parse(bytes.toString('utf8', this.at, to + 1));
    } catch {
      this.fail('a string is not closed, or has a control character or a bad escape');
    }
    this.at = to + 1;
    return text;
  }

  /** Appends a string's UTF-8. The next byte is the opening quote. */
  stringInto(out: Writer): void {
    const { bytes } = this;
    let at = this.at + 1;
    // No string is longer than the rest of the text.
    out.reserve(bytes.length - at);
    const target = out.bytes;
    let to = out.at;
    for (;;) {
      const byte = at < bytes.length ? bytes[at] : 0;
      if (byte === QUOTE) break;
      if (byte >= 0x20 && byte !== BACKSLASH) {
        target[to++] = byte;
        at++;
      } else if (byte === BACKSLASH && UNESCAPED[bytes[at + 1]]) {
        target[to++] = UNESCAPED[bytes[at + 1]];
        at += 2;
      } else {
        this.at = at;
        to += target.write(this.#unicodeEscapes(), to);
        at = this.at;
      }
    }
    out.at = to;
    this.at = at + 1;
  }

  /** One \u escape, or the two of a surrogate pair. */
  #unicodeEscapes(): string {
    const first = this.#codeUnit();
    if (first < 0) this.fail('a string is not closed, or has a control character or a bad escape');
    this.at += 6;
    const second = first >> 10 === 0x36 ? this.#codeUnit() : -1;
    if (second >> 10 !== 0x37) return String.fromCharCode(first);
    this.at += 6;
    return String.fromCharCode(first, second);
  }

  /** Negative unless a whole \u escape is next. */
  #codeUnit(): number {
    const { bytes, at } = this;
    if (at + 6 > bytes.length || bytes[at] !== BACKSLASH || bytes[at + 1] !== 0x75) return -1;
    const digit = (i: number): number => HEX_DIGIT[bytes[at + i]];
    return (digit(2) << 12) | (digit(3) << 8) | (digit(4) << 4) | digit(5);
  }

  skipValue(levels: number): void {
    if (levels < 0) this.fail('values are nested too deep');
    const first = this.peek();
    if (first === QUOTE) this.string();
    else if (first === 0x74) this.word('true');
    else if (first === 0x66) this.word('false');
    else if (first === 0x6e) this.word('null');
    else if (first === 0x7b || first === 0x5b) {
      const closer = first + 2;
      this.at++;
      if (this.take(closer)) return;
      do {
        if (first === 0x7b) {
          if (this.peek() !== QUOTE) this.fail('expected a key in quotes');
          this.string();
          this.expect(0x3a);
        }
        this.skipValue(levels - 1);
      } while (this.take(0x2c));
      this.expect(closer);
    } else this.numberText();
  }
}
