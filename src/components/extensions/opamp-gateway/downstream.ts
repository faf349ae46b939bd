// One agent's WebSocket, once the server has accepted it.
import type { Duplex } from 'node:stream';
import { WebSocket } from 'ws';
import { hangUp } from '../../../clients/opamp/socket.ts';
import type { UidOwner } from './uid-registry.ts';
import type { Upstream, UpstreamAgent } from './upstream.ts';

/** The size of a masked control frame, without its payload. */
const CONTROL_FRAME_BYTES = 6;

export interface DownstreamEvents {
  message(from: Downstream, frame: Buffer, isBinary: boolean): void;
  /** The agent's `heldBytes` changed by `change`. */
  heldBytesChanged(by: Downstream, change: number): void;
  failed(agent: Downstream, error: Error): void;
  closed(agent: Downstream): void;
}

export interface AcceptedAgent {
  readonly socket: WebSocket;
  /** The TCP or TLS socket under the WebSocket. */
  readonly rawSocket: Duplex;
  readonly upstream: Upstream;
  readonly address: string;
  readonly credential: string;
}

export class Downstream implements UidOwner, UpstreamAgent {
  readonly upstream: Upstream;
  readonly address: string;
  readonly credential: string;
  readonly uids: string[] = [];
  uid: string | undefined;
  /** The sequence number of the agent's last message. */
  sequence = 0;
  hasSentDisconnect = false;
  /** Once this is set, no more of the agent's messages are relayed. */
  isRefused = false;
  /** The bytes buffered for the agent: those it has not read yet, and those of a message it is still sending. */
  heldBytes = 0;
  readonly #socket: WebSocket;
  readonly #events: DownstreamEvents;
  #arrivingBytes = 0;
  #isTerminated = false;
  /** When the agent was sent a ping, if nothing has come from it since. */
  #pingedAt: number | undefined;

  constructor({ socket, rawSocket, upstream, address, credential }: AcceptedAgent, events: DownstreamEvents) {
    this.upstream = upstream;
    this.address = address;
    this.credential = credential;
    this.#socket = socket;
    this.#events = events;
    // `ws` does not tell how much of a message it holds, so the bytes are counted on their way to it.
    rawSocket.prependListener('data', (chunk: Buffer) => {
      this.#pingedAt = undefined;
      this.#arrivingBytes += chunk.length;
    });
    rawSocket.on('data', this.#account);
    const control = (payload: Buffer): void => {
      this.#arrivingBytes = Math.max(0, this.#arrivingBytes - CONTROL_FRAME_BYTES - payload.length);
    };
    socket.on('ping', control).on('pong', control);
    socket.on('message', (frame: Buffer, isBinary) => {
      this.#arrivingBytes = 0;
      if (this.isOpen && !this.isRefused) events.message(this, frame, isBinary);
    });
    socket.on('error', (error) => events.failed(this, error));
    socket.once('close', () => {
      this.terminate();
      events.closed(this);
    });
  }

  get isOpen(): boolean {
    return this.#socket.readyState === WebSocket.OPEN;
  }

  send(frame: Buffer): void {
    // A frame that must wait is copied. A view would keep alive the whole chunk that it came in, including other
    // agents' messages, until this agent reads it.
    this.#socket.send(this.#socket.bufferedAmount > 0 ? new Uint8Array(frame) : frame, this.#account);
    this.#account();
  }

  /** Pings the agent, unless a ping is still unanswered. Returns the milliseconds since that ping was sent. */
  probe(now: number): number {
    // The pong would not be read from a paused or closed socket.
    if (this.#socket.isPaused || !this.isOpen) return 0;
    if (this.#pingedAt === undefined) {
      this.#pingedAt = now;
      this.#socket.ping();
    }
    return now - this.#pingedAt;
  }

  setPaused(isPaused: boolean): void {
    this.#pingedAt = undefined;
    if (isPaused) this.#socket.pause();
    else this.#socket.resume();
  }

  /** Disconnects the agent. It reconnects, and so is authenticated and reports its state on its new upstream. */
  upstreamLost(): void {
    this.close(1012, 'the connection to the OpAMP server was lost');
  }

  close(code: number, reason: string): void {
    hangUp(this.#socket, code, reason);
  }

  /** Ends the connection with no closing handshake, which frees its buffers at once. */
  terminate(): void {
    this.#isTerminated = true;
    this.#socket.terminate();
    this.#account();
  }

  readonly #account = (): void => {
    const before = this.heldBytes;
    this.heldBytes = this.#isTerminated ? 0 : this.#socket.bufferedAmount + this.#arrivingBytes;
    if (this.heldBytes !== before) this.#events.heldBytesChanged(this, this.heldBytes - before);
  };
}
