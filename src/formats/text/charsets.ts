// Character sets. In each of them a line end can be found without decoding, so offsets stay those of the source.
import { createRequire } from 'node:module';
import type { Units } from '../framing/framer.ts';

export interface Charset {
  readonly units: Units;
  /** Left out if the bytes need no decoding. */
  readonly decode?: (bytes: Buffer) => string;
}

const UTF8: Charset = { units: 'utf8' };
const NOP: Charset = { units: 'bytes' };
const utf16 = (units: Units, label: string): Charset => {
  const decoder = new TextDecoder(label);
  return { units, decode: (bytes) => decoder.decode(bytes) };
};
const UTF16LE = utf16('utf16le', 'utf-16le');
const UTF16BE = utf16('utf16be', 'utf-16be');

const BUILT_IN = new Map([
  ['', UTF8],
  ['utf8', UTF8],
  ['utf8raw', UTF8],
  ['ascii', UTF8],
  ['usascii', UTF8],
  ['nop', NOP],
  ['utf16', UTF16LE],
  ['utf16le', UTF16LE],
  ['utf16be', UTF16BE],
]);

export function charsetNamed(name: string): Charset {
  const builtIn = BUILT_IN.get(name.toLowerCase().replace(/[-_]/g, ''));
  if (builtIn) return builtIn;
  // iconv's tables are loaded only for a config that needs them.
  const iconv: typeof import('iconv-lite') = createRequire(import.meta.url)('iconv-lite');
  const probe = '<1> a+\r\n';
  if (!iconv.encodingExists(name) || iconv.decode(Buffer.from(probe), name) !== probe)
    throw new Error(
      `must be utf-8, utf-16le, utf-16be, nop or a code page such as windows-1252, shift_jis or big5, not "${name}"`,
    );
  return { units: 'bytes', decode: (bytes) => iconv.decode(bytes, name) };
}

export const isNop = (encoding: Charset): boolean => encoding === NOP;

/** A UTF-16 byte order mark at the head of a stream overrules any Unicode encoding. */
export function charsetByBom(stated: Charset, head: Buffer): Charset {
  if (stated.units === 'bytes') return stated;
  if (head[0] === 0xff && head[1] === 0xfe) return UTF16LE;
  return head[0] === 0xfe && head[1] === 0xff ? UTF16BE : stated;
}
