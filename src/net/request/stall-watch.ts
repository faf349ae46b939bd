// Finds request bodies that arrive too slowly for the memory that they hold.
import { type Refusal, unavailable } from '../../otlp/refusal.ts';
import { TICK_MS } from '../budget.ts';

/** A body must grow by `part` of its memory, and by `MIN_BYTES`, within `seconds`. */
const USUAL = { seconds: 5, part: 1 / 64 };
const WHILE_OTHERS_WAIT = { seconds: 2, part: 1 / 32 };
const MIN_BYTES = 1024;
const SMALL_BYTES = 16 * 1024;

export interface WatchedBody {
  readonly size: number;
  readonly capacity: number;
  /** Whether other senders wait for memory. */
  readonly isContended: boolean;
  /** Gives back the memory that was set aside for bytes that have not come. */
  trim(): void;
  onStall(refusal: Refusal): void;
}

/** The watch counts ticks and does not read a clock, so that a pause of this thread is not blamed on a sender. */
const watched = new Map<WatchedBody, { size: number; ticks: number; isNew: boolean }>();
let isTicking = false;

function tick(): void {
  for (const [body, mark] of watched) {
    // A small body costs others too little to be hurried.
    const isContended = body.isContended && body.capacity > SMALL_BYTES;
    if (isContended && !mark.isNew) body.trim();
    mark.isNew = false;
    const { seconds, part } = isContended ? WHILE_OTHERS_WAIT : USUAL;
    const least = Math.max(MIN_BYTES, Math.ceil(Math.min(body.capacity, body.size * 4) * part));
    if (body.size >= mark.size + least) Object.assign(mark, { size: body.size, ticks: 0 });
    else if (++mark.ticks * TICK_MS >= seconds * 1000)
      body.onStall(unavailable(`the request arrives too slowly: less than ${least} bytes in ${seconds} s`));
  }
}

export function watchBody(body: WatchedBody): void {
  if (!isTicking) setInterval(tick, TICK_MS).unref();
  isTicking = true;
  watched.set(body, { size: body.size, ticks: 0, isNew: true });
}

export function unwatchBody(body: WatchedBody): void {
  watched.delete(body);
}
