// The few character tests that syslog's grammars are made of.

export const SPACE = 0x20;
export const QUOTE = 0x22;
export const PERCENT = 0x25;
export const COMMA = 0x2c;
export const DASH = 0x2d;
export const DOT = 0x2e;
export const SLASH = 0x2f;
export const COLON = 0x3a;
export const EQUALS = 0x3d;
export const OPEN = 0x5b;
export const BACKSLASH = 0x5c;
export const CLOSE = 0x5d;

/** What a reader returns, in place of an offset, when the text is not of its kind. */
export const NONE = -1;

export const isDigit = (byte: number): boolean => byte >= 0x30 && byte <= 0x39;
export const isUpper = (byte: number): boolean => byte >= 0x41 && byte <= 0x5a;
export const isLetter = (byte: number): boolean => isUpper(byte & ~0x20);

export const isNil = (bytes: Buffer, from: number, to: number): boolean => to === from + 1 && bytes[from] === DASH;

export function skipSpaces(bytes: Buffer, at: number, end: number): number {
  while (at < end && bytes[at] === SPACE) at++;
  return at;
}

export function skipDigits(bytes: Buffer, at: number, end: number): number {
  while (at < end && isDigit(bytes[at])) at++;
  return at;
}

export function skipLetters(bytes: Buffer, at: number, end: number): number {
  while (at < end && isLetter(bytes[at])) at++;
  return at;
}

export function wordEnd(bytes: Buffer, at: number, end: number): number {
  while (at < end && bytes[at] !== SPACE) at++;
  return at;
}

/** The number that the digits from `at` to `to` spell. */
export function numberAt(bytes: Buffer, at: number, to: number): number {
  let value = 0;
  for (; at < to; at++) value = value * 10 + bytes[at] - 0x30;
  return value;
}
