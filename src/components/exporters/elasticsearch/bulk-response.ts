// What a bulk request's answer means. It is a 200 even when every document failed:
//   {"errors": true, "items": [{"create": {"status": 400, "error": {"type", "reason", "caused_by"}}}]}
import { causeOfHttpStatus } from '../../../contract/failure-cause.ts';
import { DELIVERED, type FailureCause, type ItemOutcome, itemised, type Outcome } from '../../../contract/outcome.ts';
import { type HttpAnswer, httpFailure, parseJson } from '../../../net/status.ts';
import type { Bulk } from './bulk.ts';
import type { Config } from './definition.ts';

/** The rest of an answer is several times as large. */
export const ANSWER_FILTER = 'error,errors,items.*.status,items.*.error';
const CONFLICT = 409;
/** A privilege, a missing or blocked index, or the cluster: no other document would fare better there. */
const blamesRequest = (status: number): boolean => status === 401 || status === 403 || status === 404 || status > 500;

interface Failure {
  readonly type?: unknown;
  readonly reason?: unknown;
  readonly caused_by?: Failure | null;
}

interface Item {
  readonly status?: unknown;
  readonly error?: Failure | string | null;
}

interface Answer extends Item {
  readonly errors?: unknown;
  readonly items?: unknown;
}

/** Without the position and the ID, so that one fault has one text. Causes and previews quote the document's values. */
function describe(error: Item['error'], mayQuote: boolean): string {
  if (!error || typeof error === 'string') return error ?? '';
  const reason = String(error.reason ?? '')
    .slice(0, 1000)
    .replace(/^\[\d+:\d+\] | in document with id '[^']*'/g, '');
  const cause = mayQuote && error.caused_by?.reason ? `: ${error.caused_by.reason}` : '';
  return `${error.type}: ${mayQuote ? reason : reason.replace(/\.? Preview of field's value:.*/s, '')}${cause}`;
}

/** A block on writes comes as a 403 or a 429, but neither a credential nor a lower rate helps. */
const blockOf = (error: Item['error']): FailureCause | undefined =>
  typeof error === 'object' && error?.type === 'cluster_block_exception' ? 'writes_blocked' : undefined;

export function outcomeOf(config: Config, bulk: Bulk, count: number, http: HttpAnswer): Outcome {
  const { retry_on_status: retried } = config.retry;
  const mayQuote = config.include_source_on_error === true;
  const answer: Answer = parseJson(http.body);

  function ofItem({ status: given, error }: Item, hasId: boolean): ItemOutcome {
    const status = Number(given);
    if (status < 300 || (status === CONFLICT && hasId && config.suppress_conflict_errors)) return DELIVERED;
    const reason = `item status ${status}: ${describe(error, mayQuote)}`;
    const cause = blockOf(error) ?? causeOfHttpStatus(status);
    if (Number.isNaN(status) || retried.includes(status)) return { kind: 'retry', reason, cause };
    return { kind: 'rejected', reason, cause, blame: blamesRequest(status) ? 'request' : 'data' };
  }

  if (http.status >= 300) {
    const byStatus = httpFailure(http, describe(answer.error, mayQuote) || http.body.toString());
    const failure = { ...byStatus, cause: blockOf(answer.error) ?? byStatus.cause };
    const { reason, cause } = failure;
    if (retried.includes(http.status)) return failure.kind === 'retry' ? failure : { kind: 'retry', reason, cause };
    return failure.kind === 'retry' ? { kind: 'rejected', reason, cause, blame: 'request' } : failure;
  }
  const { items, documents } = bulk;
  const entries: unknown[] = Array.isArray(answer.items) ? answer.items : [];
  // A proxy's login page is a 200 too.
  if (answer.errors !== false && entries.length !== documents.length)
    return {
      kind: 'retry',
      reason: `HTTP ${http.status}, but not the bulk API's answer for ${documents.length} documents`,
    };
  for (const [index, { item, hasId }] of documents.entries())
    items[item] =
      answer.errors === false
        ? DELIVERED
        : ofItem(Object.values<Item>((entries[index] ?? {}) as Record<string, Item>)[0] ?? {}, hasId);
  return itemised(items, count);
}
