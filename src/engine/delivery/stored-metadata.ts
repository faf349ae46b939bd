// The pairs that the engine adds to a stored entry's headers. No header's name starts with a colon.
import type { Metadata } from '../../otlp/batch.ts';

/** The backend that a parked entry was routed to. */
export const BACKEND_KEY = ':backend';

/** Only the sender's headers, without a dead letter's reason or a parked entry's backend. */
export const headersOf = (metadata: Metadata): Metadata =>
  Object.fromEntries(Object.entries(metadata).filter(([key]) => !key.startsWith(':')));
