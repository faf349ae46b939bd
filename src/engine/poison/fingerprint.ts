// Recognises a request that has been seen before. Only requests that might be poison are worth the pass over their
// bytes.
import { crc32c } from '../../base/addon/crc32c.ts';

/** A number, so that it fits in one cell of shared memory: the low 20 bits of the length, then a checksum. */
export type Fingerprint = number;

export const NO_FINGERPRINT: Fingerprint = 0;

/** A stored request gives its queue's ID, so that what kills one exporter is not held against another's copy. */
export const fingerprintOf = (bytes: Uint8Array, queueId = 0): Fingerprint =>
  1 + (bytes.length % 2 ** 20) * 2 ** 32 + crc32c(bytes, queueId);
