// Shares `num_consumers` among a dispatcher's partitions, at a cost that does not grow with their number.
//
// Each backend has its own consumers. With tenants it has several pools of them, so that the calls of a slow or failing
// tenant never hold the consumers that a quick one needs. While all tenants behave alike, they use one pool.
//
// Within a pool, partitions take turns by the time that their calls take. One that had nothing waiting goes before
// those with a backlog, so that a quiet tenant does not queue behind many that flood.

import type { Clock, Timer } from '../../base/clock.ts';
import { allowedSlowCalls } from '../../base/descriptors.ts';
import { Fifo } from '../../base/fifo.ts';
import type { Outcome } from '../../contract/outcome.ts';

/**
 * Tenants whose calls take less than these times are in the first and the second pool. Slower ones are in the third.
 */
const POOL_BELOW_MS = [100, 1000];
const SLOWEST = 2;
/** While some tenant is slow or failing, those without a recent success might be next, so they have a pool too. */
const UNPROVEN = 3;
const FAILING = 4;
const PROVEN_FOR_MS = 60_000;
const TROUBLED_FOR_MS = 60_000;
/** How much of a consumer's time one turn is worth. */
const TURN_MS = 50;
/** After a failing tenant has failed again, its consumer rests, so that thousands of them cannot use up the CPU. */
const FAILURE_REST_MS = 25;
/** A call that outlasts its pool moves to a slower one, which frees its consumer. At most this many at a time do. */
const MAX_MOVED_CALLS = 128;
/** When no more calls may move, one that has lasted this long is cancelled to make way, as if it had timed out. */
const CANCEL_AFTER_MS = 5000;
const RENEW_EVERY_MS = 250;
const QUIET_BYTES = 256 * 1024;
/** A tenant whose data is rejected this often in a row waits with the failing ones. */
const MAX_REJECTIONS = 3;

/** What is remembered of each partition. */
export class Turn {
  isInLine = false;
  renewedAt = 0;
  hasBacklog = false;
  creditMs = TURN_MS;
  /** A moving average over its calls. */
  latencyMs = 0;
  /** When the backend last took its data, or 0. */
  deliveredAt = 0;
  /** Its failed calls in a row, and its rejected ones. */
  failures = 0;
  rejections = 0;

  get isRejected(): boolean {
    return this.rejections >= MAX_REJECTIONS;
  }

  get isQuick(): boolean {
    return this.deliveredAt > 0 && this.latencyMs < POOL_BELOW_MS[0];
  }

  /** Call it when a partition that had nothing waiting gets data. */
  startAfresh(): void {
    this.hasBacklog = false;
    this.creditMs = TURN_MS;
  }
}

export interface Sender {
  readonly destination: string;
  readonly turn: Turn;
  readonly isFailing: boolean;
  readonly hasWaiting: boolean;
  readonly heldBytes: number;
  readonly parkedIn: unknown;
}

interface Pool<S> {
  readonly backend: Backend<S>;
  readonly index: number;
  readonly quiet: Fifo<S>;
  readonly backlogged: Fifo<S>;
  calls: number;
  turns: number;
}

interface Backend<S> {
  readonly pools: Pool<S>[];
  troubledUntil: number;
}

export interface Call<S> {
  readonly sender: S;
  readonly startedAt: number;
  readonly bytes: number;
  readonly expectedMs: number;
  pool: Pool<S>;
  wasMoved: boolean;
  cancel: ((reason: string) => void) | undefined;
}

export interface ConsumerOptions {
  readonly clock: Clock;
  /** This thread's share of `num_consumers`. */
  readonly consumers: number;
  readonly hasTenants: boolean;
  /** The most memory that moved calls may hold. */
  readonly maxMovedBytes: number;
  /** Called when a consumer has become free other than by `end`. */
  freed(): void;
}

export class Consumers<S extends Sender> {
  /** How many consumers rest after a failure. */
  resting = 0;
  readonly #options: ConsumerOptions;
  readonly #backends = new Map<string, Backend<S>>();
  /** The pools in which some partition waits. */
  readonly #wanted = new Set<Pool<S>>();
  /** Kept only with tenants. */
  readonly #calls = new Set<Call<S>>();
  #movedCalls = 0;
  #movedBytes = 0;
  #overdueTimer: Timer | undefined;

