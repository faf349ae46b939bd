// The two forms in which a batch's bytes are queued and sent.

/** Deflate blocks that end on a byte boundary without a final bit, so that they can be concatenated. */
export interface GzipFragment {
  readonly deflate: Buffer;
  /** CRC-32 and length of the inflated bytes. */
  readonly crc32: number;
  readonly plainBytes: number;
}

/** An export request's bytes, plain or as they arrived compressed. */
export type Payload = Buffer | GzipFragment;

export const isPlain = (payload: Payload): payload is Buffer => payload instanceof Uint8Array;
export const plainSize = (payload: Payload): number => (isPlain(payload) ? payload.length : payload.plainBytes);
