// Sends at a steady rate over several connections, and counts the outcome of each request.
import { setTimeout as sleep } from 'node:timers/promises';
import { build } from 'hdr-histogram-js';
import { messageOf } from '../../base/errors.ts';
import type { Outcome } from '../../contract/outcome.ts';
import type { Cancellable } from '../../net/http/client.ts';
import type { Connection } from './connections.ts';

const TIMEOUT_MS = 10_000;
/** Keeps a run with no rate from spinning on a gateway that is down. */
const AFTER_FAILURE_MS = 50;
const MAX_REASONS = 10;

export interface Pace {
  /** Records a second; 0 for no limit. */
  readonly rate: number;
  readonly durationMs: number;
  readonly batch: number;
}

/** Counts records by their outcome. */
export class Tally {
  accepted = 0;
  /** Answered with "try again later". */
  refused = 0;
  /** Rejected, or not answered. */
  failed = 0;
  acceptedBytes = 0;
  readonly reasons = new Map<string, number>();
  /** The latencies of the accepted requests. */
  readonly microseconds = build({ numberOfSignificantValueDigits: 3 });
  readonly startedAt = performance.now();

  addUnaccepted(kind: 'refused' | 'failed', records: number, reason: string): void {
    this[kind] += records;
    const key = this.reasons.has(reason) || this.reasons.size < MAX_REASONS ? reason : 'other reasons';
    if (records > 0) this.reasons.set(key, (this.reasons.get(key) ?? 0) + records);
  }
}

function sendInTime(connection: Connection, body: Buffer): Promise<Outcome> {
  const owner = { onCancel: undefined as Cancellable['onCancel'], isCancelled: false };
  return new Promise((resolve, reject) => {
    const timer = setTimeout(() => {
      reject(new Error(`no answer within ${TIMEOUT_MS / 1000} s`));
      owner.isCancelled = true;
      owner.onCancel?.();
    }, TIMEOUT_MS);
    void connection
      .send(body, owner)
      .then(resolve, reject)
      .finally(() => clearTimeout(timer));
  });
}

/**
 * With a rate, latency counts from when a request was due, so a gateway that stalls cannot hide the wait that it
 * causes.
 */
export async function run(
  connections: readonly Connection[],
  bodies: readonly Buffer[],
  { rate, durationMs, batch }: Pace,
  tally: Tally,
  stop: AbortSignal,
): Promise<void> {
  const endsAt = tally.startedAt + durationMs;
  let turn = 0;

  async function sendOne(connection: Connection, body: Buffer, from: number): Promise<void> {
    try {
      const outcome = await sendInTime(connection, body);
      if (outcome.kind !== 'delivered' && outcome.kind !== 'partial') {
        tally.addUnaccepted(outcome.kind === 'retry' ? 'refused' : 'failed', batch, outcome.reason);
        return;
      }
      const rejected = outcome.kind === 'partial' ? Math.min(batch, outcome.rejectedItems) : 0;
      if (outcome.kind === 'partial') tally.addUnaccepted('failed', rejected, outcome.reason);
      tally.accepted += batch - rejected;
      tally.acceptedBytes += body.length;
      tally.microseconds.recordValue(Math.round((performance.now() - from) * 1000));
    } catch (error) {
      tally.addUnaccepted('failed', batch, messageOf(error instanceof AggregateError ? error.errors[0] : error));
      if (rate === 0) await sleep(AFTER_FAILURE_MS);
    }
  }

  async function keepSending(connection: Connection): Promise<void> {
    for (;;) {
      const index = turn++;
      const due = rate > 0 ? tally.startedAt + (index * batch * 1000) / rate : performance.now();
      const waitMs = Math.min(due, endsAt) - performance.now();
      if (waitMs > 0) await sleep(waitMs, undefined, { signal: stop }).catch(() => {});
      // If the gateway could not keep up, the requests that are overdue at the end are not sent.
      if (stop.aborted || due >= endsAt || (waitMs <= 0 && performance.now() >= endsAt)) return;
      await sendOne(connection, bodies[index % bodies.length], Math.min(due, performance.now()));
    }
  }

  await Promise.all(connections.map(keepSending));
}
