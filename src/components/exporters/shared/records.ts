// Helpers for exporters that write each item in a service's own format.

import type { ItemOutcome, Outcome } from '../../../contract/outcome.ts';
import type { FieldType } from '../../../otlp/schema.ts';
import { LOG } from '../../../otlp/view/fields.ts';
import type { Message } from '../../../otlp/view/message.ts';

export const badItem = (reason: string): ItemOutcome & Outcome => ({ kind: 'rejected', reason, blame: 'data' });

/** A log record's own time, or else when it was observed; 0 without either. */
export const timeOf = (record: Message): bigint =>
  (record.get(LOG.timeUnixNano) as bigint) || (record.get(LOG.observedTimeUnixNano) as bigint);

/** A trace or span ID; '' when it is missing or all zeros. */
export function hexOf(message: Message, field: FieldType): string {
  const id = message.get(field) as Buffer;
  return id.some((byte) => byte !== 0) ? id.toString('hex') : '';
}

const NEEDS_ESCAPE = /["\\\p{Cc}]/u;

/** Twice as fast as JSON.stringify on the usual text, which has nothing to escape. */
export const quote = (text: string): string => (NEEDS_ESCAPE.test(text) ? JSON.stringify(text) : `"${text}"`);
