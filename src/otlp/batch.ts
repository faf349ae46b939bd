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
  /** Set on a slice of a large batch, and on what a component makes of that slice. */
  readonly slice?: SliceHandle;
}

/**
 * What a component that views batches may know of the slice in work. The engine has the rest: engine/shard/slicer.ts.
 * The slice's bytes last until the next slice begins.
 */
export interface SliceHandle {
  /** The same object for all slices of one batch. */
  readonly run: SliceRun;
  /** If the slice is a part of one resource group: the same object for all slices of that group. */
  readonly resourceGroup: object | undefined;
  /** As `AckHandle.deferAdmission`. It also keeps the next slice from beginning. */
  deferAdmission(): () => void;
  /** Frees a buffer that the caller has just made, once the slice is done. */
  own(bytes: Uint8Array): void;
}

export interface SliceRun {
  /** The batch that is being cut. */
  readonly whole: Batch;
  /** Calls the listener after the last slice, unless the batch was refused. It may still pass batches on. */
  onEnd(listener: () => void): void;
  /** Charges the batch's ack for memory that is needed for one slice at a time. */
  chargePeak(bytes: number): void;
}

/** Returns a batch with other contents, but with the same metadata and acknowledgement. */
export function derive(batch: Batch, bytes: Buffer, items: number): Batch {
  if (bytes === batch.bytes) return batch;
  const { signal, metadata, ack, slice } = batch;
  return slice ? { signal, bytes, items, metadata, ack, slice } : { signal, bytes, items, metadata, ack };
}

export interface Consumer {
  /** Returns at once. To go on later, call `ack.deferAdmission`; to refuse, throw a RefusalError or call `ack.fail`. */
  consume(batch: Batch): void;
}
