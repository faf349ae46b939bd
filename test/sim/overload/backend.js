// The backends of an overload world. They answer with HTTP and gRPC statuses, which the real code turns into outcomes.
import { otlpGrpcOutcome, otlpHttpOutcome } from '../../../dist/src/net/status.js';
import { Code } from '../../../dist/src/otlp/refusal.js';

const EMPTY = Buffer.alloc(0);
const http = (status, headers = {}) => otlpHttpOutcome('logs', { status, headers, body: EMPTY });
const grpc = (code, message) => otlpGrpcOutcome('logs', { code, message, details: EMPTY, body: EMPTY });

/** What each fault does to a call. Without an `outcome`, the backend goes on to look at the records. */
const FAULTS = {
  dead: () => ({ outcome: http(503) }),
  // Past the timeout.
  hangs: () => ({ delayMs: 6000, outcome: http(504) }),
  slow: () => ({ delayMs: 3000 }),
  // Never stuck for long, but slower than its tenant sends.
  busy: () => ({ delayMs: 700 }),
  throttles: ({ chance }) => (chance(0.9) ? { outcome: http(429) } : {}),
  'throttles for 20 s': () => ({ outcome: http(429, { 'retry-after': '20' }) }),
  exhausted: () => ({ outcome: grpc(Code.RESOURCE_EXHAUSTED, 'rate limit exceeded') }),
  flaky: ({ chance, pick }) => (chance(0.5) ? { outcome: http(pick([500, 500, 408])) } : {}),
  unauthorised: () => ({ outcome: http(401), isRejection: true }),
  'rejects all': () => ({ rejectsAll: true }),
};

/** The fault that the world gives this partition during the time of trouble, if any. */
export const faultOf = ({ faults }, exporter, tenant, backend) =>
  exporter === 'main' ? (faults['*'] ?? faults[tenant] ?? faults[backend]) : undefined;

/** Returns the function for `Rig.answer`. */
export function backendsOf(world, { clock, dice }, ledger) {
  return async (attempt) => {
    const { exporter, metadata, destination } = attempt;
    const records = ledger.called(attempt);
    const { now } = ledger;
    const isSending = now < world.until;
    const isTrouble = now >= world.troubleFrom && now < world.troubleUntil;
    const fault = isTrouble ? faultOf(world, exporter, metadata.tenant, destination) : undefined;
    const usualMs = exporter === 'main' && isSending ? world.callMs : undefined;
    const { delayMs = usualMs, outcome, isRejection, rejectsAll } = FAULTS[fault]?.(dice) ?? {};
    if (delayMs) await clock.sleep(delayMs);
    if (isRejection) ledger.rejected(attempt, []);
    if (outcome) return outcome;

    // A queue whose dead letters are full can empty only if the backend takes everything in the end.
    const takesAll = exporter !== 'main' || (world.deadLettersFill && ledger.isJudged);
    const isRefused = ({ isBad, request }) => rejectsAll || isBad || request.at < world.refusesOlderThan;
    const refused = takesAll ? [] : records.filter(isRefused);
    if (refused.length === 0) return ledger.arrived(records);
    ledger.rejected(attempt, refused);
    return http(400);
  };
}
