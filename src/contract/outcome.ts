type Delivered = { readonly kind: 'delivered' };
type Retry = { readonly kind: 'retry'; readonly reason: string; readonly afterMs?: number };
/** `blame` is 'request' when no record can be the cause: a credential, a path, a content type. */
type Rejected = { readonly kind: 'rejected'; readonly reason: string; readonly blame: 'data' | 'request' };
/** Not tried, so it goes out again at once, with the others of its `group`. Some other item must have been tried. */
type Unsent = { readonly kind: 'unsent'; readonly group?: number };

export type ItemOutcome = Delivered | Retry | Rejected | Unsent;

/** What became of one attempt to send. */
export type Outcome =
  | Delivered
  /** The backend took the request but not all of its items, and does not say which. It is not sent again. */
  | { readonly kind: 'partial'; readonly rejectedItems: number; readonly reason: string }
  | Retry
  | { readonly kind: 'too_large'; readonly reason: string }
  | Rejected
  /** One for each item, in the request's order. Items past the end of the list are unsent. */
  | { readonly kind: 'itemised'; readonly items: readonly ItemOutcome[]; readonly reason: string };

export const DELIVERED: Delivered = { kind: 'delivered' };
export const UNSENT: Unsent = { kind: 'unsent' };

/** The outcome of a request of `count` items, from those of its first items. */
export function itemised(items: readonly ItemOutcome[], count: number): Outcome {
  const failure = items.find(({ kind }) => kind !== 'delivered');
  if (!failure && items.length === count) return DELIVERED;
  return {
    kind: 'itemised',
    items,
    reason: failure && 'reason' in failure ? failure.reason : 'not all of it was sent',
  };
}
