// What an exporter reports after one attempt to send. The engine decides from it whether to retry, split or give up.

/** Why sending failed, for the common failures. Code decides by this; a `reason` is only for people to read. */
export type FailureCause =
  /** The name does not resolve, or nothing listens at the address. */
  | 'unreachable'
  | 'timeout'
  /** The backend does not speak the protocol that the exporter used. */
  | 'not_tls'
  | 'not_http1'
  | 'not_http2'
  | 'certificate_untrusted'
  | 'certificate_name_mismatch'
  | 'client_certificate_required'
  /** HTTP 401, or gRPC UNAUTHENTICATED. */
  | 'unauthenticated'
  /** HTTP 403, or gRPC PERMISSION_DENIED. */
  | 'permission_denied'
  /** The backend does not know the request's content type or compression. */
  | 'unsupported_encoding'
  /** The backend has no such path or method. */
  | 'not_found'
  | 'overloaded'
  /** The backend is up but takes no writes, as Elasticsearch does when its disk is full. */
  | 'writes_blocked';

/** What every failed outcome has. `cause` is left out when the failure is none of the common ones. */
export type Failure = { readonly reason: string; readonly cause?: FailureCause };

type Delivered = { readonly kind: 'delivered' };
type Retry = Failure & { readonly kind: 'retry'; readonly afterMs?: number };
/** `blame` is 'request' when no record can be at fault: a wrong credential, path or content type. */
type Rejected = Failure & { readonly kind: 'rejected'; readonly blame: 'data' | 'request' };
/**
 * The item was not tried, so the engine sends it again at once, together with the other items of its `group`.
 * At least one other item of the request must have been tried.
 */
type Unsent = { readonly kind: 'unsent'; readonly group?: number };

export type ItemOutcome = Delivered | Retry | Rejected | Unsent;

export type Outcome =
  | Delivered
  /** The backend took the request but not all of its items, and does not say which. It is not sent again. */
  | (Failure & { readonly kind: 'partial'; readonly rejectedItems: number })
  | Retry
  | (Failure & { readonly kind: 'too_large' })
  | Rejected
  /** One outcome for each item, in the request's order. Items past the end of the list are unsent. */
  | (Failure & { readonly kind: 'itemised'; readonly items: readonly ItemOutcome[] });

export const DELIVERED: Delivered = { kind: 'delivered' };
export const UNSENT: Unsent = { kind: 'unsent' };

/** The outcome of a request of `count` items, given the outcomes of its first items. */
export function itemised(items: readonly ItemOutcome[], count: number): Outcome {
  const first = items.find(({ kind }) => kind !== 'delivered');
  if (!first && items.length === count) return DELIVERED;
  return first && 'reason' in first
    ? { kind: 'itemised', items, reason: first.reason, cause: first.cause }
    : { kind: 'itemised', items, reason: 'not all of it was sent' };
}
