// Turns a string into one byte for each UTF-16 code unit, so that JsonScanner can read it with the string's own offsets.
// JSON treats all characters beyond ASCII alike, so 0xff stands for each one that does not fit a byte.
import { endianness } from 'node:os';

/** Below this, a loop beats the fixed cost of a call into the runtime. */
const SHORT_LENGTH = 48;
const IS_BIG_ENDIAN = endianness() === 'BE';
const BEYOND_LATIN1 = /[^\0-\xff]/;

class Workspace {
  readonly bytes: Buffer;
  /** The same memory as `bytes`. It stores 0xff for any larger number. */
  readonly #clamped: Uint8ClampedArray;
  readonly #utf16: Buffer;
  readonly #utf16Memory: ArrayBuffer;

  constructor(length: number) {
    this.#clamped = new Uint8ClampedArray(length);
    this.bytes = Buffer.from(this.#clamped.buffer);
    this.#utf16Memory = new ArrayBuffer(2 * length);
    this.#utf16 = Buffer.from(this.#utf16Memory);
  }

  fill(text: string): Buffer {
    const { length } = text;
    const clamped = this.#clamped;
    if (length < SHORT_LENGTH || IS_BIG_ENDIAN) for (let i = 0; i < length; i++) clamped[i] = text.charCodeAt(i);
    // The usual text needs only one call, and V8 often knows without a search that it is all Latin-1.
    else if (!BEYOND_LATIN1.test(text)) this.bytes.write(text, 'latin1');
    else {
      this.#utf16.write(text, 'utf16le');
      clamped.set(new Uint16Array(this.#utf16Memory, 0, length));
    }
    return this.bytes;
  }
}

const shared = new Workspace(64 * 1024);

/** The result may be longer than `text`, and is valid only until the next call. */
export const oneBytePerUnit = (text: string): Buffer =>
  (text.length <= shared.bytes.length ? shared : new Workspace(text.length)).fill(text);
