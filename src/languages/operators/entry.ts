import type { Batch } from '../../otlp/batch.ts';
import { LOG } from '../../otlp/view/fields.ts';
import type { Message } from '../../otlp/view/message.ts';
import { type Value, ValueMap } from '../../otlp/view/value.ts';

export type Root = 'body' | 'attributes' | 'resource';

/** A log record on its way through operators: a lazy view, with a resource and a scope name of its own. */
export class Entry {
  readonly record: Message;
  /** Set when it is not to keep the scope that it came in. */
  scopeName: string | undefined = undefined;
  /** All the batches that it was made from. */
  inputs: readonly Batch[];
  /** Only to read: other entries share it until `writable` is asked for it. */
  resource: ValueMap;
  #ownsResource = false;

  constructor(record: Message, resource: ValueMap, inputs: readonly Batch[]) {
    this.record = record;
    this.resource = resource;
    this.inputs = inputs;
  }

  read(root: Root): Value {
    return root === 'body' ? this.record.get(LOG.body) : root === 'resource' ? this.resource : this.record.attributes;
  }

  /** The root as a map to change in place. A body that is no map is replaced. */
  writable(root: Root): ValueMap {
    if (root === 'resource' && !this.#ownsResource) this.replace(root, this.resource.fork());
    const value = this.read(root);
    if (value instanceof ValueMap) return value;
    this.replace(root, new ValueMap());
    return this.read(root) as ValueMap;
  }

  /** Only the body takes anything but a map; null empties any of them. */
  replace(root: Root, value: Value): void {
    if (root !== 'resource') this.record.set(LOG[root], value ?? undefined);
    else {
      this.resource = (value as ValueMap | null) ?? new ValueMap();
      this.#ownsResource = true;
    }
  }

  fork(): Entry {
    const copy = new Entry(this.record.fork(), this.#ownsResource ? this.resource.fork() : this.resource, this.inputs);
    copy.scopeName = this.scopeName;
    return copy;
  }
}

/** One operator's work. What it throws is handled as `on_error` says. */
export type Step = (entry: Entry) => void;
