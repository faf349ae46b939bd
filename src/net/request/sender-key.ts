// Tells the senders of one receiver apart, so that each has its own account in the budget.
import type { Metadata } from '../../otlp/batch.ts';

/** Headers that say nothing of who sends, or that differ for each request. */
const ANONYMOUS =
  /^(content-|accept|grpc-|transfer-|x-b3-|x-envoy-|b3$|baggage$|date$|cf-ray$)|trace|(request|correlation|span)-?id/;
const MAX_NAMES = 1000;
const isAnonymous = new Map<string, boolean>();

const SMALL_BYTES = 64 * 1024;
const MEDIUM_BYTES = 1024 * 1024 + SMALL_BYTES;

function hashOn(hash: number, text: string): number {
  for (let i = 0; i < text.length; i++) hash = Math.imul(hash ^ text.charCodeAt(i), 0x01000193);
  return hash;
}

/**
 * A hash of the route and of the metadata: the sender's address, identity and tenant headers, as far as the listener
 * keeps them. Where it keeps none, `connection` stands in.
 */
export function senderKey(route: string, metadata: Metadata, connection: number): number {
  let hash = 0;
  for (const name in metadata) {
    let isSkipped = isAnonymous.get(name);
    if (isSkipped === undefined) {
      isSkipped = ANONYMOUS.test(name);
      if (isAnonymous.size < MAX_NAMES) isAnonymous.set(name, isSkipped);
    }
    if (!isSkipped) hash = hashOn(hash, metadata[name]);
  }
  return hashOn(hash || connection, route) >>> 4;
}

/** One sender has an account for each class of size, so that its small requests never wait behind its large ones. */
export const accountKey = (sender: number, bytes: number): number =>
  sender * 4 + (bytes <= SMALL_BYTES ? 0 : bytes <= MEDIUM_BYTES ? 1 : 2);
