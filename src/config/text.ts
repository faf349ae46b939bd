// Decodes a text file that a user wrote, whichever editor saved it.
import { isUtf8 } from 'node:buffer';

function encodingOf(bytes: Buffer): string {
  if (bytes[0] === 0xff && bytes[1] === 0xfe) return 'utf-16le';
  if (bytes[0] === 0xfe && bytes[1] === 0xff) return 'utf-16be';
  // Without a byte-order mark, YAML assumes that the first character is ASCII. A zero byte beside it means UTF-16.
  if (bytes.length > 1 && bytes[0] !== 0 && bytes[1] === 0) return 'utf-16le';
  return bytes.length > 1 && bytes[0] === 0 && bytes[1] !== 0 ? 'utf-16be' : 'utf-8';
}

/** Takes UTF-8 or UTF-16. The result has no byte-order mark, and has LF line ends. */
export function decodeText(bytes: Buffer): string {
  const encoding = encodingOf(bytes);
  if (encoding === 'utf-8' && !isUtf8(bytes)) {
    const line =
      bytes
        .toString('latin1')
        .split('\n')
        .findIndex((text) => !isUtf8(Buffer.from(text, 'latin1'))) + 1;
    throw new Error(`line ${line} is not UTF-8; save the file as UTF-8`);
  }
  return new TextDecoder(encoding).decode(bytes).replace(/\r\n?/g, '\n');
}
