// A component's status, with the Collector's states and the steps that are allowed between them.
import { isDeepStrictEqual } from 'node:util';

export type State =
  'none' | 'starting' | 'ok' | 'recoverable_error' | 'permanent_error' | 'fatal_error' | 'stopping' | 'stopped';

const NEXT: Readonly<Record<State, readonly State[]>> = {
  none: ['starting'],
  starting: ['ok', 'recoverable_error', 'permanent_error', 'fatal_error', 'stopping'],
  ok: ['recoverable_error', 'permanent_error', 'fatal_error', 'stopping'],
  recoverable_error: ['recoverable_error', 'ok', 'permanent_error', 'fatal_error', 'stopping'],
  permanent_error: ['stopping'],
  stopping: ['recoverable_error', 'permanent_error', 'fatal_error', 'stopped'],
  fatal_error: [],
  stopped: [],
};

/** A tenant or backend whose data does not flow. Its texts hold no credential and no control character. */
export interface StuckPartition {
  readonly signal: string;
  readonly tenant: string | undefined;
  readonly backend: string | undefined;
  readonly reason: string;
  readonly isParked: boolean;
  readonly since: number;
}

/** The few tenants and backends of an exporter that have been stuck for longest, and a lower bound on all of them. */
export interface Stuck {
  readonly named: readonly StuckPartition[];
  readonly atLeast: number;
}

/** Such as `tenant x-tenant=acme at backend 10.0.0.7:4317`. */
export function nameOfPartition({ tenant, backend }: Pick<StuckPartition, 'tenant' | 'backend'>): string {
  const parts = [tenant && `tenant ${tenant}`, backend && `backend ${backend}`];
  return parts.filter(Boolean).join(' at ') || 'data with no tenant';
}

const MAX_MERGED_NAMES = 20;

/** Merges the lists of several signals or threads, each of which may count the same tenant. */
export function mergeStuck(lists: Iterable<Stuck | undefined>): Stuck | undefined {
  const all = [...lists].filter((list) => list !== undefined);
  if (all.length <= 1) return all[0];
  const byName = new Map<string, StuckPartition>();
  // The lists take turns, so that a long one cannot crowd out the others.
  const inTurns = all.flatMap(({ named }) => [...named.entries()]).sort(([a], [b]) => a - b);
  for (const [, partition] of inTurns) {
    const name = `${partition.signal} ${nameOfPartition(partition)}`;
    const first = byName.get(name) ?? partition;
    byName.set(name, { ...first, isParked: first.isParked || partition.isParked });
  }
  const named = [...byName.values()].slice(0, MAX_MERGED_NAMES).sort((a, b) => a.since - b.since);
  return { named, atLeast: Math.max(byName.size, ...all.map(({ atLeast }) => atLeast)) };
}

export interface StatusEvent {
  readonly state: State;
  readonly error?: string;
  readonly time: number;
  /** A tenant that is only slow is listed here and is no error, so the state may be OK. */
  readonly stuck?: Stuck;
}

/** One component's state on one thread. The watcher hears only of changes. */
export class Status {
  #event: StatusEvent = { state: 'none', time: 0 };
  readonly #faults = new Map<string, string>();
  readonly #stuck = new Map<string, Stuck>();
  readonly #watcher: (event: StatusEvent) => void;

  constructor(watcher: (event: StatusEvent) => void) {
    this.#watcher = watcher;
  }

  get state(): State {
    return this.#event.state;
  }

  get event(): StatusEvent {
    return this.#event;
  }

  /** Returns false, and changes nothing, for a step that is not allowed or is no change. */
  report(state: State, error?: string): boolean {
    if (!NEXT[this.state].includes(state) || (state === this.state && error === this.#event.error)) return false;
    this.#event = { state, error, time: Date.now(), stuck: this.#event.stuck };
    this.#watcher(this.#event);
    return true;
  }

  /** Reports a recoverable error. `topic` names its source. The component is OK when every topic is cleared. */
  fault(topic: string, error: string): void {
    if (this.state === 'stopping') return;
    this.#faults.set(topic, error);
    this.report('recoverable_error', error);
  }

  /** Replaces the stuck tenants and backends that `topic` has named. */
  setStuck(topic: string, stuck: Stuck | undefined): void {
    if (isDeepStrictEqual(stuck, this.#stuck.get(topic))) return;
    if (stuck) this.#stuck.set(topic, stuck);
    else this.#stuck.delete(topic);
    if (this.state === 'stopped') return;
    this.#event = { ...this.#event, stuck: mergeStuck(this.#stuck.values()) };
    this.#watcher(this.#event);
  }

  clearUnder(prefix: string): void {
    for (const topic of [...this.#stuck.keys()]) if (topic.startsWith(prefix)) this.setStuck(topic, undefined);
    for (const topic of [...this.#faults.keys()]) if (topic.startsWith(prefix)) this.clear(topic);
  }

  clear(topic: string): void {
    if (!this.#faults.delete(topic) || this.state !== 'recoverable_error') return;
    const remaining = [...this.#faults.values()].at(-1);
    this.report(remaining === undefined ? 'ok' : 'recoverable_error', remaining);
  }
}

const WORST_FIRST: readonly State[] = [
  'fatal_error',
  'permanent_error',
  'stopping',
  'recoverable_error',
  'starting',
  'ok',
  'stopped',
  'none',
];

/** The state of a component as a whole, from its state on each thread. */
export function worstOf(events: Iterable<StatusEvent>): StatusEvent {
  const rank = (event: StatusEvent): number => WORST_FIRST.indexOf(event.state);
  return [...events].sort((a, b) => rank(a) - rank(b) || b.time - a.time)[0] ?? { state: 'none', time: 0 };
}
