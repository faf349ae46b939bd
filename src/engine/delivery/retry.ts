// When an exporter tries again, and when it stops trying.
import { backoffMs } from '../../base/backoff.ts';
import type { RetrySettings } from '../../contract/delivery-settings.ts';

const FIRST_PROBE_MS = 100;
/** Caps the delay that a backend asks for, since a wrong date in its answer could stop sending for weeks. */
const MAX_ASKED_DELAY_MS = 3_600_000;

/** `askedMs` is the delay that the backend asked for, in Retry-After or RetryInfo. */
export const retryDelayMs = (retry: RetrySettings, failures: number, askedMs: number, random: number): number =>
  Math.max(Math.min(askedMs, MAX_ASKED_DELAY_MS), backoffMs(retry, failures, random));

/** Whether to stop retrying. `elapsedMs` runs from the first failure to the attempt that would come next. */
export const isExpired = (retry: RetrySettings, failures: number, elapsedMs: number): boolean =>
  !retry.enabled ||
  failures > (retry.maxRetries ?? failures) ||
  (retry.maxElapsedTime > 0 && elapsedMs > retry.maxElapsedTime);

/** The first probes come soon, so that a run of bad requests from one sender does not hold up the others for long. */
export const probeDelayMs = (retry: RetrySettings, probes: number, random: number): number =>
  backoffMs(
    { initialInterval: FIRST_PROBE_MS, maxInterval: Math.max(FIRST_PROBE_MS, backoffMs(retry, probes + 1, random)) },
    probes + 1,
  );
