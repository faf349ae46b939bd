// What passes between a listener on the main thread and its receiver on a shard. All of it is plain data.

import type { GrpcServerConfig, HttpServerConfig } from '../config/network/server.ts';
import type { ServerTls } from '../config/network/tls.ts';
import type { Metadata } from '../otlp/batch.ts';
import type { Refusal } from '../otlp/refusal.ts';

/** How a protocol other than OTLP, such as Splunk HEC, uses HTTP. */
export interface HttpDialect {
  readonly successStatus: number;
  /**
   * The protocol's own code for each HTTP status; that of 500 serves for the rest. With it, a refusal's body is
   * `{"text", "code"}`. Without it, the body is plain text.
   */
  readonly errorCodes?: Readonly<Record<number, number>>;
  /** The route of every path that `routes` lacks. */
  readonly otherPaths?: string;
  /** These paths say whether the gateway takes data, to any method and without a credential. */
  readonly health?: { readonly paths: readonly string[]; readonly well: string; readonly unwell: string };
  /** A request without this header and value is refused. The name is in lower case. */
  readonly requiredHeader?: { readonly name: string; readonly value: string };
  /** The headers that the receiver reads. 'all' leaves out the listener's own credentials. */
  readonly headers: readonly string[] | 'all';
}

export interface HttpSpec {
  readonly kind: 'http';
  readonly settings: HttpServerConfig;
  /** From a URL path to the `route` that the receiver is told. */
  readonly routes: Readonly<Record<string, string>>;
  /** Media types that a POST may have. Left out: any. */
  readonly contentTypes?: readonly string[];
  /** Left out: the listener answers as OTLP does. */
  readonly dialect?: HttpDialect;
}

export interface GrpcSpec {
  readonly kind: 'grpc';
  readonly settings: GrpcServerConfig;
  readonly routes: Readonly<Record<string, string>>;
}

export interface TcpSpec {
  readonly kind: 'tcp';
  readonly settings: {
    readonly endpoint: string;
    readonly transport?: 'unix';
    readonly tls?: ServerTls;
    readonly proxy_protocol?: { readonly trusted_peers: readonly string[] };
    readonly max_connections?: number;
    readonly idle_timeout?: number;
  };
  /** True when the receiver answers the sender, so a connection stays open for the answers, and a refusal closes it. */
  readonly answers?: boolean;
}

export interface UdpSpec {
  readonly kind: 'udp';
  readonly settings: { readonly endpoint: string };
  /** True when the listener takes no data, and only echoes heartbeats of one zero byte. */
  readonly echoes?: boolean;
}

export type ListenerSpec = HttpSpec | GrpcSpec | TcpSpec | UdpSpec;

export interface InboundRequest {
  readonly transport: 'http' | 'grpc';
  readonly route: string;
  /** The media type alone, in lower case. */
  readonly contentType: string;
  /** '' when the body is not compressed. */
  readonly encoding: string;
  readonly body: Buffer;
  /** The limit on the inflated body. */
  readonly maxBytes: number;
  /** The headers if `include_metadata` is set, and what an authenticator found. */
  readonly metadata: Metadata;
  /** Equal for the requests of one tenant or connection, as far as the listener can tell. */
  readonly sender?: number;
  /** With a dialect: the URL's query, and the headers that it names. They do not travel with the data. */
  readonly http?: { readonly query: string; readonly headers: Metadata };
}

export interface Reply {
  readonly body: Uint8Array | string;
  /** On a TCP connection: close it after this reply. */
  readonly closes?: boolean;
  /** With a dialect: the HTTP status to send in place of `successStatus`. */
  readonly status?: number;
}

/** What a receiver answers to a request. Undefined is a success with no body. */
export type Answer = Reply | Refusal | undefined;
export const isRefusal = (answer: Answer): answer is Refusal => answer !== undefined && 'code' in answer;

export interface Address {
  readonly ip: string;
  readonly port: number;
}

export interface StreamInfo {
  readonly peer: Address;
  readonly local: Address;
}

/** How a stream ended. A last frame without a terminator is known to be complete only after 'closed'. */
export type StreamEnd = 'closed' | 'broken' | 'shutdown';

export interface Datagrams {
  /** The bytes of all datagrams, one after another. */
  readonly bytes: Buffer;
  readonly lengths: readonly number[];
  readonly peers: readonly Address[];
  readonly local: Address;
}
