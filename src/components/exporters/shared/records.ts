// Helpers for exporters that write each item in a service's own format.

import { joinChunks } from '../../../base/chunks.ts';
import type { ExportRequest } from '../../../contract/export-request.ts';
import type { ItemOutcome } from '../../../contract/outcome.ts';
import { type FieldType, REQUEST_TYPE } from '../../../otlp/schema.ts';
import { LOG } from '../../../otlp/view/fields.ts';
import { Message } from '../../../otlp/view/message.ts';

export const badItem = (reason: string): ItemOutcome => ({ kind: 'rejected', reason, blame: 'data' });

/** The request's scope groups, in order. Their `children` are log records, spans or metrics. */
export function* scopesOf(request: ExportRequest): Generator<Message> {
  const root = new Message(REQUEST_TYPE[request.signal], undefined, joinChunks(request.plain()));
  for (const resource of root.children) yield* resource.children;
}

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