  constructor(options: ConsumerOptions) {
    this.#options = options;
  }

  /** Puts a partition that has something to send in line. */
  enlist(sender: S): void {
    const { turn } = sender;
    if (turn.isInLine || !sender.hasWaiting) return;
    turn.isInLine = true;
    const pool = this.#poolOf(sender);
    this.#wanted.add(pool);
    // A tenant that worked until just now is retried before those that have been failing for long.
    if (pool.index === FAILING)
      (turn.deliveredAt > 0 && turn.failures <= 2 ? pool.quiet : pool.backlogged).push(sender);
    else if (turn.creditMs <= 0) pool.backlogged.push(sender);
    else if (turn.hasBacklog) pool.backlogged.unshift(sender);
    else pool.quiet.push(sender);
  }

  /**
   * A tenant that holds little, and sends again while it is in line, gets a second place at the end, which is served
   * early.
   */
  renew(sender: S, now: number): void {
    const { turn } = sender;
    if (!turn.isInLine || sender.isFailing || sender.parkedIn || sender.heldBytes > QUIET_BYTES) return;
    if (!this.#options.hasTenants || now < turn.renewedAt + RENEW_EVERY_MS) return;
    turn.renewedAt = now;
    turn.isInLine = false;
    turn.startAfresh();
    this.enlist(sender);
  }

  /**
   * Gives each free consumer to the next partition in line. `send` calls `begin`, or returns false if nothing is due.
   */
  assign(send: (sender: S) => boolean): void {
    for (const pool of this.#wanted) {
      while (pool.calls < this.#options.consumers) {
        const { quiet, backlogged } = pool;
        const turn = pool.turns++;
        // Every fourth turn is the backlog's, so that it is never starved.
        const isQuiet = quiet.length > 0 && (turn % 4 !== 3 || backlogged.length === 0);
        // Thousands may be in line that will turn out to fail or flood. One that sends now need not wait for them all.
        const sender = isQuiet ? (turn % 2 === 0 ? quiet.pop() : quiet.shift()) : backlogged.shift();
        if (!sender) break;
        // A partition whose data was parked has left the line, but not its list.
        if (!sender.turn.isInLine) continue;
        sender.turn.isInLine = false;
        const hasUsedItsTurn = isQuiet && sender.turn.creditMs <= 0 && pool.index !== FAILING;
        if (hasUsedItsTurn || this.#poolOf(sender) !== pool || send(sender)) this.enlist(sender);
      }
      if (pool.quiet.length + pool.backlogged.length === 0) this.#wanted.delete(pool);
    }
    if (this.#calls.size > 0 && this.#wanted.size > 0)
      this.#overdueTimer ??= this.#options.clock.after(POOL_BELOW_MS[0], () => this.#moveOverdue());
  }

  begin(sender: S, bytes: number): Call<S> {
    const { turn } = sender;
    const call = {
      sender,
      startedAt: this.#options.clock.now(),
      bytes,
      expectedMs: turn.latencyMs,
      pool: this.#poolOf(sender),
      wasMoved: false,
      cancel: undefined,
    };
    call.pool.calls++;
    if (!this.#options.hasTenants) return call;
    this.#calls.add(call);
    if (turn.creditMs <= 0) {
      turn.hasBacklog = true;
      turn.creditMs = TURN_MS;
    }
    turn.creditMs -= Math.max(1, turn.latencyMs);
    return call;
  }

  /** Call it when the partition has acted on the outcome. */
  end(call: Call<S>, outcome: Outcome['kind'], mayRest: boolean): void {
    const { clock, hasTenants, freed } = this.#options;
    const { sender, pool } = call;
    const { turn } = sender;
    const now = clock.now();
    const isFailing = hasTenants && sender.isFailing;
    if (isFailing && mayRest && pool.index === FAILING) {
      this.resting++;
      clock.after(FAILURE_REST_MS, () => {
        this.resting--;
        pool.calls--;
        freed();
      });
    } else pool.calls--;
    turn.failures = isFailing ? turn.failures + 1 : 0;
    if (outcome === 'rejected') turn.rejections++;
    else if (outcome !== 'retry' && !isFailing) {
      turn.rejections = 0;
      const tookMs = now - call.startedAt;
      // Its turn was charged by what was known before the call.
      if (hasTenants) turn.creditMs -= Math.max(0, tookMs - call.expectedMs);
      turn.latencyMs = turn.deliveredAt === 0 ? tookMs : (3 * turn.latencyMs + tookMs) / 4;
      turn.deliveredAt = now;
    }
    if (isFailing || turn.isRejected) pool.backend.troubledUntil = now + TROUBLED_FOR_MS;
    this.#calls.delete(call);
    if (!call.wasMoved) return;
    this.#movedCalls--;
    this.#movedBytes -= call.bytes;
  }

  /** Forgets the backends that have left the routes and have no work. */
  forgetBackends(destinations: readonly string[]): void {
    for (const [destination, { pools }] of this.#backends)
      if (!destinations.includes(destination) && pools.every((pool) => pool.calls === 0 && !this.#wanted.has(pool)))
        this.#backends.delete(destination);
  }

  stop(): void {
    this.#overdueTimer?.cancel();
  }

  #poolOf({ destination, turn, isFailing }: S): Pool<S> {
    const { pools, troubledUntil } = this.#backends.get(destination) ?? this.#addBackend(destination);
    if (!this.#options.hasTenants) return pools[0];
    if (isFailing || turn.isRejected) return pools[FAILING];
    const now = this.#options.clock.now();
    if (now < troubledUntil && now - turn.deliveredAt > PROVEN_FOR_MS) return pools[UNPROVEN];
    return pools[turn.latencyMs < POOL_BELOW_MS[0] ? 0 : turn.latencyMs < POOL_BELOW_MS[1] ? 1 : SLOWEST];
  }

  #addBackend(destination: string): Backend<S> {
    const backend: Backend<S> = { pools: [], troubledUntil: 0 };
    for (let index = 0; index <= FAILING; index++)
      backend.pools.push({ backend, index, quiet: new Fifo(), backlogged: new Fifo(), calls: 0, turns: 0 });
    this.#backends.set(destination, backend);
    return backend;
  }

  /** Frees the consumers of calls that take longer than their pool allows, where another partition waits for one. */
  #moveOverdue(): void {
    const { clock, freed } = this.#options;
    const now = clock.now();
    this.#overdueTimer = undefined;
    for (const call of this.#calls) {
      const { pool, sender } = call;
      const ageMs = now - call.startedAt;
      const limitMs = POOL_BELOW_MS[pool.index === UNPROVEN ? 0 : pool.index] ?? Number.POSITIVE_INFINITY;
      if (ageMs < limitMs || !this.#hasOtherWaiter(pool, sender)) continue;
      if (!call.wasMoved) {
        if (!this.#makeWayToMove(now)) continue;
        call.wasMoved = true;
        this.#movedCalls++;
        this.#movedBytes += call.bytes;
      }
      sender.turn.latencyMs = Math.max(sender.turn.latencyMs, ageMs);
      pool.backend.troubledUntil = now + TROUBLED_FOR_MS;
      pool.calls--;
      call.pool = pool.backend.pools[ageMs < POOL_BELOW_MS[1] ? 1 : SLOWEST];
      call.pool.calls++;
    }
    freed();
  }

  #makeWayToMove(now: number): boolean {
    const maxCalls = Math.min(MAX_MOVED_CALLS, allowedSlowCalls());
    const mayMove = (): boolean => this.#movedCalls < maxCalls && this.#movedBytes < this.#options.maxMovedBytes;
    for (const call of this.#calls) {
      if (mayMove() || now - call.startedAt < CANCEL_AFTER_MS) break;
      if (call.wasMoved)
        call.cancel?.(`no answer within ${now - call.startedAt} ms, while other tenants wait to be sent`);
    }
    return mayMove();
  }

  #hasOtherWaiter({ quiet, backlogged }: Pool<S>, sender: S): boolean {
    return quiet.length + backlogged.length > 1 || (quiet.peek() ?? backlogged.peek() ?? sender) !== sender;
  }
}
