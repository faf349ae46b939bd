// The pairs that the engine adds to a stored entry's headers. No header's name starts with a colon.
import type { Metadata } from '../../otlp/batch.ts';

/** The backend that a parked entry was routed to. */
export const BACKEND_KEY = ':backend';

/** Why a dead letter or a parked entry could not be delivered. */
export const REASON_KEY = ':reason';
const MAX_REASON_CHARS = 1000;

export const withReason = (metadata: Metadata, reason: string): Metadata => ({
  ...metadata,
  [REASON_KEY]: reason.slice(0, MAX_REASON_CHARS),
});

/** Only the sender's headers, without a dead letter's reason or a parked entry's backend. */
export const headersOf = (metadata: Metadata): Metadata =>
  Object.fromEntries(Object.entries(metadata).filter(([key]) => !key.startsWith(':')));
