// One WebSocket of the pool, made again whenever it is lost.
import { WebSocket } from 'ws';
import { messageOf } from '../../../base/errors.ts';
import { pause } from '../../../base/wait.ts';
import { ReconnectDelays } from '../../../clients/opamp/backoff.ts';
import { dial, hangUp, type Server, untilLost } from '../../../clients/opamp/socket.ts';
import type { Context } from '../../../contract/runtime.ts';

/** With this much unsent, its agents are not read until three quarters of it have gone. */
const PAUSE_BYTES = 1024 * 1024;
/** Questions about new agents cannot be paused, so with this much unsent it takes none. */
const FULL_BYTES = 16 * 1024 * 1024;
/** A connection that ends sooner counts as a failed try. */
const STABLE_MS = 10_000;

/** An agent, from the moment that it asks to connect. */
export interface Rider {
  setPaused(isPaused: boolean): void;
  upstreamLost(): void;
}

export class Upstream {
  readonly riders = new Set<Rider>();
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

  send(frame: Buffer, from?: Rider): void {
    if (!this.isOpen) return;
    this.#socket?.send(frame, this.#written);
    if (this.isPaused || this.unsentBytes < PAUSE_BYTES) return;
    // Riders resume in order, so the one that filled it goes last, and cannot keep the others waiting.
    if (from && this.riders.delete(from)) this.riders.add(from);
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
      for (const rider of this.riders) rider.upstreamLost();
      this.riders.clear();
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
    for (const rider of this.riders) rider.setPaused(isPaused);
  }
}
