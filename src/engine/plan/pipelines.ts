// Reads `service::pipelines`, and checks it against the components.

import { z } from 'zod';
import { isEnabled } from '../../base/feature-gates/gates.ts';
import { withSuggestion } from '../../base/nearest.ts';
import { decode } from '../../config/decode.ts';
import type { ConfigDocument } from '../../config/document.ts';
import type { Components } from '../../contract/definition.ts';
import { typeOf } from '../../contract/kind.ts';
import { SIGNALS, type Signal } from '../../otlp/signal.ts';
import { pipelineSchema } from './service-config.ts';
import { topologicalSort } from './topological-sort.ts';

export interface Pipeline extends z.output<typeof pipelineSchema> {
  readonly id: string;
  readonly signal: Signal;
}

const PATH = ['service', 'pipelines'];

function checkList(
  config: ConfigDocument,
  components: Components,
  pipeline: Pipeline,
  kind: 'receiver' | 'processor' | 'exporter',
): void {
  const ids = pipeline[`${kind}s`];
  const path = [...PATH, pipeline.id, `${kind}s`];
  const connectors = kind === 'processor' ? [] : [...components.connector.keys()];
  if (ids.length === 0 && kind !== 'processor') config.problem(path, `needs at least one ${kind}`);
  for (const [index, id] of ids.entries()) {
    const problem = (message: string): void => config.problem([...path, index], message);
    const declared = components[kind].get(id);
    if (ids.indexOf(id) < index) problem(`"${id}" is listed twice`);
    else if (!declared && !connectors.includes(id))
      problem(withSuggestion(`"${id}" is not among the ${kind}s`, id, [...components[kind].keys(), ...connectors]));
    else if (declared?.definition && !declared.definition.signals.includes(pipeline.signal))
      problem(`"${id}" takes only ${declared.definition.signals.join(' and ')}, not ${pipeline.signal}`);
    else if (declared?.config !== undefined) {
      const fault = declared.definition?.checkSignal?.(declared.config, pipeline.signal);
      if (fault) problem(`"${id}" cannot take ${pipeline.signal}: ${fault}`);
    }
  }
}

function checkConnectors(config: ConfigDocument, components: Components, pipelines: readonly Pipeline[]): void {
  for (const { id, path, definition, config: keys } of components.connector.values()) {
    if (components.receiver.has(id) || components.exporter.has(id))
      config.problem(path, 'a receiver or exporter has the same ID; give the connector a name, as in type/name');
    if (!definition) continue;
    const before = pipelines.filter((pipeline) => pipeline.exporters.includes(id));
    const after = pipelines.filter((pipeline) => pipeline.receivers.includes(id));
    const converts = (from: Pipeline, to: Pipeline): boolean =>
      definition.converts.some((pair) => pair[0] === from.signal && pair[1] === to.signal);
    for (const from of before.filter((each) => !after.some((to) => converts(each, to)))) {
      config.problem(
        [...PATH, from.id, 'exporters'],
        `the connector "${id}" is not a receiver of any pipeline that it can feed from ${from.signal}`,
      );
    }
    for (const signal of new Set(keys === undefined ? [] : before.map((from) => from.signal))) {
      const fed = after.filter((to) => to.signal === signal).map((to) => to.id);
      const fault = definition.checkSignal?.(keys, signal);
      if (fault) config.problem(path, `cannot take ${signal}: ${fault}`);
      for (const name of new Set(definition.pipelines?.(keys)))
        if (!fed.includes(name))
          config.problem(
            path,
            withSuggestion(`"${name}" is not a ${signal} pipeline with "${id}" among its receivers`, name, fed),
          );
    }
    for (const to of after.filter((each) => !before.some((from) => converts(from, each)))) {
      config.problem(
        [...PATH, to.id, 'receivers'],
        `the connector "${id}" is not an exporter of any pipeline that it can turn into ${to.signal}`,
      );
    }
  }
}

/** The pipelines that `from` feeds through connectors. */
export function fedBy(components: Components, pipelines: readonly Pipeline[], from: Pipeline): Pipeline[] {
  const joins = (id: string, to: Pipeline): boolean | undefined =>
    to.receivers.includes(id) &&
    components.connector.get(id)?.definition?.converts.some((pair) => pair[0] === from.signal && pair[1] === to.signal);
  return pipelines.filter((to) => from.exporters.some((id) => joins(id, to)));
}

/** Returns the pipelines downstream first: each comes after every pipeline that it feeds through a connector. */
export function readPipelines(config: ConfigDocument, components: Components): Pipeline[] {
  const written = decode(config, PATH, z.record(z.string(), z.unknown()));
  if (written && Object.keys(written).length === 0 && !isEnabled('service.AllowNoPipelines'))
    config.problem(PATH, 'needs at least one pipeline, such as logs, traces or metrics');
  const pipelines = Object.keys(written ?? {}).flatMap((id): Pipeline[] => {
    const signal = SIGNALS.find((each) => each === typeOf(id));
    if (!signal)
      config.problem(
        [...PATH, id],
        withSuggestion(
          'a pipeline is named logs, traces or metrics, with an optional /name',
          id.split('/')[0],
          SIGNALS,
        ),
      );
    const lists = decode(config, [...PATH, id], pipelineSchema);
    return signal && lists ? [{ id, signal, ...lists }] : [];
  });
  for (const pipeline of pipelines)
    for (const kind of ['receiver', 'processor', 'exporter'] as const) checkList(config, components, pipeline, kind);
  checkConnectors(config, components, pipelines);
  return topologicalSort(
    pipelines,
    (pipeline) => fedBy(components, pipelines, pipeline),
    (cycle) =>
      config.problem(
        [...PATH, cycle[0].id],
        `connectors make a cycle: ${cycle.map((pipeline) => pipeline.id).join(' -> ')}`,
      ),
  );
}
