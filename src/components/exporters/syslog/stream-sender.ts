// A lasting connection to a server that never acknowledges. A write that the kernel took may still be lost, so:
//
// - a batch counts as delivered only once the connection has outlived its write by a moment;
// - when the connection is reset, as a server does if it leaves bytes unread, the latest writes are sent again.
import { once } from 'node:events';
import type { Socket } from 'node:net';
import type { Timer } from '../../../base/clock.ts';
import { hasCode } from '../../../base/errors.ts';
import type { ExportRequest } from '../../../contract/export-request.ts';
import type { Context } from '../../../contract/runtime.ts';

const MIN_WATCH_MS = 100;
const MAX_WATCH_MS = 1000;
/** About what the socket buffers of both ends can hold. */
const MAX_RECENT_BYTES = 8 * 1024 * 1024;
/** A reset after a longer silence comes from a firewall or a load balancer, and is no sign of unread bytes. */
const RECENT_MS = 60_000;
const REPLAY_RETRY_MS = 1000;
const KEEPALIVE_MS = 30_000;

interface RecentWrite {
  readonly bytes: Buffer;
  readonly at: number;
}

/** One connection, from its opening to its end, with the writes that the server may not have read yet. */
class Connection {
  readonly socket: Socket;
  readonly ready: Promise<void>;
  readonly recent: RecentWrite[] = [];
  error: Error | undefined;
  readonly #context: Context;
  readonly #waiting = new Set<(error: Error) => void>();
  #recentBytes = 0;
  #watchMs = MIN_WATCH_MS;

  constructor(socket: Socket, context: Context, ended: (error: Error) => void) {
    const startedAt = context.clock.now();
    this.socket = socket;
    this.#context = context;
    const end = (error: Error): void => {
      if (this.error) return;
      this.error = error;
      socket.destroy();
      for (const reject of this.#waiting) reject(error);
      ended(error);
    };
    const closed = (): void => end(new Error('the server closed the connection'));
    socket
      .on('error', end)
      .on('end', closed)
      .on('close', closed)
      .setKeepAlive(true, KEEPALIVE_MS)
      .setNoDelay()
      .resume();
    this.ready = this.#whileOpen((resolve) => {
      socket.once('encrypted' in socket ? 'secureConnect' : 'connect', () => {
        // Connecting took at least the round trip in which a reset would come back.
        this.#watchMs = Math.min(MAX_WATCH_MS, MIN_WATCH_MS + 2 * (context.clock.now() - startedAt));
        resolve();
      });
    });
  }

  async write(bytes: Buffer, timeoutMs: number, isKept = true): Promise<void> {
    const { clock } = this.#context;
    const watchMs = timeoutMs > 0 ? Math.min(this.#watchMs, timeoutMs / 4) : this.#watchMs;
    let watch: Timer | undefined;
    await this.#whileOpen((resolve) =>
      this.socket.write(bytes, (error) => {
        // The second timer lets the event loop notice a close that arrived while this thread was busy.
        if (!error && !this.error) watch = clock.after(watchMs, () => clock.after(0, resolve));
      }),
    ).finally(() => watch?.cancel());
    if (!isKept) return;
    this.recent.push({ bytes, at: clock.now() });
    this.#recentBytes += bytes.length;
    while (this.#recentBytes - this.recent[0].bytes.length >= MAX_RECENT_BYTES)
      this.#recentBytes -= (this.recent.shift() as RecentWrite).bytes.length;
  }

  #whileOpen(start: (resolve: () => void) => void): Promise<void> {
    return new Promise((resolve, reject) => {
      if (this.error) return reject(this.error);
      this.#waiting.add(reject);
      start(() => {
        this.#waiting.delete(reject);
        resolve();
      });
    });
  }
}

export class StreamSender {
  readonly #connect: () => Socket;
  readonly #context: Context;
  #connection: Connection | undefined;
  /** Writes that were reported as delivered, but that the server may not have read. They are sent again. */
  #unconfirmed: Buffer[] = [];
  #timer: Timer | undefined;
  #isStopped = false;

  constructor(connect: () => Socket, context: Context) {
    this.#connect = connect;
    this.#context = context;
  }

  /** Throws when it is not known whether the server got the bytes. */
  async send(bytes: Buffer, request: ExportRequest): Promise<void> {
    const connection = this.#open();
    // A cancelled write may have sent half a frame, so the connection cannot be used again.
    request.onCancel = () => connection.socket.destroy(new Error('another batch timed out on the connection'));
    await connection.ready;
    await connection.write(bytes, request.timeoutMs);
  }

  async stop(): Promise<void> {
    const { log, clock } = this.#context;
    this.#isStopped = true;
    this.#timer?.cancel();
    if (this.#unconfirmed.length > 0) log.warn('Messages that the server may not have read could not be sent again');
    const socket = this.#connection?.socket;
    if (!socket) return;
    const timer = clock.after(MIN_WATCH_MS, () => socket.destroy());
    await once(socket.end(), 'close').catch(() => {});
    timer.cancel();
  }

  #open(): Connection {
    if (this.#connection) return this.#connection;
    const connection: Connection = new Connection(this.#connect(), this.#context, (error) =>
      this.#ended(connection, error),
    );
    this.#connection = connection;
    connection.ready.then(() => this.#replay(connection)).catch(() => {});
    return connection;
  }

  async #replay(connection: Connection): Promise<void> {
    await Promise.all(
      this.#unconfirmed.map(async (bytes) => {
        // Bytes are replayed only once: a server that always resets must not get the same messages for ever.
        await connection.write(bytes, 0, false);
        this.#unconfirmed = this.#unconfirmed.filter((other) => other !== bytes);
      }),
    );
  }

  #ended({ recent }: Connection, error: Error): void {
    const { clock, log } = this.#context;
    this.#connection = undefined;
    if (this.#isStopped) return;
    const since = hasCode(error, 'ECONNRESET', 'EPIPE')
      ? clock.now() - RECENT_MS
      : hasCode(error, 'ETIMEDOUT', 'EHOSTUNREACH')
        ? 0
        : Infinity;
    const unread = recent.filter(({ at }) => at >= since).map(({ bytes }) => bytes);
    if (unread.length > 0)
      log.warn('The connection broke, so its last messages are sent again', { reason: error.message });
    this.#unconfirmed = [...this.#unconfirmed, ...unread];
    this.#timer?.cancel();
    if (this.#unconfirmed.length > 0) this.#timer = clock.after(REPLAY_RETRY_MS, () => this.#open());
  }
}
