// Exponential back-off, for everything that tries again after a failure.

/** The names are those of the Collector's `retry_on_failure`. Intervals are in milliseconds. */
export interface BackoffPolicy {
  readonly initialInterval: number;
  /**
   * The longest that a wait can grow. As in the Collector, the first wait is `initialInterval` even if that is longer.
   */
  readonly maxInterval: number;
  /** Default: 2. */
  readonly multiplier?: number;
  /** Each wait varies at random by up to this fraction, so that many clients do not retry at once. Default: 0. */
  readonly randomizationFactor?: number;
}

/** Keeps an interval of 0 from causing a busy loop. */
const MIN_DELAY_MS = 1;
/** Keeps the power finite, since an interval of 0 times infinity is not a number. */
const MAX_DOUBLINGS = 200;

/** The wait after `failures` failures in a row, counted from 1. `random` is in [0, 1). */
export function backoffMs(policy: BackoffPolicy, failures: number, random = 0.5): number {
  const { initialInterval, maxInterval, multiplier = 2, randomizationFactor = 0 } = policy;
  const grown = initialInterval * multiplier ** Math.min(failures - 1, MAX_DOUBLINGS);
  const interval = failures === 1 ? initialInterval : Math.min(grown, maxInterval);
  return Math.max(MIN_DELAY_MS, interval * (1 + randomizationFactor * (2 * random - 1)));
}
