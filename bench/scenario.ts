import type { BodyMaker } from '../src/cli/load/payloads.ts';
import type { Signal } from '../src/otlp/signal.ts';

export interface Traffic {
  readonly protocol: 'http' | 'grpc' | 'syslog';
  readonly signal: Signal;
  /** In one request, or one write to a stream. */
  readonly records: number;
  /** Each has one request in flight. */
  readonly connections: number;
  readonly isJson?: boolean;
  /** In and out. */
  readonly isGzip?: boolean;
  readonly body?: BodyMaker;
}

export type ProgramName =
  | 'sluice'
  | 'sluice-1-shard'
  | 'sluice-observed'
  | 'collector'
  | 'collector-no-disk'
  | 'collector-fsync'
  | 'rsyslog'
  | 'haproxy';

export interface Scenario {
  readonly name: string;
  readonly title: string;
  readonly traffic: Traffic;
  /** Sluice balances over this many. */
  readonly backends?: number;
  /** The data goes out to a Kafka broker, and the same program reads it back for the backend. */
  readonly viaKafka?: boolean;
  /** Tenants are told apart by a header, and share one exporter. */
  readonly hasTenants?: boolean;
  /** By ID, in order. */
  readonly processors?: Readonly<Record<string, unknown>>;
  /** How many records of a request, given as OTLP/JSON, the processors let through. Default: all. */
  expected?(request: unknown): number;
  /** The programs to compare with, and the least ratio of records per CPU-second aimed for; 0 for none. */
  readonly rivals: Readonly<Partial<Record<ProgramName, number>>>;
}
