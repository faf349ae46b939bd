// The context of a receiver that was started for an endpoint.
import type { ReceiverContext, StateStorage } from '../../../contract/runtime.ts';
import { Status } from '../../../contract/status.ts';
import type { Consumer } from '../../../otlp/batch.ts';
import { View } from '../../../otlp/view/view.ts';
import type { States } from './child-states.ts';
import type { Wanted } from './matcher.ts';

/** What a hinted `file_log` with no storage is given as one. No extension can have this ID. */
export const MEMORY = ' memory';

/** A hint's operators may not pass its records off as another pod's, so its attributes overwrite. */
function labelled({ attributes, isHinted }: Wanted, next: Consumer): Consumer {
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

export class Surroundings {
  readonly #parent: ReceiverContext;
  readonly #outputs = new Map<string, Consumer>();
  readonly #states: States;

  constructor(parent: ReceiverContext, states: States) {
    this.#parent = parent;
    this.#states = states;
  }

  contextFor(wanted: Wanted): ReceiverContext {
    const parent = this.#parent;
    const { key, name, target, definition, isHinted } = wanted;
    return {
      ...parent,
      id: `${parent.id}/${name}`,
      signals: parent.signals.filter((signal) => definition.signals.includes(signal)),
      log: parent.log.child({ receiver: name, endpoint: target }),
      // A pod cannot make the gateway unhealthy.
      status: new Status(({ error }) =>
        error && !isHinted ? parent.status.fault(key, `${key}: ${error}`) : parent.status.clear(key),
      ),
      output: (transport) => labelled(wanted, this.#output(transport)),
      extension: <T>(id: string) => this.#extension(id, wanted) as T,
    };
  }

  #output(transport: string): Consumer {
    const output = this.#outputs.get(transport) ?? this.#parent.output(transport);
    this.#outputs.set(transport, output);
    return output;
  }

  #extension(id: string, wanted: Wanted): object {
    if (id === MEMORY) return { state: () => this.#states.of(wanted) };
    const extension = this.#parent.extension<object>(id);
    return 'state' in extension ? { state: () => this.#states.of(wanted, extension as StateStorage) } : extension;
  }
}
