// One agent's WebSocket, once the server has accepted it.
import type { Duplex } from 'node:stream';
import { WebSocket } from 'ws';
import { hangUp } from '../../../clients/opamp/socket.ts';
import type { Holder } from './uid-registry.ts';
import type { Rider, Upstream } from './upstream.ts';

/** A masked control frame, without its payload. */
const CONTROL_FRAME_BYTES = 6;

export interface DownstreamEvents {
  message(from: Downstream, frame: Buffer, isBinary: boolean): void;
  /** Its `heldBytes` have changed by this much. */
  held(by: Downstream, change: number): void;
  broke(agent: Downstream, error: Error): void;
  closed(agent: Downstream): void;
}

export interface Arrival {
  readonly socket: WebSocket;
  readonly carrier: Duplex;
  readonly upstream: Upstream;
  readonly address: string;
  readonly credential: string;
}

export class Downstream implements Holder, Rider {
  readonly upstream: Upstream;
  readonly address: string;
  readonly credential: string;
  readonly uids: string[] = [];
  uid: string | undefined;
  /** Of its last message. */
  sequence = 0;
  hasSaidGoodbye = false;
  /** Nothing more of its is relayed. */
  isRefused = false;
  /** What it has not read, and what it has sent of an unfinished message. */
  heldBytes = 0;
  readonly #socket: WebSocket;
  readonly #events: DownstreamEvents;
  #arrivingBytes = 0;
  #isCut = false;
  /** When it was sent a ping, if nothing has come from it since. */
  #pingedAt: number | undefined;

  constructor({ socket, carrier, upstream, address, credential }: Arrival, events: DownstreamEvents) {
    this.upstream = upstream;
    this.address = address;
    this.credential = credential;
    this.#socket = socket;
    this.#events = events;
    // `ws` does not tell how much of a message it holds, so the bytes are counted on their way to it.
    carrier.prependListener('data', (chunk: Buffer) => {
      this.#pingedAt = undefined;
      this.#arrivingBytes += chunk.length;
    });
    carrier.on('data', this.#account);
    const control = (payload: Buffer): void => {
      this.#arrivingBytes = Math.max(0, this.#arrivingBytes - CONTROL_FRAME_BYTES - payload.length);
    };
    socket.on('ping', control).on('pong', control);
    socket.on('message', (frame: Buffer, isBinary) => {
      this.#arrivingBytes = 0;
      if (this.isOpen && !this.isRefused) events.message(this, frame, isBinary);
    });
    socket.on('error', (error) => events.broke(this, error));
    socket.once('close', () => {
      this.cut();
      events.closed(this);
    });
  }

  get isOpen(): boolean {
    return this.#socket.readyState === WebSocket.OPEN;
  }

  send(frame: Buffer): void {
    // A view would keep the whole chunk that it came in, other agents' messages and all, for as long as it is unread.
    this.#socket.send(this.#socket.bufferedAmount > 0 ? new Uint8Array(frame) : frame, this.#account);
    this.#account();
  }

  /** Pings it, unless a ping is unanswered. Returns for how long that has been so. */
  probe(now: number): number {
    // Its answer would not be read.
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

  /** It connects again, and so is authenticated and reports its state on the connection that it then gets. */
  upstreamLost(): void {
    this.close(1012, 'the connection to the OpAMP server was lost');
  }

  close(code: number, reason: string): void {
    hangUp(this.#socket, code, reason);
  }

  /** Lets go of its buffers at once. */
  cut(): void {
    this.#isCut = true;
    this.#socket.terminate();
    this.#account();
  }

  readonly #account = (): void => {
    const before = this.heldBytes;
    this.heldBytes = this.#isCut ? 0 : this.#socket.bufferedAmount + this.#arrivingBytes;
    if (this.heldBytes !== before) this.#events.held(this, this.heldBytes - before);
  };
}
