// The interface of an HTTP/1.1 server, as the listener uses it. uWebSockets.js and node:http each implement it.

import type { HttpServerConfig } from '../../config/network/server.ts';
import { CLIENT_ADDRESS } from '../../contract/auth.ts';
import type { Metadata } from '../../otlp/batch.ts';
import type { Ingress, Listener } from '../ingress.ts';

export type Headers = Readonly<Record<string, string>>;

/** Takes the body of a request as it arrives. */
export interface BodyReader {
  /** The chunk is valid only during the call. */
  append(chunk: Uint8Array): void;
  end(): void;
  /** The sender left before the response. */
  abandon(): void;
}

/** One request and its response. Its method, path and headers can be read only until the handler returns. */
export interface Exchange {
  readonly method: string;
  /** Without the query. */
  readonly path: string;
  /** The query string, not decoded and without the question mark. */
  query(): string;
  /** '' when the header is absent. `name` is in lower case. */
  header(name: string): string;
  headers(): Metadata;
  /** The sender's IP address. */
  client(): string;
  read(reader: BodyReader): void;
  /** Call it after `read`, and call `resume` before `respond`. Chunks that came with the headers may still arrive. */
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

/** The limit on all headers of a request together. */
export const MAX_HEADER_BYTES = 16 * 1024;

export function metadataOf(headers: Readonly<Record<string, string | string[] | undefined>>, client: string): Metadata {
  const metadata: Record<string, string> = Object.create(null);
  for (const [name, value] of Object.entries(headers))
    if (value !== undefined && name[0] !== ':') metadata[name] = String(value);
  metadata[CLIENT_ADDRESS] = client;
  return metadata;
}
