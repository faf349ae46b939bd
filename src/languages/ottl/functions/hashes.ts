// Hashes and new IDs. A library is loaded when its function is first used.
import { hash, randomUUID } from 'node:crypto';
import { createRequire } from 'node:module';
import { int64 } from '../values.ts';
import { converter, editor, type FunctionDefinition, type Library, TEXT } from './signature.ts';

function lazy<T>(name: string): () => T {
  let library: T | undefined;
  return () => (library ??= createRequire(import.meta.url)(name) as T);
}

const xxhash = lazy<typeof import('@node-rs/xxhash')>('@node-rs/xxhash');
const murmur = lazy<typeof import('murmurhash3js-revisited')>('murmurhash3js-revisited');

const ofText = (digest: (text: string) => string | bigint): FunctionDefinition => converter('target', [TEXT], digest);
const hex = (value: bigint | number, digits: number): string => value.toString(16).padStart(digits, '0');

/** FNV-1a in two halves of 32 bits, since a BigInt for each byte is slow. The prime is 2^40 + 0x1b3. */
function fnv(text: string): bigint {
  let [high, low] = [0xcbf29ce4, 0x84222325];
  for (const byte of Buffer.from(text)) {
    low = (low ^ byte) >>> 0;
    const product = low * 0x1b3;
    high = (Math.imul(high, 0x1b3) + (low << 8) + Math.floor(product / 2 ** 32)) >>> 0;
    low = product >>> 0;
  }
  return int64((BigInt(high) << 32n) | BigInt(low));
}

function uuidV7(): string {
  const time = hex(Date.now(), 12);
  return `${time.slice(0, 8)}-${time.slice(8)}-7${randomUUID().slice(15)}`;
}

export const HASHES: Library = {
  MD5: ofText((text) => hash('md5', text)),
  SHA1: ofText((text) => hash('sha1', text)),
  SHA256: ofText((text) => hash('sha256', text)),
  SHA512: ofText((text) => hash('sha512', text)),
  FNV: ofText(fnv),
  // The Collector writes these two with the lowest byte of each word first.
  Murmur3Hash: ofText((text) =>
    Buffer.from(hex(murmur().x86.hash32(Buffer.from(text)), 8), 'hex')
      .swap32()
      .toString('hex'),
  ),
  Murmur3Hash128: ofText((text) =>
    Buffer.from(murmur().x64.hash128(Buffer.from(text)), 'hex')
      .swap64()
      .toString('hex'),
  ),
  XXH3: ofText((text) => hex(xxhash().xxh3.xxh64(text), 16)),
  XXH128: ofText((text) => hex(xxhash().xxh3.xxh128(text), 32)),
  UUID: editor('', [], () => randomUUID()),
  UUIDv7: editor('', [], uuidV7),
};
