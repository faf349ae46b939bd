// Checks a password against its hash, on a thread of its own: bcrypt takes tens of milliseconds, and listeners must not
// wait for it.
import { createHash, timingSafeEqual } from 'node:crypto';
import apacheMd5 from 'apache-md5';
import { compareSync } from 'bcryptjs';

const SHA1_BYTES = 20;
// The package's types declare an ES default export, but the package is CommonJS.
const md5Crypt = apacheMd5 as unknown as (password: string, salt: string) => string;

const sha256 = (value: string | Buffer): Buffer => createHash('sha256').update(value).digest();
const isSame = (a: string | Buffer, b: string | Buffer): boolean => timingSafeEqual(sha256(a), sha256(b));

export default function verify({ password, hash }: { password: string; hash: string }): boolean {
  if (/^\$2[aby]\$/.test(hash)) return compareSync(password, hash);
  if (/^\$(apr)?1\$/.test(hash)) return isSame(md5Crypt(Buffer.from(password).toString('latin1'), hash), hash);
  if (!/^\{S?SHA\}/.test(hash)) return isSame(password, hash);
  const stored = Buffer.from(hash.slice(hash.indexOf('}') + 1), 'base64');
  const digest = createHash('sha1').update(password).update(stored.subarray(SHA1_BYTES)).digest();
  return isSame(digest, stored.subarray(0, SHA1_BYTES));
}
