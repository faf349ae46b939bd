// Joins what a component made of a batch's slices into one batch again. So the components after it, such as a rate
// limiter, a failover or a queue, get what they would get without slicing: one batch, in which no group is repeated.
import { type Envelope, type Excerpt, encodeParts, type Group, openGroup, sizeOf } from '../../otlp/group.ts';
import { releaseBuffer, retainBuffer } from '../../otlp/lease.ts';
import type { Slice } from '../../otlp/slices.ts';
import { readField } from '../../otlp/view/scan.ts';

interface OpenGroup extends Group {
  /** The envelope of the input's group that this one was made from. */
  readonly source: Envelope;
  /** The head and the tail as one. A processor may move a field from one to the other. */
  readonly fields: Buffer;
}

/** Takes up to `depth` envelopes off a request, for as long as each holds a single group. */
function excerptOf(request: Buffer, depth: number): Excerpt {
  const envelopes: Envelope[] = [];
  let children = request;
  while (envelopes.length < depth && children.length > 0 && readField(children, 0) === children.length) {
    const opened = openGroup(children, 0, envelopes.length + 1);
    if (!opened) break;
    envelopes.push(opened[0]);
    children = opened[1];
  }
  return { envelopes, children };
}

export class Gather {
  items = 0;
  changedBytes = 0;
  /** What was added, in order: a slice that came out unchanged, or the bytes that were made of one. */
  readonly added: (Slice | Buffer)[] = [];
  readonly #parts: Group['parts'] = [];
  /** The groups that the next slice may continue, from the outermost in. */
  readonly #open: OpenGroup[] = [];
  readonly #retained = new Set<Buffer>();

  get size(): number {
    return sizeOf(this.#parts);
  }

  /** Without `changed`, the slice came out as it went in, and its bytes stay where they are in the whole batch. */
  add(slice: Slice, changed: Buffer | undefined, items: number): void {
    const { envelopes, children } = changed ? excerptOf(changed, slice.envelopes.length) : slice;
    let shared = 0;
    while (shared < envelopes.length && this.#continues(shared, slice.envelopes[shared], envelopes[shared])) shared++;
    this.#open.length = shared;
    for (let level = shared; level < envelopes.length; level++) this.#begin(slice.envelopes[level], envelopes[level]);
    (this.#open.at(-1)?.parts ?? this.#parts).push(children);
    this.added.push(changed ?? slice);
    this.items += items;
    if (!changed) return;
    this.changedBytes += children.length;
    retainBuffer(children);
    this.#retained.add(children);
  }

  /** Frees each piece as soon as it is copied, so that the output is not in memory twice. */
  encode(): Buffer {
    return encodeParts(this.#parts, (children) => this.#retained.delete(children) && releaseBuffer(children));
  }

  release(): void {
    for (const children of this.#retained) releaseBuffer(children);
    this.#retained.clear();
  }

  #continues(level: number, source: Envelope, { tag, head, tail }: Envelope): boolean {
    const open: OpenGroup | undefined = this.#open[level];
    if (open?.source !== source || open.envelope.tag !== tag) return false;
    const { fields } = open;
    return head.equals(fields.subarray(0, head.length)) && tail.equals(fields.subarray(head.length));
  }

  #begin(source: Envelope, { tag, head, tail }: Envelope): void {
    const fields = Buffer.concat([head, tail]);
    const envelope = { tag, head: fields.subarray(0, head.length), tail: fields.subarray(head.length) };
    const group = { source, fields, envelope, parts: [] };
    (this.#open.at(-1)?.parts ?? this.#parts).push(group);
    this.#open.push(group);
  }
}
