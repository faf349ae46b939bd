// Names a tenant or backend for people to read: in the log, the status and `sluice queue`. Senders write the header
// values and backends write the reasons, so both may hold a credential or a terminal's control codes.
import { createHash } from 'node:crypto';
import type { Credentials } from '../../contract/delivery-settings.ts';
import type { Metadata } from '../../otlp/batch.ts';

const MAX_VALUE_CHARS = 100;
const MAX_REASON_CHARS = 1000;
/** A shorter credential is not looked for in a reason, since it would match ordinary words and status codes. */
const MIN_ECHO_CHARS = 4;

/** `auth:` starts the key of a sender's identity, such as its user name, which is no credential. */
const CREDENTIAL_NAME =
  /auth(?!:)|cookie|token|secret|pass(w|phrase|$)|pwd|credential|bearer|jwt|session|signature|licen[cs]e|key$|(^|[-_.])(key|sig|dsn)([-_.]|$)/i;
const TENANT_NAME = /tenant|org|customer|account|project|workspace|namespace|subject|user/i;
const WITH_SCHEME = /^(bearer|basic|splunk|apikey|api-token|token|digest|negotiate) +\S/i;
/** A long run of letters and digits that has a digit or mixed case, as generated keys do and names do not. */
const RUN = /[A-Za-z0-9]{20,}/g;
const PLAIN_WORD = /^[A-Z]?[a-z]+\.?$/;
const UUID = /[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}/i;

/** The start of a value's SHA-256. It is the same on every thread and machine, and `sha256sum` gives it too. */
const digestOf = (value: string): string => `sha256:${createHash('sha256').update(value).digest('hex').slice(0, 8)}`;

/** Writes control characters, and those that reorder or hide text, as escapes. */
const printable = (text: string): string =>
  text.replace(/[\p{Cc}\p{Cf}\p{Zl}\p{Zp}]/gu, (char) => `\\u${char.codePointAt(0)?.toString(16).padStart(4, '0')}`);

const looksGenerated = (value: string): boolean =>
  value.match(RUN)?.some((run) => /\d/.test(run) || /[a-z][A-Z]/.test(run)) ?? false;

/** Hides the user and password of an address, the credentials in its query, and a quoted Authorization header. */
const withoutCredentials = (text: string): string =>
  text
    .replace(/(?<=:\/\/)[^\s/]+(?=@)/g, digestOf)
    .replace(/(?<=[?&])([\w.-]+)=([^\s&"']+)/g, (pair, name: string, value: string) =>
      CREDENTIAL_NAME.test(name) || looksGenerated(value) ? `${name}=${digestOf(value)}` : pair,
    )
    .replace(/\b(?:Bearer|Basic|Splunk|ApiKey) ([\w.~+/=-]{8,})/g, (header, token: string) =>
      PLAIN_WORD.test(token) ? header : digestOf(header),
    );

export class PartitionNames {
  readonly #credentials: Credentials;

  constructor(credentials: Credentials = { forwarded: [], configured: [] }) {
    this.#credentials = credentials;
  }

  /** The headers, with a digest in place of each credential. */
  headers(headers: Metadata): Metadata {
    return Object.fromEntries(
      Object.entries(headers).map(([key, value]) => [key, this.#isCredential(key, value) ? digestOf(value) : value]),
    );
  }

  /** Such as `authorization=sha256:1b4f0e98, x-tenant=acme`. Undefined if there are no headers. */
  tenant(headers: Metadata): string | undefined {
    const pairs = Object.entries(this.headers(headers)).map(([key, value]) => {
      // The digest keeps apart two long values that start alike.
      const short = value.length > MAX_VALUE_CHARS ? `${value.slice(0, MAX_VALUE_CHARS)}... ${digestOf(value)}` : value;
      // Quotes keep a value from passing for further headers.
      return `${key}=${/^[^\s,="]+$/.test(short) ? short : JSON.stringify(short)}`;
    });
    return printable(pairs.join(', ')) || undefined;
  }

  /** Undefined for the destination of an exporter that has only one backend. */
  backend(destination: string | undefined): string | undefined {
    if (!destination) return undefined;
    // A gRPC target needs no scheme before its user and password.
    return printable(withoutCredentials(destination.replace(/^[^/]+(?=@)/, digestOf)));
  }

  /**
   * A backend may quote the credential that it refuses, so this looks for the tenant's and the config's in the text.
   */
  reason(reason: string, headers: Metadata = {}): string {
    let text = reason;
    for (const [key, value] of [...Object.entries(headers), ...this.#credentials.configured]) {
      if (!this.#isCredential(key, value)) continue;
      const afterScheme = value.slice(value.lastIndexOf(' ') + 1);
      for (const secret of [value, afterScheme]) if (secret.length >= MIN_ECHO_CHARS) text = hide(text, secret, value);
    }
    return printable(withoutCredentials(text.slice(0, MAX_REASON_CHARS)));
  }

  #isCredential(key: string, value: string): boolean {
    if (this.#credentials.forwarded.includes(key) || CREDENTIAL_NAME.test(key) || WITH_SCHEME.test(value)) return true;
    // Tenants' IDs and HEC tokens are both UUIDs, so only the header's name tells them apart.
    return looksGenerated(value) || (UUID.test(value) && !TENANT_NAME.test(key));
  }
}

/** Replaces `secret` with the digest of the header's `value`. A reason that was cut short may end within a secret. */
function hide(text: string, secret: string, value: string): string {
  const hidden = text.replaceAll(secret, () => digestOf(value));
  const at = hidden.indexOf(secret.slice(0, 4 * MIN_ECHO_CHARS));
  return at >= 0 && secret.startsWith(hidden.slice(at)) ? hidden.slice(0, at) + digestOf(value) : hidden;
}
