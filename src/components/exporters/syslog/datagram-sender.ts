import { createSocket, type Socket } from 'node:dgram';
import { once } from 'node:events';
import { isIPv6 } from 'node:net';
import type { Clock } from '../../../base/clock.ts';
import { bindAddress } from '../../../base/endpoint.ts';
import { SerialQueue } from '../../../base/serial-queue.ts';
import type { ExportRequest } from '../../../contract/export-request.ts';

/**
 * The sender pauses after this many datagrams, since nothing else keeps a burst from overrunning the server's buffer.
 */
const BURST = 64;
const PAUSE_MS = 1;
/** How long before the server's name is looked up again. */
const RESOLVE_INTERVAL_MS = 60_000;

/**
 * Sends over UDP. The socket is connected, so a port on which nothing listens gives an error and the batch is retried.
 */
export class DatagramSender {
  readonly #host: string;
  readonly #port: number;
  readonly #clock: Clock;
  #socket: Socket | undefined;
  #openedAt = 0;
  #error: Error | undefined;
  readonly #sends = new SerialQueue();

  constructor(host: string, port: number, clock: Clock) {
    this.#host = host;
    this.#port = port;
    this.#clock = clock;
  }

  /** Batches are sent one at a time, so that an error is reported for the batch that caused it. */
  send(messages: readonly Buffer[], request: ExportRequest): Promise<void> {
    return this.#sends.run(() =>
      this.#send(messages, request).catch((error: unknown) => {
        this.stop();
        throw error;
      }),
    );
  }

  stop(): void {
    this.#socket?.close();
    this.#socket = undefined;
  }

  async #send(messages: readonly Buffer[], request: ExportRequest): Promise<void> {
    if (this.#error || this.#clock.now() - this.#openedAt > RESOLVE_INTERVAL_MS) this.stop();
    const socket = this.#socket ?? (await this.#open());
    for (let at = 0; at < messages.length && !request.isCancelled; at += BURST) {
      const sends = messages
        .slice(at, at + BURST)
        .map((message) => new Promise<Error | null>((resolve) => socket.send(message, resolve)));
      const errors = await Promise.all(sends);
      await new Promise<void>((resolve) => this.#clock.after(PAUSE_MS, () => this.#clock.after(0, resolve)));
      const error = errors.find(Boolean) ?? this.#error;
      if (error) throw error;
    }
  }

  async #open(): Promise<Socket> {
    const ip = (await bindAddress(this.#host)) as string;
    const socket = createSocket(isIPv6(ip) ? 'udp6' : 'udp4');
    this.#socket = socket;
    this.#openedAt = this.#clock.now();
    this.#error = undefined;
    socket.on('error', (error) => {
      this.#error = error;
    });
    socket.connect(this.#port, ip);
    await once(socket, 'connect');
    return socket;
  }
}
