// Turns the response to a bulk request into an outcome. The status is 200 even when every document failed:
//   {"errors": true, "items": [{"create": {"status": 400, "error": {"type", "reason", "caused_by"}}}]}
import { causeOfHttpStatus } from '../../../contract/failure-cause.ts';
import { DELIVERED, type FailureCause, type ItemOutcome, itemised, type Outcome } from '../../../contract/outcome.ts';
import type { BufferedAnswer } from '../../../net/http/client.ts';
import { httpFailure, isBackendFault, parseJson } from '../../../net/status.ts';
import type { BulkRequest } from './bulk.ts';
import type { Config } from './definition.ts';

/** Asks only for the fields that are read here. The whole response is several times as large. */
export const RESPONSE_FILTER = 'error,errors,items.*.status,items.*.error';
const CONFLICT = 409;
/** These mean a missing privilege, a missing or blocked index, or a cluster failure. Any document would fail too. */
const blamesRequest = (status: number): boolean => status === 401 || status === 403 || status === 404 || status > 500;
/** Of the statuses that are the backend's fault, these are retried only if `retry_on_status` lists them. */
const OPTIONAL_RETRIES = [502, 503, 504];

interface BulkError {
  readonly type?: unknown;
  readonly reason?: unknown;
  readonly caused_by?: BulkError | null;
}

interface BulkItem {
  readonly status?: unknown;
  readonly error?: BulkError | string | null;
}

interface BulkResponse extends BulkItem {
  readonly errors?: unknown;
  readonly items?: unknown;
}

/**
 * Describes an error without its position and document ID, so that equal errors have equal texts. Causes and previews
 * quote the document's values, so they are left out unless `mayQuote`.
 */
function describe(error: BulkItem['error'], mayQuote: boolean): string {
  if (!error || typeof error === 'string') return error ?? '';
  const reason = String(error.reason ?? '')
    .slice(0, 1000)
    .replace(/^\[\d+:\d+\] | in document with id '[^']*'/g, '');
  const cause = mayQuote && error.caused_by?.reason ? `: ${error.caused_by.reason}` : '';
  return `${error.type}: ${mayQuote ? reason : reason.replace(/\.? Preview of field's value:.*/s, '')}${cause}`;
}

/** A block on writes comes as a 403 or a 429, but neither a credential nor a lower rate helps. */
const writeBlockCause = (error: BulkItem['error']): FailureCause | undefined =>
  typeof error === 'object' && error?.type === 'cluster_block_exception' ? 'writes_blocked' : undefined;

/**
 * Reads a 2xx response whose body the client abandoned. `errors` comes first in a bulk response. If it is true, the
 * entries that came whole are used. Otherwise the status stands, unless the body is a web page.
 */
function abandonedResponse(body: Buffer, documents: number): BulkResponse {
  const head = body.toString('latin1', 0, 256);
  if (!/"errors"\s*:\s*t/.test(head)) return /^\s*</.test(head) ? {} : { errors: false };
  const end = Math.max(0, body.lastIndexOf(',{"create":'));
  const { items }: BulkResponse = parseJson(Buffer.concat([body.subarray(0, end), Buffer.from(']}')]));
  const missing = { create: { error: 'the answer was cut off before this document' } };
  return { items: Array.from({ length: documents }, (_, index) => (Array.isArray(items) && items[index]) || missing) };
}

export function outcomeOf(config: Config, bulk: BulkRequest, count: number, http: BufferedAnswer): Outcome {
  const { retry_on_status: retried } = config.retry;
  const mayQuote = config.include_source_on_error === true;
  let response: BulkResponse = parseJson(http.body);
  const isTurnedOff = (status: number): boolean => OPTIONAL_RETRIES.includes(status) && !retried.includes(status);

  function itemOutcomeOf({ status: given, error }: BulkItem, hasId: boolean): ItemOutcome {
    const status = Number(given);
    if (status < 300 || (status === CONFLICT && hasId && config.suppress_conflict_errors)) return DELIVERED;
    const reason = `item status ${status}: ${describe(error, mayQuote)}`;
    const cause = writeBlockCause(error) ?? causeOfHttpStatus(status);
    if (Number.isNaN(status) || retried.includes(status) || (isBackendFault(status) && !isTurnedOff(status)))
      return { kind: 'retry', reason, cause };
    return { kind: 'rejected', reason, cause, blame: blamesRequest(status) ? 'request' : 'data' };
  }

  if (http.status >= 300) {
    const byStatus = httpFailure(http, describe(response.error, mayQuote) || http.body.toString());
    const failure = { ...byStatus, cause: writeBlockCause(response.error) ?? byStatus.cause };
    const { reason, cause } = failure;
    if (retried.includes(http.status)) return failure.kind === 'retry' ? failure : { kind: 'retry', reason, cause };
    return isTurnedOff(http.status) ? { kind: 'rejected', reason, cause, blame: 'request' } : failure;
  }
  const { items, documents } = bulk;
  if (http.isAbandoned && response.errors === undefined) response = abandonedResponse(http.body, documents.length);
  const entries: unknown[] = Array.isArray(response.items) ? response.items : [];
  // A proxy's login page also has status 200, so the body must look like a bulk response.
  if (response.errors !== false && entries.length !== documents.length)
    return {
      kind: 'retry',
      reason: `HTTP ${http.status}, but not the bulk API's answer for ${documents.length} documents`,
    };
  for (const [index, { item, hasId }] of documents.entries())
    items[item] =
      response.errors === false
        ? DELIVERED
        : itemOutcomeOf(Object.values<BulkItem>((entries[index] ?? {}) as Record<string, BulkItem>)[0] ?? {}, hasId);
  return itemised(items, count);
}
