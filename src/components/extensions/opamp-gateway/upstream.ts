// One WebSocket of the pool to the OpAMP server. It reconnects whenever the connection is lost.
import { WebSocket } from 'ws';
import { messageOf } from '../../../base/errors.ts';
import { pause } from '../../../base/wait.ts';
import { ReconnectDelays } from '../../../clients/opamp/backoff.ts';
import { dial, hangUp, type Server, untilLost } from '../../../clients/opamp/socket.ts';
import type { Context } from '../../../contract/runtime.ts';

/** With this many bytes unsent, the connection's agents are not read until three quarters of them are sent. */
const PAUSE_BYTES = 1024 * 1024;
/** With this many bytes unsent, the connection takes no new agents: their `connect` messages cannot be paused. */
const FULL_BYTES = 16 * 1024 * 1024;
/** A connection that ends sooner counts as a failed try. */
const STABLE_MS = 10_000;

/** An agent that uses this connection. It counts from the moment that it asks to connect. */
export interface UpstreamAgent {
  setPaused(isPaused: boolean): void;
  upstreamLost(): void;
}

export class Upstream {
  readonly agents = new Set<UpstreamAgent>();
  isPaused = false;
  readonly #name: string;
  readonly #context: Context;
  #socket: WebSocket | undefined;

  constructor(index: number, context: Context) {
    this.#name = `connection ${index + 1}`;
    this.#context = context;
  }

  get isOpen(): boolean {
    return this.#socket?.readyState === WebSocket.OPEN;
  }

  get unsentBytes(): number {
    return this.#socket?.bufferedAmount ?? 0;
  }

  get hasRoom(): boolean {
    return this.isOpen && this.unsentBytes < FULL_BYTES;
  }

  send(frame: Buffer, from?: UpstreamAgent): void {
    if (!this.isOpen) return;
    this.#socket?.send(frame, this.#written);
    if (this.isPaused || this.unsentBytes < PAUSE_BYTES) return;
    // Agents resume in order. The one that filled the buffer moves to the end, so that it cannot starve the others.
    if (from && this.agents.delete(from)) this.agents.add(from);
    this.#setPaused(true);
  }

  /** Resolves once `stopping` has aborted and the socket is closed. */
  async run(server: Server, receive: (frame: Buffer) => void, stopping: AbortSignal): Promise<void> {
    const { log, status, clock } = this.#context;
    const backoff = new ReconnectDelays(clock.random);
    stopping.addEventListener('abort', () => this.#socket && hangUp(this.#socket, 1001));
    while (!stopping.aborted) {
      const cause = await dial(server, stopping, async (socket) => {
        this.#socket = socket.on('message', receive);
        status.clear(this.#name);
        log.info('Connected to the OpAMP server', { connection: this.#name });
        const openedAt = clock.now();
        const reason = await untilLost(socket);
        if (clock.now() - openedAt >= STABLE_MS) backoff.reset();
        return reason;
      }).catch((error: unknown) => error);
      this.#socket = undefined;
      this.#setPaused(false);
      for (const agent of this.agents) agent.upstreamLost();
      this.agents.clear();
      if (stopping.aborted) return;
      const waitMs = backoff.after(cause);
      const reason = `${this.#name} to ${new URL(server.endpoint).host}: ${messageOf(cause)}`;
      log.warn('The OpAMP server is out of reach; trying again', { reason, after: `${Math.round(waitMs)}ms` });
      status.fault(this.#name, reason);
      await pause(waitMs, stopping);
    }
  }

  readonly #written = (): void => {
    if (this.isPaused && this.unsentBytes < PAUSE_BYTES / 4) this.#setPaused(false);
  };

  #setPaused(isPaused: boolean): void {
    this.isPaused = isPaused;
    for (const agent of this.agents) agent.setPaused(isPaused);
  }
}
