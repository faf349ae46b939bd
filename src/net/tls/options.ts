// Makes Node's TLS options from a `tls` section, and reads the certificate files again when they are renewed.
import { X509Certificate } from 'node:crypto';
import { readFileSync } from 'node:fs';
import type { Server } from 'node:net';
import {
  type ConnectionOptions,
  createSecureContext,
  rootCertificates,
  type SecureContext,
  type SecureContextOptions,
  type SecureVersion,
  type TlsOptions,
  type Server as TlsServer,
} from 'node:tls';
import { messageOf } from '../../base/errors.ts';
import { describeFileError } from '../../base/file-error.ts';
import type { Logger } from '../../base/telemetry/log.ts';
import { CIPHER_SUITES } from '../../config/network/cipher-suites.ts';
import type { ClientTls, CommonTls, ServerTls } from '../../config/network/tls.ts';
import { decodeText } from '../../config/text.ts';

const HANDSHAKE_TIMEOUT_MS = 10_000;
const CLIENT_CA_CHECK_MS = 1000;

/** One logger serves the whole thread, since the clients that open connections have none of their own. */
let log: Logger | undefined;

export function logCertificatesTo(logger: Logger): void {
  log = logger;
}

function readPem(key: string, path: string | undefined): string | undefined {
  try {
    return path ? decodeText(readFileSync(path)) : undefined;
  } catch (error) {
    throw new Error(`tls::${key}: cannot read ${path}: ${describeFileError(error)}`);
  }
}

/** OpenSSL skips an authority that it cannot read, and then trusts nobody without saying why. */
function checkAuthority(pem: string): void {
  try {
    new X509Certificate(pem);
  } catch {
    throw new Error('tls: the authority is not a PEM certificate');
  }
}

/** The last set of certificates and key that could be used together. */
class Certificates {
  options: SecureContextOptions = {};
  context: SecureContext | undefined;
  readonly #tls: CommonTls & Partial<ServerTls>;
  #pems: Readonly<Record<string, string | undefined>> = {};
  #readAt = performance.now();

  constructor(tls: CommonTls) {
    this.#tls = tls;
    this.#use({ ...this.#readOwn(), clientCa: this.#readClientCa() });
  }

  /**
   * The files may be read while only some are replaced, so on a failure the old ones stay in use until the next try.
   */
  refresh(): void {
    const { reload_interval: everyMs, client_ca_file_reload: followsClientCa, cert_file, ca_file } = this.#tls;
    const isDue = everyMs > 0 && performance.now() - this.#readAt >= everyMs;
    if (isDue) this.#readAt = performance.now();
    const file = cert_file ?? ca_file ?? this.#tls.client_ca_file;
    try {
      const latest = { ...(isDue && this.#readOwn()), ...(followsClientCa && { clientCa: this.#readClientCa() }) };
      if (Object.entries(latest).every(([name, pem]) => pem === this.#pems[name])) return;
      this.#use({ ...this.#pems, ...latest });
      log?.info('New certificates are in use', { file });
    } catch (error) {
      log?.warn('Changed certificates cannot be used, so the earlier ones are kept', { file, error: messageOf(error) });
    }
  }

  #readOwn(): Record<string, string | undefined> {
    const read = (name: 'ca' | 'cert' | 'key'): string | undefined =>
      readPem(`${name}_file`, this.#tls[`${name}_file`]) ?? this.#tls[`${name}_pem`];
    return { ca: read('ca'), cert: read('cert'), key: read('key') };
  }

  #readClientCa(): string | undefined {
    return readPem('client_ca_file', this.#tls.client_ca_file);
  }

  #use(pems: Readonly<Record<string, string | undefined>>): void {
    const tls = this.#tls;
    const version = (text: string): SecureVersion => (text === '1.0' ? 'TLSv1' : `TLSv${text}`) as SecureVersion;
    const ca = pems.clientCa ?? pems.ca;
    if (ca !== undefined) checkAuthority(ca);
    if (pems.cert === '' || pems.key === '') throw new Error('tls: the certificate or key is empty');
    const options = {
      ca: ca && tls.include_system_ca_certs_pool && !pems.clientCa ? [ca, ...rootCertificates] : ca,
      cert: pems.cert,
      key: pems.key,
      minVersion: version(tls.min_version),
      maxVersion: version(tls.max_version),
      ciphers: tls.cipher_suites.map((name) => CIPHER_SUITES.get(name)).join(':') || undefined,
      ecdhCurve: tls.curve_preferences?.map((curve) => curve.replace(/^P/, 'P-')).join(':') || 'auto',
    };
    try {
      this.context = createSecureContext(options);
    } catch (error) {
      throw new Error(`tls: the certificate or key cannot be used: ${messageOf(error)}`);
    }
    this.options = options;
    this.#pems = pems;
  }
}

const known = new WeakMap<CommonTls, Certificates>();

function certificatesOf(tls: CommonTls): Certificates {
  const certificates = known.get(tls) ?? new Certificates(tls);
  known.set(tls, certificates);
  certificates.refresh();
  return certificates;
}

/** Pass the server that is made with these options to `followCertificates`, or it never gets renewed certificates. */
export function serverTlsOptions(tls: ServerTls): TlsOptions {
  const requestCert = Boolean(tls.client_ca_file);
  return { ...certificatesOf(tls).options, requestCert, handshakeTimeout: HANDSHAKE_TIMEOUT_MS };
}

/** Keeps a server's certificates current until it closes. Open connections are not touched. */
export function followCertificates(server: Server, tls: ServerTls | undefined): void {
  if (!tls || !(tls.reload_interval > 0 || tls.client_ca_file_reload)) return;
  let { options } = certificatesOf(tls);
  const follow = (): void => {
    const latest = certificatesOf(tls).options;
    if (latest !== options) (server as TlsServer).setSecureContext(latest);
    options = latest;
  };
  server.once('listening', () => {
    const timer = setInterval(follow, Math.min(tls.reload_interval || CLIENT_CA_CHECK_MS, CLIENT_CA_CHECK_MS)).unref();
    server.once('close', () => clearInterval(timer));
  });
}

/** The options may be reused: Node reads `secureContext.context` for each connection, and gets the latest files. */
export function clientTlsOptions(tls: ClientTls): ConnectionOptions {
  const certificates = certificatesOf(tls);
  return {
    secureContext: {
      get context() {
        certificates.refresh();
        return certificates.context?.context;
      },
    },
    rejectUnauthorized: !tls.insecure_skip_verify,
    ...(tls.server_name_override && { servername: tls.server_name_override }),
  };
}
