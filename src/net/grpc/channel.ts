// The HTTP/2 connections to one gRPC endpoint: one for each address of its name.
import { once, setMaxListeners } from 'node:events';
import { type ClientHttp2Session, type ClientHttp2Stream, connect } from 'node:http2';
import { connect as connectTcp, isIP, type Socket } from 'node:net';
import { type ConnectionOptions, connect as connectTls } from 'node:tls';
import { formatEndpoint } from '../../base/endpoint.ts';
import type { GrpcClientConfig } from '../../config/network/client.ts';
import { proxyFromEnvironment, tunnel } from '../http/proxy.ts';
import { resolveHost } from '../socket/dns.ts';
import { clientTlsOptions } from '../tls/options.ts';
import { CONNECTION_WINDOW_BYTES, HTTP2_SETTINGS } from './frame.ts';
import { pingEvery } from './keepalive.ts';
import { type GrpcTarget, parseGrpcTarget } from './target.ts';

const CONNECT_TIMEOUT_MS = 20_000;
/** How often the name is looked up again, and addresses without a connection are tried again. */
const REFRESH_MS = 5000;
/** A call whose message is not written after this long may have used up its connection's flow-control window. */
const STALLED_MS = 250;

const isUsable = (session: ClientHttp2Session): boolean => !session.closed && !session.destroyed;

export class GrpcChannel {
  readonly authority: string;
  /** The number of calls in flight. GrpcClient updates it. */
  calls = 0;
  /** When each call's stream was opened, oldest first, until the stream closes. GrpcClient updates it. */
  readonly streams = new Map<ClientHttp2Stream, number>();
  readonly #target: GrpcTarget;
  readonly #config: GrpcClientConfig;
  readonly #tls: ConnectionOptions | undefined;
  readonly #proxy: URL | undefined;
  readonly #sessions = new Map<string, ClientHttp2Session>();
  readonly #dials = new Map<string, Promise<void>>();
  #refreshing: Promise<void> | undefined;
  #refreshedAt = 0;
  #turn = 0;
  readonly #closing = new AbortController();
  /** Aborts at `close`. */
  readonly closed: AbortSignal = this.#closing.signal;

  constructor(endpoint: string, config: GrpcClientConfig) {
    const target = parseGrpcTarget(endpoint);
    const { tls } = config;
    const isTcp = 'host' in target;
    const address = isTcp ? formatEndpoint(target.host, target.port) : 'localhost';
    const host = config.authority?.replace(/:\d+$/, '') || (isTcp ? target.host : 'localhost');
    const usesTls = !tls.insecure || Boolean(tls.ca_file || tls.ca_pem) || (isTcp && target.forcesTls);
    this.authority = config.authority || address;
    this.#target = target;
    setMaxListeners(0, this.closed);
    this.#config = config;
    this.#tls = usesTls
      ? { host, servername: isIP(host) ? undefined : host, ALPNProtocols: ['h2'], ...clientTlsOptions(tls) }
      : undefined;
    this.#proxy = isTcp ? proxyFromEnvironment(new URL(`https://${address}`)) : undefined;
  }

