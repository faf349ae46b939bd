// The three signals, and the names and field numbers that differ between them.

export const SIGNALS = ['logs', 'traces', 'metrics'] as const;
export type Signal = (typeof SIGNALS)[number];

interface SignalFacts {
  /** What an item is called in metric names. */
  readonly items: string;
  readonly grpcPath: string;
  /** The field of a JSON partial success that counts rejected items. */
  readonly rejectedField: string;
  /** Where a record keeps its trace ID; 0 when it has none. */
  readonly traceIdField: number;
}

export const SIGNAL_FACTS: Readonly<Record<Signal, SignalFacts>> = {
  logs: {
    items: 'log_records',
    grpcPath: '/opentelemetry.proto.collector.logs.v1.LogsService/Export',
    rejectedField: 'rejectedLogRecords',
    traceIdField: 9,
  },
  traces: {
    items: 'spans',
    grpcPath: '/opentelemetry.proto.collector.trace.v1.TraceService/Export',
    rejectedField: 'rejectedSpans',
    traceIdField: 1,
  },
  metrics: {
    items: 'metric_points',
    grpcPath: '/opentelemetry.proto.collector.metrics.v1.MetricsService/Export',
    rejectedField: 'rejectedDataPoints',
    traceIdField: 0,
  },
};
