import type { IncomingHttpHeaders } from 'node:http';

const FIRST_MS = 500;
const LONGEST_MS = 30_000;
const LONGEST_ASKED_MS = 15 * 60_000;

/** The server turned us away, and may have said for how long. */
export class TurnedAway extends Error {
  readonly waitMs: number;

  constructor(message: string, waitMs = 0) {
    super(message);
    this.waitMs = waitMs;
  }
}

/** An HTTP answer other than the one that was wanted. */
export class HttpRefusal extends TurnedAway {
  readonly status: number;
  readonly headers: IncomingHttpHeaders;

  constructor(status: number, headers: IncomingHttpHeaders) {
    const after = headers['retry-after'] ?? '';
    super(`it answered ${status}`, (/^\d+$/.test(after) ? Number(after) * 1000 : Date.parse(after) - Date.now()) || 0);
    this.status = status;
    this.headers = headers;
  }
}

/** Waits that double, each spread by half either way so that a fleet does not come back at once. */
export class Backoff {
  readonly #random: () => number;
  #nextMs = FIRST_MS;

  constructor(random: () => number) {
    this.#random = random;
  }

  after(error: unknown): number {
    const ownMs = this.#nextMs * (0.5 + this.#random());
    this.#nextMs = Math.min(this.#nextMs * 2, LONGEST_MS);
    return Math.max(ownMs, error instanceof TurnedAway ? Math.min(error.waitMs, LONGEST_ASKED_MS) : 0);
  }

  reset(): void {
    this.#nextMs = FIRST_MS;
  }
}
