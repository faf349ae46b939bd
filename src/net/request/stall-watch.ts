// A body that has begun to arrive holds part of the budget that all senders share, so it may not dawdle.
import { unavailable } from '../../otlp/refusal.ts';

const LEAST_BYTES = 1024;
const WITHIN_SECONDS = 5;

export const STALLED = unavailable(
  `the request arrives too slowly: less than ${LEAST_BYTES} bytes in ${WITHIN_SECONDS} s`,
);

export interface Arriving {
  readonly size: number;
  /** Called about once a second until it is unwatched. */
  stalled(): void;
}

/** Ticks are counted rather than timed, so that a pause of this thread is not blamed on a sender. */
const watched = new Map<Arriving, { size: number; ticks: number }>();
let isTicking = false;

function tick(): void {
  for (const [body, mark] of watched) {
    if (body.size >= mark.size + LEAST_BYTES) Object.assign(mark, { size: body.size, ticks: 0 });
    else if (++mark.ticks >= WITHIN_SECONDS) body.stalled();
  }
}

export function watch(body: Arriving): void {
  if (!isTicking) setInterval(tick, 1000).unref();
  isTicking = true;
  watched.set(body, { size: body.size, ticks: 0 });
}

export function unwatch(body: Arriving): void {
  watched.delete(body);
}
