// Makes the context of each receiver that is started for an endpoint.
import type { ReceiverContext, StateStorage } from '../../../contract/runtime.ts';
import { Status } from '../../../contract/status.ts';
import type { Consumer } from '../../../otlp/batch.ts';
import { View } from '../../../otlp/view/view.ts';
import type { ChildStates } from './child-states.ts';
import type { ChildSpec } from './matcher.ts';

/** The storage ID given to a hinted `file_log` that names no storage. No extension can have this ID. */
export const MEMORY_STORAGE = ' memory';

/**
 * Adds the endpoint's resource attributes to each batch. For a hinted receiver they overwrite existing values, so that
 * the hint's operators cannot make its records look like another pod's.
 */
function withAttributes({ attributes, isHinted }: ChildSpec, next: Consumer): Consumer {
  const entries = Object.entries(attributes);
  if (entries.length === 0) return next;
  return {
    consume(batch) {
      const view = new View(batch);
      view.each('resource', (resource) => {
        for (const [key, value] of entries)
          if (isHinted || !resource.attributes.has(key)) resource.attributes.set(key, value);
      });
      next.consume(view.toBatch());
    },
  };
}

export class ChildContexts {
  readonly #parent: ReceiverContext;
  readonly #outputs = new Map<string, Consumer>();
  readonly #states: ChildStates;

  constructor(parent: ReceiverContext, states: ChildStates) {
    this.#parent = parent;
    this.#states = states;
  }

  contextFor(spec: ChildSpec): ReceiverContext {
    const parent = this.#parent;
    const { key, name, target, definition, isHinted } = spec;
    return {
      ...parent,
      id: `${parent.id}/${name}`,
      signals: parent.signals.filter((signal) => definition.signals.includes(signal)),
      log: parent.log.child({ receiver: name, endpoint: target }),
      // The errors of a hinted receiver are not reported, so that a pod cannot make the gateway unhealthy.
      status: new Status(({ error }) =>
        error && !isHinted ? parent.status.fault(key, `${key}: ${error}`) : parent.status.clear(key),
      ),
      output: (transport) => withAttributes(spec, this.#output(transport)),
      extension: <T>(id: string) => this.#extension(id, spec) as T,
    };
  }

  #output(transport: string): Consumer {
    const output = this.#outputs.get(transport) ?? this.#parent.output(transport);
    this.#outputs.set(transport, output);
    return output;
  }

  #extension(id: string, spec: ChildSpec): object {
    if (id === MEMORY_STORAGE) return { state: () => this.#states.of(spec) };
    const extension = this.#parent.extension<object>(id);
    return 'state' in extension ? { state: () => this.#states.of(spec, extension as StateStorage) } : extension;
  }
}
