// Instance UIDs: 16 bytes, written as UUIDs.
import { createHash, randomBytes } from 'node:crypto';
import { existsSync, readFileSync } from 'node:fs';
import { hostname } from 'node:os';

export const UID_BYTES = 16;
const MACHINE_ID = '/etc/machine-id';
const CROCKFORD = '0123456789ABCDEFGHJKMNPQRSTVWXYZ';

/** A UUID, or a ULID as older Collector configs have. */
export function parseUid(text: string): Buffer | undefined {
  if (/^[\da-f]{8}(-?[\da-f]{4}){3}-?[\da-f]{12}$/i.test(text)) return Buffer.from(text.replaceAll('-', ''), 'hex');
  if (!/^[0-7][\dA-HJKMNP-TV-Z]{25}$/i.test(text)) return undefined;
  const value = [...text.toUpperCase()].reduce((sum, digit) => sum * 32n + BigInt(CROCKFORD.indexOf(digit)), 0n);
  return Buffer.from(value.toString(16).padStart(2 * UID_BYTES, '0'), 'hex');
}

export const formatUid = (uid: Buffer): string =>
  uid.toString('hex').replace(/^(.{8})(.{4})(.{4})(.{4})/, '$1-$2-$3-$4-');

function asVersion(version: number, bytes: Buffer): Buffer {
  bytes[6] = (version << 4) | (bytes[6] & 0x0f);
  bytes[8] = 0x80 | (bytes[8] & 0x3f);
  return bytes.subarray(0, UID_BYTES);
}

/** A UUIDv7, as the specification advises. */
export function newUid(now: number): Buffer {
  const bytes = randomBytes(UID_BYTES);
  bytes.writeUIntBE(now, 0, 6);
  return asVersion(7, bytes);
}

/** Derives a UID that is the same at each start of one installation, with nothing stored. */
export function derivedUid(extension: string): Buffer {
  const machine = existsSync(MACHINE_ID) ? readFileSync(MACHINE_ID, 'utf8') : '';
  const facts = [machine, hostname(), process.cwd(), process.argv.slice(2), extension];
  return asVersion(8, createHash('sha256').update(JSON.stringify(facts)).digest());
}
