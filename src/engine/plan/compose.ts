// Expands composite components, such as `integration`, into the receivers, processors and pipelines that they are
// made of. The rest of the engine sees only plain components.

import type { ConfigDocument } from '../../config/document.ts';
import type {
  Components,
  Composition,
  Declared,
  ProcessorDefinition,
  ReceiverDefinition,
  Registry,
} from '../../contract/definition.ts';
import type { Pipeline } from './pipelines.ts';

const idOf = ({ id }: { readonly id: string }): string => id;

export function compose(
  document: ConfigDocument,
  registry: Registry,
  written: Components,
  writtenPipelines: readonly Pipeline[],
): { components: Components; pipelines: Pipeline[] } {
  const [receiver, processor] = [new Map(written.receiver), new Map(written.processor)];
  const connector = new Map(written.connector);
  const pipelines = writtenPipelines.map((pipeline) => ({ ...pipeline }));

  /** The parts of `outer`. Undefined if it is a plain component, is in no pipeline, or has a config problem. */
  function composed<D extends ReceiverDefinition | ProcessorDefinition>(
    kind: Map<string, Declared<D>>,
    outer: Declared<D>,
    users: readonly Pipeline[],
  ): Composition | undefined {
    const { id, path, definition, config } = outer;
    if (config === undefined || !definition?.compose) return undefined;
    const signals = [...new Set(users.map(({ signal }) => signal))];
    const composition = definition.compose(config, { document, registry, components: written, id, path, signals });
    kind.set(id, { ...outer, annotations: composition?.secrets ?? [] });
    if (!composition || users.length === 0) return undefined;
    const taken = new Set([...receiver.keys(), ...processor.keys(), ...pipelines.map(idOf)]);
    for (const chain of composition.chains) {
      for (const part of [chain, chain.receiver ?? [], chain.processors].flat())
        if (taken.has(part.id)) document.problem(path, `"${part.id}" is the ID of one of its parts; rename the other`);
      if (chain.receiver) receiver.set(chain.receiver.id, chain.receiver);
      for (const inner of chain.processors) processor.set(inner.id, inner);
    }
    return composition;
  }

  for (const outer of written.processor.values()) {
    const users = pipelines.filter(({ processors }) => processors.includes(outer.id));
    const chains = composed(processor, outer, users)?.chains ?? [];
    for (const pipeline of users) {
      const inner = chains.find(({ signal }) => signal === pipeline.signal)?.processors.map(idOf);
      if (inner) pipeline.processors = pipeline.processors.flatMap((id) => (id === outer.id ? inner : id));
    }
  }
  for (const outer of written.receiver.values()) {
    const users = pipelines.filter(({ receivers }) => receivers.includes(outer.id));
    const composition = composed(receiver, outer, users);
    if (!composition) continue;
    receiver.delete(outer.id);
    connector.set(outer.id, {
      ...outer,
      definition: composition.junction,
      config: {},
      annotations: composition.secrets,
    });
    // These go last, since a pipeline is listed after every pipeline that it feeds.
    for (const { id, signal, receiver: first, processors } of composition.chains)
      pipelines.push({
        id,
        signal,
        receivers: first ? [first.id] : [],
        processors: processors.map(idOf),
        exporters: [outer.id],
      });
  }
  return { components: { ...written, receiver, processor, connector }, pipelines };
}
