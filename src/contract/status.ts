// A component's status, with the Collector's states and the steps that are allowed between them.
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

export interface StatusEvent {
  readonly state: State;
  readonly error?: string;
  readonly time: number;
}

/** One component's state on one thread. The watcher hears only of changes. */
export class Status {
  #event: StatusEvent = { state: 'none', time: 0 };
  readonly #faults = new Map<string, string>();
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
    this.#event = { state, error, time: Date.now() };
    this.#watcher(this.#event);
    return true;
  }

  /** Reports a recoverable error. `topic` names its source. The component is OK when every topic is cleared. */
  fault(topic: string, error: string): void {
    if (this.state === 'stopping') return;
    this.#faults.set(topic, error);
    this.report('recoverable_error', error);
  }

  clearUnder(prefix: string): void {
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
