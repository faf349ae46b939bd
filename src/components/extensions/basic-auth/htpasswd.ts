const KNOWN_HASH =
  /^(\$2[aby]\$(0[4-9]|1[0-6])\$[./A-Za-z0-9]{53}|\$(apr)?1\$[^$]{1,8}\$[./A-Za-z0-9]{22}|\{S?SHA\}[+/=A-Za-z0-9]{28,})$/;
const LOOKS_HASHED = /^(\$\w+\$|\{\w+\})/;

/** Returns each user's password hash. Errors give a line's number and never quote the line. */
export function parseHtpasswd(text: string): Map<string, string> {
  const users = new Map<string, string>();
  for (const [index, raw] of text.split('\n').entries()) {
    const line = raw.trim();
    if (line === '' || line.startsWith('#')) continue;
    const [, user, hash] = /^([^:]+):(.+)$/.exec(line) ?? [];
    if (!user) throw new Error(`line ${index + 1} is not user:hash`);
    // If an unknown hash were taken as plain text, the hash itself would work as the password.
    if (LOOKS_HASHED.test(hash) && !KNOWN_HASH.test(hash))
      throw new Error(`line ${index + 1} has a hash that is damaged or not supported; make one with "htpasswd -B"`);
    users.set(user, hash);
  }
  if (users.size === 0) throw new Error('it has no user');
  return users;
}
