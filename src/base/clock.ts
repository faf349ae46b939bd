export interface Timer {
  cancel(): void;
}

/** Time and randomness. They are passed in, so that a simulation can control both. */
export interface Clock {
  /** Milliseconds since the epoch. */
  now(): number;
  /** A delay of 0 means at the end of this turn of the event loop. */
  after(delayMs: number, action: () => void): Timer;
  /** In [0, 1). */
  random(): number;
}

/** Node's longest timer delay. A timer with a longer delay fires at once. */
export const MAX_DELAY_MS = 2 ** 31 - 1;

export const systemClock: Clock = {
  now: Date.now,
  random: Math.random,
  after(delayMs, action) {
    if (delayMs <= 0) {
      const immediate = setImmediate(action);
      return { cancel: () => clearImmediate(immediate) };
    }
    const timeout = setTimeout(action, Math.min(delayMs, MAX_DELAY_MS));
    return { cancel: () => clearTimeout(timeout) };
  },
};
