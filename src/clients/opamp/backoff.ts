// How long to wait before connecting to an OpAMP server again, and the errors by which a server asks for a wait.
import type { IncomingHttpHeaders } from 'node:http';
import { backoffMs } from '../../base/backoff.ts';

const RETRY = { initialInterval: 500, maxInterval: 30_000, randomizationFactor: 0.5 };
const MAX_RETRY_AFTER_MS = 15 * 60_000;

/** The server refused us. `waitMs` is how long it asked us to wait, or 0. */
export class RetryLaterError extends Error {
  readonly waitMs: number;

  constructor(message: string, waitMs = 0) {
    super(message);
    this.waitMs = waitMs;
  }
}

/** The server answered with an unexpected HTTP status. */
export class HttpStatusError extends RetryLaterError {
  readonly status: number;
  readonly headers: IncomingHttpHeaders;

  constructor(status: number, headers: IncomingHttpHeaders) {
    const after = headers['retry-after'] ?? '';
    super(`it answered ${status}`, (/^\d+$/.test(after) ? Number(after) * 1000 : Date.parse(after) - Date.now()) || 0);
    this.status = status;
    this.headers = headers;
  }
}

/** Counts a connection's failures in a row, and gives the wait before its next try. */
export class ReconnectDelays {
  readonly #random: () => number;
  #failures = 0;

  constructor(random: () => number) {
    this.#random = random;
  }

  /** The wait in milliseconds: our own back-off, or the wait that the server asked for in `error` if that is longer. */
  after(error: unknown): number {
    const askedMs = error instanceof RetryLaterError ? Math.min(error.waitMs, MAX_RETRY_AFTER_MS) : 0;
    return Math.max(backoffMs(RETRY, ++this.#failures, this.#random()), askedMs);
  }

  reset(): void {
    this.#failures = 0;
  }
}