  /** Whether another call would have to wait for those in flight. */
  get isCongested(): boolean {
    if (this.calls === 0) return false;
    let maxStreams = 0;
    for (const session of this.#sessions.values())
      maxStreams += session.remoteSettings.maxConcurrentStreams ?? Infinity;
    if (maxStreams > 0 && this.calls >= maxStreams) return true;
    const stalledBefore = performance.now() - STALLED_MS;
    for (const [stream, openedAt] of this.streams) {
      if (openedAt > stalledBefore) return false;
      if (!stream.writableFinished && !stream.destroyed) return true;
    }
    return false;
  }

  /** The next open connection, round-robin. Undefined when none is open. */
  pick(): ClientHttp2Session | undefined {
    const sessions = [...this.#sessions.values()].filter(isUsable);
    if (sessions.length > 0 && performance.now() - this.#refreshedAt > REFRESH_MS) this.connect().catch(() => {});
    return sessions[this.#turn++ % sessions.length];
  }

  /** Resolves once a connection is up, and rejects when none could be made. */
  connect(): Promise<void> {
    this.#refreshedAt = performance.now();
    this.#refreshing ??= this.#refresh().finally(() => {
      this.#refreshing = undefined;
    });
    return this.#refreshing;
  }

  /** Gives no more calls to this connection, so that another is made. The caller closes it. */
  retire(session: ClientHttp2Session): void {
    for (const [address, each] of this.#sessions) if (each === session) this.#sessions.delete(address);
  }

  /** Closes the connections, and gives up those that are being made. The calls in flight may finish. */
  close(): void {
    this.#closing.abort(new Error('the connection to the backend is no longer wanted'));
    for (const session of this.#sessions.values()) session.close();
  }

  async #refresh(): Promise<void> {
    const target = this.#target;
    const addresses =
      'path' in target
        ? [target.path]
        : this.#proxy
          ? [target.host]
          : await resolveHost(target.host, target.dnsServer, this.closed);
    for (const [address, session] of this.#sessions) if (!addresses.includes(address)) session.close();
    const errors: unknown[] = [];
    if (this.#config.balancer_name === 'pick_first') {
      const first = addresses.find((address) => this.#isUp(address));
      for (const address of first ? [first] : addresses) {
        if (
          await this.#ensure(address).then(
            () => true,
            (error) => void errors.push(error),
          )
        )
          return;
      }
    } else if (
      await Promise.any(addresses.map((address) => this.#ensure(address))).then(
        () => true,
        (all: AggregateError) => void errors.push(...all.errors),
      )
    )
      return;
    throw errors[0];
  }

  #isUp(address: string): boolean {
    const session = this.#sessions.get(address);
    return session !== undefined && isUsable(session);
  }

  async #ensure(address: string): Promise<void> {
    if (this.#isUp(address)) return;
    if (!this.#dials.has(address))
      this.#dials.set(
        address,
        this.#dial(address).finally(() => this.#dials.delete(address)),
      );
    await this.#dials.get(address);
  }

  async #openSocket(address: string): Promise<Socket> {
    this.closed.throwIfAborted();
    const target = this.#target;
    if ('path' in target) return connectTcp(target.path);
    return this.#proxy
      ? tunnel(this.#proxy, formatEndpoint(target.host, target.port), this.closed)
      : connectTcp({ host: address, port: target.port, noDelay: true });
  }

  async #dial(address: string): Promise<void> {
    const plain = await this.#openSocket(address);
    const socket = this.#tls ? connectTls({ ...this.#tls, socket: plain }) : plain;
    const session = connect(`${this.#tls ? 'https' : 'http'}://${this.authority}`, {
      createConnection: () => socket,
      settings: HTTP2_SETTINGS,
      maxSessionMemory: 1024,
    });
    session.on('error', () => {});
    session.once('close', () => this.#sessions.get(address) === session && this.#sessions.delete(address));
    const timer = setTimeout(
      () => session.destroy(new Error(`no connection to ${address} within ${CONNECT_TIMEOUT_MS / 1000} s`)),
      CONNECT_TIMEOUT_MS,
    );
    // The session would only end its socket, which a silent peer never completes.
    const abandon = (): void => void socket.destroy(this.closed.reason);
    this.closed.addEventListener('abort', abandon);
    if (this.closed.aborted) abandon();
    try {
      const closed = once(session, 'close').then(() =>
        Promise.reject(new Error(`${address} closed the connection; check whether it expects TLS`)),
      );
      await Promise.race([once(session, 'remoteSettings'), closed]);
    } catch (error) {
      const { code = '', reason } = error as NodeJS.ErrnoException & { reason?: string };
      // This message names the setting itself. It has no `cause`, so that the log adds no second advice.
      throw code.startsWith('ERR_SSL_')
        ? new Error(`TLS to ${address} failed (${reason ?? code}); for a backend without TLS, set tls::insecure`)
        : error;
    } finally {
      clearTimeout(timer);
      this.closed.removeEventListener('abort', abandon);
    }
    if (!isUsable(session)) throw new Error(`${address} closed the connection`);
    session.setLocalWindowSize(CONNECTION_WINDOW_BYTES);
    const { keepalive } = this.#config;
    if (keepalive)
      pingEvery(session, keepalive.time, keepalive.timeout, () => keepalive.permit_without_stream || this.calls > 0);
    if (this.closed.aborted) session.close();
    else this.#sessions.set(address, session);
  }
}
