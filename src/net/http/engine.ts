// The little that we need of an HTTP/1.1 server, so that uWebSockets.js and node:http can both be it.

import type { HttpServerConfig } from '../../config/network/server.ts';
import { CLIENT_ADDRESS } from '../../contract/auth.ts';
import type { Metadata } from '../../otlp/batch.ts';
import type { Ingress, Listener } from '../ingress.ts';

export type Headers = Readonly<Record<string, string>>;

/** One request. Its method, path and headers can be read only until the handler returns. */
export interface Exchange {
  readonly method: string;
  /** Without the query. */
  readonly path: string;
  /** As it came, without the question mark. */
  query(): string;
  /** '' when it is absent. The name is in lower case. */
  header(name: string): string;
  headers(): Metadata;
  /** The sender's IP address. */
  client(): string;
  /** A chunk is valid only during its call. `left` is called if the sender goes before the answer. */
  read(data: (chunk: Uint8Array) => void, end: () => void, left: () => void): void;
  /** After `read`. What came with the headers may still arrive. `resume` must come before the answer. */
  pause(): void;
  resume(): void;
  /** Does nothing once the sender has left. What remains of the body is thrown away. */
  respond(status: number, headers: Headers, body: Uint8Array | string): void;
}

export type HttpEngine = (
  settings: HttpServerConfig,
  ingress: Ingress,
  handle: (exchange: Exchange) => void,
) => Promise<Listener>;

/** Of a request's headers together. */
export const MAX_HEADER_BYTES = 16 * 1024;

export function metadataOf(headers: Readonly<Record<string, string | string[] | undefined>>, client: string): Metadata {
  const metadata: Record<string, string> = Object.create(null);
  for (const [name, value] of Object.entries(headers))
    if (value !== undefined && name[0] !== ':') metadata[name] = String(value);
  metadata[CLIENT_ADDRESS] = client;
  return metadata;
}
