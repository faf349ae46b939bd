import type { IncomingHttpHeaders } from 'node:http';
import { backoffMs } from '../../base/backoff.ts';

const RETRY = { initialInterval: 500, maxInterval: 30_000, randomizationFactor: 0.5 };
const LONGEST_ASKED_MS = 15 * 60_000;

/** The server turned us away, and may have said for how long. */
export class RetryLaterError extends Error {
  readonly waitMs: number;

  constructor(message: string, waitMs = 0) {
    super(message);
    this.waitMs = waitMs;
  }
}

/** An HTTP answer other than the one that was wanted. */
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

  /** Our own back-off, or longer if `error` has the server's wish. */
  after(error: unknown): number {
    const askedMs = error instanceof RetryLaterError ? Math.min(error.waitMs, LONGEST_ASKED_MS) : 0;
    return Math.max(backoffMs(RETRY, ++this.#failures, this.#random()), askedMs);
  }

  reset(): void {
    this.#failures = 0;
  }
}
