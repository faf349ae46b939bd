// Adds current rates, health and backends to the topology, which gives the graph that the page draws.

import type { Labels } from '../../../base/telemetry/metrics.ts';
import type { GatewayState } from '../../../contract/gateway.ts';
import type { State } from '../../../contract/status.ts';
import { SIGNAL_FACTS, SIGNALS } from '../../../otlp/signal.ts';
import type { BackendRow, GraphEdge, GraphNode, Health } from './api.ts';
import type { MetricsInterval } from './snapshots.ts';
import { backendKeyOf, type ComponentOutput, type Topology, type TopologyLink, topologyOf } from './topology.ts';

/** If an exporter has more backends than this, they are drawn as one node, and listed only in the table. */
const MAX_DRAWN_BACKENDS = 6;
const BACKEND_HEALTH = { healthy: 'ok', failing: 'warning', ejected: 'error' } as const;
const HEALTH: Partial<Record<State, Health>> = {
  ok: 'ok',
  recoverable_error: 'warning',
  permanent_error: 'error',
  fatal_error: 'error',
};

/** The total rate of a Collector metric that has one name for each signal, such as `otelcol_exporter_sent_spans`. */
export const itemRate = (interval: MetricsInterval, prefix: string, labels?: Labels): number =>
  SIGNALS.reduce((sum, signal) => sum + interval.rate(`${prefix}_${SIGNAL_FACTS[signal].items}`, labels), 0);

export function backendsOf(interval: MetricsInterval): BackendRow[] {
  const sent = 'sluice_loadbalancer_backend_sent_items';
  const totals = new Map<string, number>();
  const rows = interval.now.series(sent).map(({ labels }): BackendRow => {
    const { exporter, endpoint } = labels;
    if (!totals.has(exporter)) totals.set(exporter, interval.rate(sent, { exporter }));
    const rate = interval.rate(sent, labels);
    const isEjected = interval.now.max('sluice_loadbalancer_backend_ejected', labels) > 0;
    const isFailing = interval.rate('otelcol_loadbalancer_backend_outcome', { ...labels, success: 'false' }) > 0;
    return {
      exporter,
      endpoint,
      rate,
      share: rate / (totals.get(exporter) || 1),
      // A backend that takes no data has no latency: its timings only show how soon it refuses connections.
      latencyMs: rate > 0 ? interval.mean('otelcol_loadbalancer_backend_latency', labels) : undefined,
      state: isEjected ? 'ejected' : isFailing ? 'failing' : 'healthy',
    };
  });
  return rows.sort((a, b) => `${a.exporter} ${a.endpoint}`.localeCompare(`${b.exporter} ${b.endpoint}`));
}

function producedRate(interval: MetricsInterval, outputs: readonly ComponentOutput[], outcome: string): number {
  return outputs.reduce((sum, { kind, id, signal, pipeline }) => {
    const labels = { 'otelcol.component.id': id, 'otelcol.signal': signal, 'otelcol.component.outcome': outcome };
    return (
      sum +
      interval.rate(
        `otelcol.${kind}.produced.items`,
        pipeline ? { ...labels, 'otelcol.pipeline.id': pipeline } : labels,
      )
    );
  }, 0);
}

function describe(gateway: GatewayState, { now }: MetricsInterval, node: Topology['nodes'][number]): GraphNode {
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

/** Labels a processor with the share of items that it removes, which explains why less is sent than accepted. */
function withRemoved(node: GraphNode, edges: readonly GraphEdge[]): GraphNode {
  if (node.kind !== 'processor') return node;
  const given = edges.find(({ to }) => to === node.key)?.rate ?? 0;
  const passed = edges.find(({ from }) => from === node.key)?.rate ?? 0;
  const percent = Math.round((1 - passed / given) * 100);
  return percent > 0 ? { ...node, detail: `removes ${percent}%` } : node;
}

/** Returns the nodes and edges after an exporter: one for each backend, or a single one that stands for them all. */
function backendNodes(
  interval: MetricsInterval,
  exporter: string,
  link: TopologyLink,
  backends: readonly BackendRow[],
): [GraphNode, GraphEdge][] {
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
  const unhealthy = own.filter(({ state }) => state !== 'healthy').length;
  const ms = (interval.mean('sluice_export_duration_seconds', { exporter }) ?? Number.NaN) * 1000;
  const timing = Number.isNaN(ms) ? 'idle' : `${Number(ms.toPrecision(2))} ms a request`;
  const name = own.length > 0 ? `${own.length} backends` : 'destination';
  const rate = itemRate(interval, 'otelcol_exporter_sent', { exporter });
  return [
    [
      {
        key: link.to,
        kind: 'backend',
        name,
        detail: unhealthy > 0 ? `${unhealthy} failing` : timing,
        health: unhealthy > 0 ? 'warning' : undefined,
      },
      { ...edge, to: link.to, rate, refusedRate: itemRate(interval, 'otelcol_exporter_send_failed', { exporter }) },
    ],
  ];
}

export function flowOf(
  gateway: GatewayState,
  interval: MetricsInterval,
  backends: readonly BackendRow[],
): { nodes: GraphNode[]; edges: GraphEdge[] } {
  const layout = gateway.layout();
  const topology = topologyOf(layout);
  const nodes = topology.nodes.map((node) => describe(gateway, interval, node));
  const edges: GraphEdge[] = [];
  for (const link of topology.links) {
    const { outputs, ...rest } = link;
    const exporter = layout.exporters.find(({ id }) => link.to === backendKeyOf(id));
    if (!exporter)
      edges.push({
        ...rest,
        rate: producedRate(interval, outputs, 'success'),
        refusedRate: producedRate(interval, outputs, 'refused'),
      });
    for (const [node, edge] of exporter ? backendNodes(interval, exporter.id, link, backends) : []) {
      nodes.push(node);
      edges.push(edge);
    }
  }
  return { nodes: nodes.map((node) => withRemoved(node, edges)), edges };
}
