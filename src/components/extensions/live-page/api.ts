// The types and constants of the live page's API. The browser and `sluice tap` use them, so this file imports nothing.

export const LIVE_PAGE_ENDPOINT = 'localhost:8899';
/** A tap's default and highest rate, in records a second. */
export const TAP_RATE = { usual: 5, most: 100 };

export type Health = 'ok' | 'busy' | 'warning' | 'error';

export interface GraphNode {
  readonly key: string;
  readonly kind: 'receiver' | 'pipeline' | 'processor' | 'connector' | 'exporter' | 'backend';
  readonly name: string;
  readonly detail: string;
  readonly health?: Health;
  readonly error?: string;
  readonly signal?: string;
  /** How full an exporter's fullest queue is, from 0 to 1. */
  readonly fill?: number;
}

export interface GraphEdge {
  readonly from: string;
  readonly to: string;
  /** Left out on an edge that carries all signals together. */
  readonly signal?: string;
  /** Items a second. */
  readonly rate: number;
  readonly refusedRate: number;
  /** The tap points that show the data on this edge. */
  readonly points: readonly string[];
  readonly destination?: string;
}

export interface QueueHistory {
  readonly exporter: string;
  /** One value for each of the `times`. */
  readonly items: readonly number[];
  /** The age of the oldest record, in seconds. */
  readonly age: readonly number[];
}

export interface BackendRow {
  readonly exporter: string;
  readonly endpoint: string;
  readonly rate: number;
  /** The backend's share of its exporter's items, from 0 to 1. */
  readonly share: number;
  readonly latencyMs: number | undefined;
  readonly state: 'healthy' | 'failing' | 'ejected';
}

export interface ThreadRow {
  readonly name: string;
  /** The share of time that the thread is busy, from 0 to 1. */
  readonly use: number;
  readonly heapBytes: number;
}

export interface DeadLetterRow {
  readonly exporter: string;
  readonly signal: string;
  readonly reason: string;
  readonly items: number;
  readonly newest?: number;
}

export interface ComponentError {
  readonly component: string;
  readonly error: string;
  readonly time: number;
  readonly isOver: boolean;
}

/** GET /api/state. Times are milliseconds since the epoch. */
export interface PageState {
  readonly version: string;
  readonly host: string;
  readonly uptime: number;
  readonly isReady: boolean;
  readonly canTap: boolean;
  readonly notices: readonly string[];
  readonly totals: {
    readonly acceptedRate: number;
    readonly refusedRate: number;
    readonly sentRate: number;
    readonly queuedItems: number;
    readonly queuedBytes: number;
    readonly oldestAge: number;
    readonly deadItems: number;
    readonly ackMs: number | undefined;
  };
  readonly nodes: readonly GraphNode[];
  readonly edges: readonly GraphEdge[];
  readonly times: readonly number[];
  readonly queues: readonly QueueHistory[];
  readonly backends: readonly BackendRow[];
  readonly threads: readonly ThreadRow[];
  readonly deadLetters: readonly DeadLetterRow[];
  readonly errors: readonly ComponentError[];
}

/** A line of GET /api/tap?point=...&rate=...&destination=... */
export interface TapRecord {
  readonly time: number;
  readonly point: string;
  readonly signal: string;
  readonly destination?: string;
  readonly service: string;
  /** A severity, a span's duration or a metric's kind. */
  readonly label: string;
  /** A body, a span's name, or a metric's name and value. */
  readonly text: string;
  readonly attributes: string;
  /** An export request in OTLP/JSON with this record alone. Left out for a record that is too large. */
  readonly otlp?: unknown;
}
