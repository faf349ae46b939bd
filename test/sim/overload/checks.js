// What the overload simulation checks, and the bounds that it allows. All times are simulated.

export const CHECKS = {
  lost: 'Every acknowledged record arrives, is a dead letter, or is counted as dropped. No other is counted.',
  invented: 'A backend gets only records that were acknowledged, each under its own tenant.',
  accepted: 'No request for a healthy partition is refused.',
  progress: 'Every record of a healthy partition arrives within the bound.',
  drained: 'Once the backends are well, the queues empty and their gauges and the budget return to zero.',
  'good-records': 'A record is given up only if the backend refused that very record, or the config asks for drops.',
  'no-halving': 'A request is not split for throttling, a 408 or a 500.',
  'bad-request-calls': 'A request that is all bad costs a bounded number of calls.',
  'max-age': 'No record is sent long after max_age.',
  capacity: 'A queue refuses only when it holds what it was sized for.',
  'queue-limit': 'A queue never holds more than its limit and the reserve.',
  budget: 'Senders never hold more than the ingress budget allows.',
  share: 'A receiver that stays within its share of the budget is never refused.',
  gauges: 'otelcol_exporter_queue_size counts all that waits.',
};

/** From the offer of a healthy record to its arrival. The scheduler needs about 2 s to see that a partition is stuck. */
export const PROGRESS_MS = 6000;
/** Added to that for each round of slow calls that fills all consumers, since a slow call looks healthy at first. */
export const SLOW_ROUND_MS = 2000;
export const MAX_CALLS_FOR_BAD_REQUEST = 150;
/** How long after `max_age` a record may still be sent. */
export const MAX_AGE_SLACK_MS = 2000;
/** The part of its limit that a queue must hold before it refuses. */
export const LEAST_FILL = 0.95;
/** The part of its limit that a queue may hold on top of it, for healthy partitions. */
export const RESERVE = 0.25;
/** As multiples of the ingress budget's limit: what granted requests may hold, beside the largest, and waiting ones. */
export const BUDGET_HELD = 2;
export const BUDGET_BUFFERED = 0.75;
/** The part of that limit that is split evenly among the receivers. */
export const BUDGET_SHARES = 0.25;
/** How long the queues may take to empty at the end. */
export const DRAIN_MS = 120_000;

/** The checks that failed in one run. */
export class Findings {
  /** By check: its first message, and how often it failed. */
  failed = new Map();

  fail(check, message) {
    if (!CHECKS[check]) throw new Error(`there is no check named ${check}`);
    const finding = this.failed.get(check) ?? { message, count: 0 };
    finding.count++;
    this.failed.set(check, finding);
  }
}
