// Finds request bodies that arrive too slowly. A partial body holds part of the budget that all senders share.
import { unavailable } from '../../otlp/refusal.ts';

const MIN_BYTES = 1024;
const WITHIN_SECONDS = 5;

export const STALLED = unavailable(
  `the request arrives too slowly: less than ${MIN_BYTES} bytes in ${WITHIN_SECONDS} s`,
);

export interface WatchedBody {
  readonly size: number;
  /** `onStall` is called about once a second, until the body grows again or is no longer watched. */
  readonly owner: { onStall(): void };
}

/** The watch counts ticks and does not read a clock, so that a pause of this thread is not blamed on a sender. */
const watched = new Map<WatchedBody, { size: number; ticks: number }>();
let isTicking = false;

function tick(): void {
  for (const [body, mark] of watched) {
    if (body.size >= mark.size + MIN_BYTES) Object.assign(mark, { size: body.size, ticks: 0 });
    else if (++mark.ticks >= WITHIN_SECONDS) body.owner.onStall();
  }
}

export function watchBody(body: WatchedBody): void {
  if (!isTicking) setInterval(tick, 1000).unref();
  isTicking = true;
  watched.set(body, { size: body.size, ticks: 0 });
}

export function unwatchBody(body: WatchedBody): void {
  watched.delete(body);
}
