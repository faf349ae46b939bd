// The tokens of JSON (RFC 8259) as bytes: punctuation, the parts of a string, and numbers.
// scanner.ts reads whole values with these functions.

export const [QUOTE, BACKSLASH, COMMA, COLON] = Buffer.from('"\\,:');
export const [OPEN_OBJECT, CLOSE_OBJECT, OPEN_LIST, CLOSE_LIST] = Buffer.from('{}[]');
/** The first bytes of true, false and null. */
export const [TRUE_START, FALSE_START, NULL_START] = Buffer.from('tfn');

/** The longest number that a sender may write. It bounds the cost of turning one into a bigint. */
export const MAX_NUMBER_BYTES = 512;

const byteTable = (entry: (character: string) => number): Int8Array =>
  Int8Array.from({ length: 256 }, (_, code) => entry(String.fromCharCode(code)));

/** The value of a hex digit, or -1. */
export const HEX_DIGIT = byteTable((character) => '0123456789abcdef'.indexOf(character.toLowerCase()));
/** What the letter after a backslash stands for, or -1. */
const UNESCAPED = byteTable((letter) => '"\\/\b\f\n\r\t'.codePointAt('"\\/bfnrt'.indexOf(letter)) ?? -1);
const IS_IN_NUMBER = byteTable((character) => Number('0123456789+-.eE'.includes(character)));

// These run for each byte, where a literal is faster than an exported constant.
export const isSpace = (byte: number): boolean =>
  byte <= 0x20 && (byte === 0x20 || byte === 0x0a || byte === 0x0d || byte === 0x09);
export const isDigit = (byte: number): boolean => byte >= 0x30 && byte <= 0x39;
/** Whether a byte in a string stands for itself: it is no control character, quote or backslash. */
const isPlain = (byte: number): boolean => byte >= 0x20 && byte !== 0x22 && byte !== 0x5c;

/** Inside a string: the offset of the next quote, backslash or control character, or `end`. */
export function plainEnd(bytes: Uint8Array, at: number, end: number): number {
  while (at < end && isPlain(bytes[at])) at++;
  return at;
}

/**
 * Like `plainEnd`, but it looks at four bytes at once, and so may stop up to three bytes early. Taking n from each byte
 * sets a top bit that was clear only if some byte is less than n. A quote or a backslash is first made 0.
 */
export function plainWordsEnd(words: DataView, at: number, end: number): number {
  for (; at + 4 <= end; at += 4) {
    const word = words.getInt32(at, true);
    const below = (word - 0x20202020) | ((word ^ 0x22222222) - 0x01010101) | ((word ^ 0x5c5c5c5c) - 0x01010101);
    if ((below & ~word & 0x80808080) !== 0) break;
  }
  return at;
}

/** Like `plainEnd`, but also copies the bytes that it passes into `target`, from the offset `to` on. */
export function copyPlain(bytes: Uint8Array, at: number, end: number, target: Uint8Array, to: number): number {
  for (; at < end; at++) {
    const byte = bytes[at];
    if (!isPlain(byte)) break;
    target[to++] = byte;
  }
  return at;
}

/** The length of the escape at `at`: 6 for \uXXXX, and 2 for any other. */
export const escapeLength = (bytes: Uint8Array, at: number): number => (bytes[at + 1] === 0x75 ? 6 : 2);

/** The UTF-16 code unit that the escape at `at` stands for. It is negative if no whole, valid escape is there. */
export function escapeAt(bytes: Uint8Array, at: number, end: number): number {
  if (at + 2 > end || bytes[at] !== BACKSLASH) return -1;
  if (escapeLength(bytes, at) === 2) return UNESCAPED[bytes[at + 1]];
  if (at + 6 > end) return -1;
  let unit = 0;
  for (let i = 2; i < 6; i++) unit = (unit << 4) | HEX_DIGIT[bytes[at + i]];
  return unit;
}

/** The offset after one or more digits, or -1 if there is no digit. */
function digitsEnd(bytes: Uint8Array, from: number, end: number): number {
  let at = from;
  while (at < end && isDigit(bytes[at])) at++;
  return at > from ? at : -1;
}

/**
 * The offset after the number at `at`, or -1 if there is none. "01" and "1.2.3" are no numbers.
 *
 *   number = ["-"] ("0" / digit1-9 *digit) ["." 1*digit] [("e" / "E") ["+" / "-"] 1*digit]
 */
export function numberEnd(bytes: Uint8Array, at: number, end: number): number {
  if (at < end && bytes[at] === 0x2d) at++;
  at = at < end && bytes[at] === 0x30 ? at + 1 : digitsEnd(bytes, at, end);
  if (at >= 0 && at < end && bytes[at] === 0x2e) at = digitsEnd(bytes, at + 1, end);
  if (at >= 0 && at + 1 < end && (bytes[at] | 0x20) === 0x65) {
    const hasSign = bytes[at + 1] === 0x2b || bytes[at + 1] === 0x2d;
    at = digitsEnd(bytes, at + (hasSign ? 2 : 1), end);
  }
  return at >= 0 && at < end && IS_IN_NUMBER[bytes[at]] ? -1 : at;
}

/** Whether all of `text` is one number, for the formats that also take a number in quotes. */
export function isJsonNumber(text: string): boolean {
  return text.length <= MAX_NUMBER_BYTES && numberEnd(Buffer.from(text), 0, text.length) === text.length;
}
