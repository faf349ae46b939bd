// Passes the bytes of each TCP connection to its shard, and stops reading while they cannot be stored.

import { createServer, type Socket } from 'node:net';
import { createServer as createTlsServer } from 'node:tls';
import { discarded } from '../../base/addon/garbage.ts';
import { type Answer, isRefusal, type StreamEnd, type StreamInfo, type TcpSpec } from '../../contract/listener.ts';
import type { Ingress, Listener, StreamHandle } from '../ingress.ts';
import { ownedCopy } from '../request/body.ts';
import { serverTlsOptions } from '../tls/options.ts';
import { startAccepting } from './acceptor.ts';

/**
 * The most bytes that one connection may have read but not yet stored. At 4 MiB, syslog's records outgrew the part
 * of the queue that is kept in memory, were read back from disk, and cost far more CPU.
 */
const WINDOW_BYTES = 1024 * 1024;
/** The bytes go to the shard at the end of the event loop's turn, or as soon as there are this many. */
const CHUNK_BYTES = 256 * 1024;
/** When the listener stops, it closes its side of each connection, and the sender has this long to finish. */
const LINGER_MS = 1000;
/** A sender that leaves this much of our answers unread is disconnected. */
const MAX_UNREAD_BYTES = 1024 * 1024;
const KEEPALIVE = { keepAlive: true, keepAliveInitialDelay: 60_000 };

class Connection {
  readonly #socket: Socket;
  readonly #ingress: Ingress;
  readonly #handle: StreamHandle | undefined;
  readonly #answers: boolean;
  #chunks: Buffer[] = [];
  #gathered = 0;
  #unstored = 0;
  #ending: StreamEnd | undefined;

  constructor(socket: Socket, ends: StreamInfo, spec: TcpSpec, ingress: Ingress, closed: () => void) {
    this.#socket = socket;
    this.#ingress = ingress;
    this.#answers = spec.answers ?? false;
    this.#handle = ingress.openStream(ends, () => socket.destroy());
    const idleMs = spec.settings.idle_timeout;
    // A paused socket is idle only because we do not read it, so its timeout starts again.
    if (idleMs)
      socket.setTimeout(idleMs).on('timeout', () => (socket.isPaused() ? socket.setTimeout(idleMs) : socket.destroy()));
    socket.on('error', () => {});
    socket.on('data', (chunk: Buffer) => this.#gather(chunk));
    socket.on('end', () => {
      this.#ending ??= 'closed';
      this.#finish();
    });
    socket.on('close', () => {
      // Node may have buffered bytes while the socket was paused, and they must be stored too.
      for (let chunk = socket.removeAllListeners('data').read(); chunk; chunk = socket.read()) this.#gather(chunk);
      ingress.budget.stopWaiting(this.#resume);
      this.#handOff();
      this.#handle?.end(this.#ending ?? 'broken');
      closed();
    });
    if (!this.#handle) socket.destroy();
    else if (!ingress.budget.fitsStreams) this.#pause();
  }

  stop(): void {
    this.#ending ??= 'shutdown';
    this.#finish();
  }

  #finish(): void {
    if (!this.#answers || this.#unstored === 0) this.#socket.end();
  }

  #answer(answer: Answer): void {
    const socket = this.#socket;
    if (isRefusal(answer) || socket.writableLength > MAX_UNREAD_BYTES) socket.destroy();
    else if (answer && socket.writable) {
      socket.write(answer.body);
      if (answer.closes) socket.destroySoon();
    }
    if (this.#ending) this.#finish();
  }

  destroy(): void {
    this.#socket.destroy();
  }

  #gather(chunk: Buffer): void {
    if (this.#gathered === 0) setImmediate(() => this.#handOff());
    discarded(chunk.length);
    this.#chunks.push(chunk);
    this.#gathered += chunk.length;
    this.#unstored += chunk.length;
    this.#ingress.budget.take(chunk.length, true);
    if (this.#gathered >= CHUNK_BYTES) this.#handOff();
    if (this.#unstored >= WINDOW_BYTES || !this.#ingress.budget.fitsStreams) this.#pause();
  }

  #handOff(): void {
    const size = this.#gathered;
    if (size === 0) return;
    const bytes = ownedCopy(this.#chunks, size);
    this.#chunks = [];
    this.#gathered = 0;
    this.#handle?.data(bytes, (answer) => {
      this.#unstored -= size;
      this.#ingress.budget.give(size, true);
      if (this.#answers) this.#answer(answer);
      if (this.#socket.isPaused()) this.#resume();
    });
  }

  #pause(): void {
    this.#socket.pause();
    if (!this.#ingress.budget.fitsStreams && !this.#socket.destroyed) this.#ingress.budget.whenStreamsFit(this.#resume);
  }

  readonly #resume = (): void => {
    if (!this.#ingress.budget.fitsStreams) this.#pause();
    else if (this.#unstored < WINDOW_BYTES) this.#socket.resume();
  };
}

export async function listenTcp(spec: TcpSpec, ingress: Ingress): Promise<Listener> {
  const { settings } = spec;
  const connections = new Set<Connection>();
  let allClosed = (): void => {};
  const accept = (socket: Socket): void => {
    const connection: Connection = new Connection(
      socket,
      acceptor.endsOf(socket),
      spec,
      ingress,
      () => connections.delete(connection) && connections.size === 0 && allClosed(),
    );
    connections.add(connection);
  };
  const options = { ...KEEPALIVE, allowHalfOpen: true };
  const server = settings.tls
    ? createTlsServer({ ...options, ...serverTlsOptions(settings.tls) }, accept)
    : createServer(options, accept);
  const acceptor = await startAccepting(server, settings, ingress);
  const close = (): void => {
    acceptor.close();
    for (const connection of connections) connection.destroy();
  };
  return {
    address: acceptor.address,
    engine: settings.tls ? 'node:tls' : 'node:net',
    async stopIntake() {
      acceptor.close();
      if (connections.size === 0) return;
      for (const connection of connections) connection.stop();
      const linger = setTimeout(close, LINGER_MS);
      await new Promise<void>((resolve) => {
        allClosed = resolve;
      });
      clearTimeout(linger);
    },
    close,
  };
}
