// Turns a string into one byte for each UTF-16 code unit, so that JsonScanner can read it with the string's own
// offsets. JSON treats all characters beyond ASCII alike, so 0xff stands for each one that does not fit a byte.
import { endianness } from 'node:os';

const SHARED_LENGTH = 64 * 1024;
/** Below this, a loop beats the fixed cost of a call into the runtime. */
const SHORT_LENGTH = 24;
const BEYOND_LATIN1 = /[^\0-\xff]/;
const IS_LITTLE_ENDIAN = endianness() === 'LE';

const shared = Buffer.allocUnsafeSlow(SHARED_LENGTH);
/** The same memory as `shared`. It stores 0xff for any larger number. */
const sharedClamped = new Uint8ClampedArray(shared.buffer);
const utf16Memory = new ArrayBuffer(2 * SHARED_LENGTH);
const utf16 = Buffer.from(utf16Memory);

/** The result may be longer than `text`, and is valid only until the next call. */
export function oneBytePerUnit(text: string): Buffer {
  const { length } = text;
  const bytes = length <= SHARED_LENGTH ? shared : Buffer.allocUnsafeSlow(length);
  // V8 often knows without a search that a text is all Latin-1.
  if (length >= SHORT_LENGTH && !BEYOND_LATIN1.test(text)) bytes.write(text, 'latin1');
  else if (length >= SHORT_LENGTH && bytes === shared && IS_LITTLE_ENDIAN) {
    utf16.write(text, 'utf16le');
    sharedClamped.set(new Uint16Array(utf16Memory, 0, length));
  } else for (let i = 0; i < length; i++) bytes[i] = Math.min(text.charCodeAt(i), 0xff);
  return bytes;
}
