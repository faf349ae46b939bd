// A batch is what flows through a pipeline: the protobuf bytes of an OTLP export request, and who waits for it.
import type { AckHandle } from './ack-handle.ts';
import type { GzipFragment } from './payload.ts';
import type { Signal } from './signal.ts';

/** Request headers, by lower-case name. */
export type Metadata = Readonly<Record<string, string>>;
export const NO_METADATA: Metadata = Object.freeze(Object.create(null));

/**
 * Its bytes are shared with other pipelines and queues, so never write to them. They are freed once `ack` has settled:
 * to use them or anything that was read from them later, call `keep` (keep.ts).
 */
export interface Batch {
  readonly signal: Signal;
  /** A valid OTLP export request. */
  readonly bytes: Buffer;
  /** Log records, spans or data points. */
  readonly items: number;
  readonly metadata: Metadata;
  readonly ack: AckHandle;
  /** The same bytes as they arrived compressed. */
  readonly fragment?: GzipFragment;
}

/** Returns a batch with other contents, but with the same metadata and acknowledgement. */
export function derive(batch: Batch, bytes: Buffer, items: number): Batch {
  if (bytes === batch.bytes) return batch;
  return { signal: batch.signal, bytes, items, metadata: batch.metadata, ack: batch.ack };
}

export interface Consumer {
  /** Returns at once. To go on later, call `ack.deferAdmission`; to refuse, throw a RefusalError or call `ack.fail`. */
  consume(batch: Batch): void;
}
