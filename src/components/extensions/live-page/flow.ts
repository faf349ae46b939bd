// The graph with what flows through it now.

import type { Labels } from '../../../base/telemetry/metrics.ts';
import type { GatewayState } from '../../../contract/gateway.ts';
import type { State } from '../../../contract/status.ts';
import { SIGNAL_FACTS, SIGNALS } from '../../../otlp/signal.ts';
import type { BackendRow, GraphEdge, GraphNode, Health } from './api.ts';
import type { Span } from './snapshots.ts';
import { type Link, type Output, sinkOf, type Topology, topologyOf } from './topology.ts';

/** More than these are drawn as one, and listed in the table. */
const MAX_DRAWN_BACKENDS = 6;
const BACKEND_HEALTH = { healthy: 'ok', failing: 'warning', ejected: 'error' } as const;
const HEALTH: Partial<Record<State, Health>> = {
  ok: 'ok',
  recoverable_error: 'warning',
  permanent_error: 'error',
  fatal_error: 'error',
};

/** Of a classic metric, which has a name for each signal. */
export const itemRate = (span: Span, prefix: string, labels?: Labels): number =>
  SIGNALS.reduce((sum, signal) => sum + span.rate(`${prefix}_${SIGNAL_FACTS[signal].items}`, labels), 0);

export function backendsOf(span: Span): BackendRow[] {
  const sent = 'sluice_loadbalancer_backend_sent_items';
  const totals = new Map<string, number>();
  const rows = span.now.series(sent).map(({ labels }): BackendRow => {
    const { exporter, endpoint } = labels;
    if (!totals.has(exporter)) totals.set(exporter, span.rate(sent, { exporter }));
    const rate = span.rate(sent, labels);
    const isEjected = span.now.max('sluice_loadbalancer_backend_ejected', labels) > 0;
    const isFailing = span.rate('otelcol_loadbalancer_backend_outcome', { ...labels, success: 'false' }) > 0;
    return {
      exporter,
      endpoint,
      rate,
      share: rate / (totals.get(exporter) || 1),
      // How soon a dead backend refuses a connection is no latency.
      latencyMs: rate > 0 ? span.mean('otelcol_loadbalancer_backend_latency', labels) : undefined,
      state: isEjected ? 'ejected' : isFailing ? 'failing' : 'healthy',
    };
  });
  return rows.sort((a, b) => `${a.exporter} ${a.endpoint}`.localeCompare(`${b.exporter} ${b.endpoint}`));
}

function producedRate(span: Span, outputs: readonly Output[], outcome: string): number {
  return outputs.reduce((sum, { kind, id, signal, pipeline }) => {
    const labels = { 'otelcol.component.id': id, 'otelcol.signal': signal, 'otelcol.component.outcome': outcome };
    return (
      sum +
      span.rate(`otelcol.${kind}.produced.items`, pipeline ? { ...labels, 'otelcol.pipeline.id': pipeline } : labels)
    );
  }, 0);
}

function describe(gateway: GatewayState, { now }: Span, node: Topology['nodes'][number]): GraphNode {
  const status = gateway.board.all.get(node.key);
  const described = {
    ...node,
    detail: node.kind,
    health: status && (HEALTH[status.state] ?? 'busy'),
    error: status?.error,
  };
  const { receivers, exporters } = gateway.layout();
  if (node.kind === 'receiver') {
    const kinds = receivers.find(({ id }) => id === node.name)?.listeners.map(({ kind }) => kind) ?? [];
    return { ...described, detail: kinds.join(' · ') || node.kind };
  }
  if (node.kind !== 'exporter') return described;
  const deliveries = exporters.find(({ id }) => id === node.name)?.deliveries ?? [];
  const { storage, waitForResult } = deliveries[0].settings.queue;
  const fills = deliveries.flatMap(({ signal }) => {
    const read = (name: string): number => now.sum(name, { exporter: node.name, data_type: signal });
    return [
      read('otelcol_exporter_queue_size') / (read('otelcol_exporter_queue_capacity') || 1),
      read('sluice_queue_bytes') / (read('sluice_queue_capacity_bytes') || 1),
    ];
  });
  const items = now.queued('items', { exporter: node.name }).toLocaleString('en');
  const detail = waitForResult ? `${items} on the way` : `${items} queued ${storage ? 'on disk' : 'in memory'}`;
  return { ...described, detail, fill: Math.min(1, Math.max(...fills)) };
}

/** Tells why less is sent than is accepted. */
function withRemoved(node: GraphNode, edges: readonly GraphEdge[]): GraphNode {
  if (node.kind !== 'processor') return node;
  const given = edges.find(({ to }) => to === node.key)?.rate ?? 0;
  const passed = edges.find(({ from }) => from === node.key)?.rate ?? 0;
  const percent = Math.round((1 - passed / given) * 100);
  return percent > 0 ? { ...node, detail: `removes ${percent}%` } : node;
}

/** What lies beyond an exporter: its backends, or one end that stands for them. */
function beyond(span: Span, exporter: string, link: Link, backends: readonly BackendRow[]): [GraphNode, GraphEdge][] {
  const edge = { from: link.from, points: link.points, refusedRate: 0 };
  const own = backends.filter((backend) => backend.exporter === exporter);
  if (own.length > 0 && own.length <= MAX_DRAWN_BACKENDS) {
    return own.map(({ endpoint, state, rate, share }) => {
      const key = `${link.to} ${endpoint}`;
      const detail = state === 'healthy' ? `${Math.round(share * 100)}% of the data` : state;
      return [
        { key, kind: 'backend', name: endpoint, detail, health: BACKEND_HEALTH[state] },
        { ...edge, to: key, rate, destination: endpoint },
      ];
    });
  }
  const unwell = own.filter(({ state }) => state !== 'healthy').length;
  const ms = (span.mean('sluice_export_duration_seconds', { exporter }) ?? Number.NaN) * 1000;
  const timing = Number.isNaN(ms) ? 'idle' : `${Number(ms.toPrecision(2))} ms a request`;
  const name = own.length > 0 ? `${own.length} backends` : 'destination';
  const rate = itemRate(span, 'otelcol_exporter_sent', { exporter });
  return [
    [
      {
        key: link.to,
        kind: 'backend',
        name,
        detail: unwell > 0 ? `${unwell} failing` : timing,
        health: unwell > 0 ? 'warning' : undefined,
      },
      { ...edge, to: link.to, rate, refusedRate: itemRate(span, 'otelcol_exporter_send_failed', { exporter }) },
    ],
  ];
}

export function flowOf(
  gateway: GatewayState,
  span: Span,
  backends: readonly BackendRow[],
): { nodes: GraphNode[]; edges: GraphEdge[] } {
  const layout = gateway.layout();
  const topology = topologyOf(layout);
  const nodes = topology.nodes.map((node) => describe(gateway, span, node));
  const edges: GraphEdge[] = [];
  for (const link of topology.links) {
    const { outputs, ...rest } = link;
    const exporter = layout.exporters.find(({ id }) => link.to === sinkOf(id));
    if (!exporter)
      edges.push({
        ...rest,
        rate: producedRate(span, outputs, 'success'),
        refusedRate: producedRate(span, outputs, 'refused'),
      });
    for (const [node, edge] of exporter ? beyond(span, exporter.id, link, backends) : []) {
      nodes.push(node);
      edges.push(edge);
    }
  }
  return { nodes: nodes.map((node) => withRemoved(node, edges)), edges };
}
