// The Collector names suites as IANA does, and OpenSSL has names of its own for those before TLS 1.3.

const WITH = {
  AES_128_GCM_SHA256: 'AES128-GCM-SHA256',
  AES_256_GCM_SHA384: 'AES256-GCM-SHA384',
  AES_128_CBC_SHA: 'AES128-SHA',
  AES_256_CBC_SHA: 'AES256-SHA',
  AES_128_CBC_SHA256: 'AES128-SHA256',
};
const CHACHA = { CHACHA20_POLY1305_SHA256: 'CHACHA20-POLY1305', CHACHA20_POLY1305: 'CHACHA20-POLY1305' };

const named = (iana: string, openssl: string, ciphers: object): [string, string][] =>
  Object.entries(ciphers).map(([name, cipher]) => [`TLS_${iana}_WITH_${name}`, openssl + cipher]);

export const CIPHER_SUITES: ReadonlyMap<string, string> = new Map([
  ...['TLS_AES_128_GCM_SHA256', 'TLS_AES_256_GCM_SHA384', 'TLS_CHACHA20_POLY1305_SHA256'].map(
    (name): [string, string] => [name, name],
  ),
  ...named('ECDHE_ECDSA', 'ECDHE-ECDSA-', { ...WITH, ...CHACHA }),
  ...named('ECDHE_RSA', 'ECDHE-RSA-', { ...WITH, ...CHACHA }),
  ...named('RSA', '', WITH),
]);

/** True for a suite that has no forward secrecy, or is open to timing attacks. */
export const isInsecureSuite = (name: string): boolean => /^TLS_RSA_|CBC_SHA256$/.test(name);
