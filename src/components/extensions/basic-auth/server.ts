// Checks the Basic credentials of incoming requests against htpasswd lines.
import { Piscina } from 'piscina';
import { messageOf } from '../../../base/errors.ts';
import { afterScheme, identityKey, type ServerAuth, unauthenticated } from '../../../contract/auth.ts';
import type { Context } from '../../../contract/runtime.ts';
import { AuthCache } from '../../../net/request/auth-cache.ts';
import { secretFile } from '../shared/secret-file.ts';
import type { Config } from './definition.ts';
import { parseHtpasswd } from './htpasswd.ts';

const MISSING = unauthenticated('the authorization header must have Basic credentials');
const WRONG = unauthenticated('the user name or the password is wrong');
const IDLE_THREAD_MS = 30_000;

function parseInline(text: string | undefined): Map<string, string> {
  try {
    return text ? parseHtpasswd(text) : new Map();
  } catch (error) {
    throw new Error(`htpasswd::inline: ${messageOf(error)}`);
  }
}

export function basicAuthServer({ file, inline }: NonNullable<Config['htpasswd']>, context: Context): ServerAuth {
  const filename = new URL('./verify.js', import.meta.url).href;
  const pool = new Piscina({ filename, minThreads: 0, maxThreads: 1, idleTimeout: IDLE_THREAD_MS });
  const own = parseInline(inline);

  /** Each new list of users gets a new cache, so that a removed user is refused at once. */
  function cacheFor(users: ReadonlyMap<string, string>): AuthCache {
    const [anyHash] = users.values();
    return new AuthCache(async (encoded) => {
      const [, user = '', password = ''] = /^([^:]*):(.*)$/s.exec(Buffer.from(encoded, 'base64').toString()) ?? [];
      // An unknown user is checked against another user's hash, so that it takes as long as a wrong password.
      const matches: boolean = await pool.run({ password, hash: users.get(user) ?? anyHash });
      const identity = { [identityKey('username')]: user, [identityKey('subject')]: user };
      return { result: matches && users.has(user) ? { identity } : WRONG, until: Number.POSITIVE_INFINITY };
    });
  }

  const fixed = file ? undefined : cacheFor(own);
  const current = file
    ? secretFile(file, context, (text) => cacheFor(new Map([...parseHtpasswd(text), ...own])))
    : () => fixed as AuthCache;
  return {
    header: 'authorization',
    challenge: 'Basic realm="sluice", charset="UTF-8"',
    authenticate(credential) {
      const encoded = afterScheme('Basic', credential);
      return encoded ? current().of(encoded) : MISSING;
    },
    stop: () => pool.destroy(),
  };
}
