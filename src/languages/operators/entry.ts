import type { AckHandle } from '../../otlp/ack-handle.ts';
import { keep } from '../../otlp/keep.ts';
import { MESSAGES } from '../../otlp/schema.ts';
import { LOG } from '../../otlp/view/fields.ts';
import { Message } from '../../otlp/view/message.ts';
import { type Value, ValueMap } from '../../otlp/view/value.ts';
import { encoded } from '../../otlp/writer.ts';

export type Root = 'body' | 'attributes' | 'resource';

/** A batch that a chain was given, without its bytes. */
export interface Input {
  readonly ack: AckHandle;
  readonly size: number;
  /** Whether the batch's bytes stay in memory until `ack` settles. */
  readonly isOwned: boolean;
}

/** Identifies a stream. A stream's acknowledgements share one `order`; any other has itself as `order`. */
export const streamOf = (ack: AckHandle): unknown => (ack.order === ack ? undefined : ack.order);

const [SCOPE_FIELD] = MESSAGES.ScopeLogs.fields;

/** A log record as operators see it, like stanza's entry: a lazy view, with its own resource and scope name. */
export class Entry {
  record: Message;
  /** A new scope name. If undefined, the record keeps the scope that it arrived in. */
  scopeName: string | undefined = undefined;
  /** The input batches that this entry was made from. A recombined entry may have several. */
  inputs: readonly Input[];
  /** The bytes of the records that it was made from. */
  size: number;
  /** Do not change this map: other entries may share it. Call `writable` to get a private copy. */
  resource: ValueMap;
  #ownsResource = false;

  constructor(record: Message, resource: ValueMap, inputs: readonly Input[], size: number) {
    this.record = record;
    this.resource = resource;
    this.inputs = inputs;
    this.size = size;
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

  /**
   * Copies the entry out of its batch, which may then be freed. What was parsed into objects becomes bytes again.
   * Returns the size of the copy.
   */
  detach(): number {
    const scopeGroup = new Message(MESSAGES.ScopeLogs);
    const scope = keep(this.record.scope);
    scopeGroup.set(SCOPE_FIELD, scope);
    this.record = keep(this.record);
    this.record.parent = scopeGroup;
    const bytes = encoded((out) => this.resource.writeList(out));
    this.replace('resource', new ValueMap(bytes, 0, bytes.length));
    return this.record.encode().length + scope.encode().length + bytes.length;
  }

  fork(): Entry {
    const copy = new Entry(
      this.record.fork(),
      this.#ownsResource ? this.resource.fork() : this.resource,
      this.inputs,
      this.size,
    );
    copy.scopeName = this.scopeName;
    return copy;
  }
}

/** Applies one operator to an entry. An error that it throws is handled as `on_error` says. */
export type Step = (entry: Entry) => void;
