// The gateway's layout as the page draws it. Each pipeline is a node too, where its receivers meet.

import type { GatewayLayout, PipelineLayout } from '../../../contract/gateway.ts';
import type { Kind } from '../../../contract/kind.ts';
import { tapPoint } from '../../../contract/tap.ts';
import { SIGNALS, type Signal } from '../../../otlp/signal.ts';
import type { GraphNode } from './api.ts';

/** A component's output, as the `produced` metrics label it. */
export interface ComponentOutput {
  readonly kind: Kind;
  readonly id: string;
  readonly signal: Signal;
  readonly pipeline?: string;
}

export interface TopologyLink {
  readonly from: string;
  readonly to: string;
  readonly signal?: Signal;
  /** The outputs whose data passes this link. Fan-out sends all data down every link, so their rates are the link's. */
  readonly outputs: readonly ComponentOutput[];
  readonly points: readonly string[];
}

export interface Topology {
  /** A component's key is its name on the status board. */
  readonly nodes: Pick<GraphNode, 'key' | 'kind' | 'name' | 'signal'>[];
  readonly links: TopologyLink[];
}

export const backendKeyOf = (exporter: string): string => `backend ${exporter}`;

export function topologyOf(layout: GatewayLayout): Topology {
  const nodes = new Map<string, Topology['nodes'][number]>();
  const links: TopologyLink[] = [];
  const node = (kind: GraphNode['kind'], name: string, place?: string, signal?: Signal): string => {
    const key = `${kind} ${name}${place ? ` in ${place}` : ''}`;
    nodes.set(key, { key, kind, name, signal });
    return key;
  };
  const link = (from: string, to: string, signal: Signal, outputs: readonly ComponentOutput[]): void => {
    const points = outputs.map(({ kind, id, pipeline }) => tapPoint(kind, id, pipeline ?? signal));
    links.push({ from, to, signal, outputs, points });
  };
  const connectorOf = (id: string) => layout.connectors.find((each) => each.id === id);

  function addSource(id: string, { id: pipeline, signal }: PipelineLayout, head: string): ComponentOutput {
    const connector = connectorOf(id);
    const output: ComponentOutput = connector
      ? { kind: 'connector', id, signal, pipeline }
      : { kind: 'receiver', id, signal };
    if (!connector) link(node('receiver', id), head, signal, [output]);
    for (const [from, to] of connector?.converts ?? []) {
      const isFed = layout.pipelines.some((each) => each.signal === from && each.exporters.includes(id));
      if (to === signal && isFed) link(node('connector', id, from), head, signal, [output]);
    }
    return output;
  }

  for (const pipeline of layout.pipelines.toSorted(
    (a, b) => SIGNALS.indexOf(a.signal) - SIGNALS.indexOf(b.signal) || a.id.localeCompare(b.id),
  )) {
    const { signal } = pipeline;
    let last = node('pipeline', pipeline.id, undefined, signal);
    let outputs = pipeline.receivers.map((id) => addSource(id, pipeline, last));
    for (const { id } of pipeline.processors) {
      const next = node('processor', id, pipeline.id);
      link(last, next, signal, outputs);
      [last, outputs] = [next, [{ kind: 'processor', id, signal, pipeline: pipeline.id }]];
    }
    for (const id of pipeline.exporters)
      link(last, connectorOf(id) ? node('connector', id, signal) : node('exporter', id), signal, outputs);
  }
  for (const { id } of layout.exporters)
    links.push({ from: node('exporter', id), to: backendKeyOf(id), outputs: [], points: [tapPoint('exporter', id)] });
  return { nodes: [...nodes.values()], links };
}
