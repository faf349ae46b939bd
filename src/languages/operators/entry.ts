import type { Batch } from '../../otlp/batch.ts';
import { LOG } from '../../otlp/view/fields.ts';
import type { Message } from '../../otlp/view/message.ts';
import { type Value, ValueMap } from '../../otlp/view/value.ts';

export type Root = 'body' | 'attributes' | 'resource';

/** A log record as operators see it, like stanza's entry: a lazy view, with its own resource and scope name. */
export class Entry {
  readonly record: Message;
  /** A new scope name. If undefined, the record keeps the scope that it arrived in. */
  scopeName: string | undefined = undefined;
  /** The input batches that this entry was made from. A recombined entry may have several. */
  inputs: readonly Batch[];
  /** Do not change this map: other entries may share it. Call `writable` to get a private copy. */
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

  /** Returns the root as a map that may be changed in place. A body that is not a map is replaced by an empty one. */
  writable(root: Root): ValueMap {
    if (root === 'resource' && !this.#ownsResource) this.replace(root, this.resource.fork());
    const value = this.read(root);
    if (value instanceof ValueMap) return value;
    this.replace(root, new ValueMap());
    return this.read(root) as ValueMap;
  }

  /** Replaces a root. The body may be any value, but the other roots must be maps. Null clears the root. */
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

/** Applies one operator to an entry. An error that it throws is handled as `on_error` says. */
export type Step = (entry: Entry) => void;
