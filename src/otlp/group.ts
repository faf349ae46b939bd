// Takes a resource group, scope group or metric apart into its children and the fields around them, and writes groups
// back. Cutting a request into slices and joining slices both work on these parts, without decoding a record.
import { allocate } from '../base/addon/large-buffer.ts';
import { isChild } from './split.ts';
import { lastField, readField } from './view/scan.ts';
import { fieldSize } from './wire.ts';
import { putVarint } from './writer.ts';

/** The fields of a group other than its children: those before them, and those after them. */
export interface Envelope {
  /** The group's own tag, which is one byte. */
  readonly tag: number;
  readonly head: Buffer;
  readonly tail: Buffer;
}

/** Some children of a group, inside their envelopes from the outermost in. With no envelope, whole resource groups. */
export interface Excerpt {
  readonly envelopes: readonly Envelope[];
  readonly children: Buffer;
}

/**
 * Opens the group whose field begins at `at`, and which is a message at `level` (see `isChild`). Returns undefined if
 * it has no children, if other fields lie between them, or if it is a metric whose data comes in several fields.
 */
export function openGroup(bytes: Buffer, at: number, level: number): [Envelope, children: Buffer] | undefined {
  const end = readField(bytes, at);
  const { tag, from } = lastField;
  let first = -1;
  let last = -1;
  for (let field = from, to = 0; field < end; field = to) {
    to = readField(bytes, field);
    if (!isChild(level, lastField.tag)) continue;
    if (first < 0) first = field;
    else if (field !== last || level === 3) return undefined;
    last = to;
  }
  if (first < 0) return undefined;
  return [{ tag, head: bytes.subarray(from, first), tail: bytes.subarray(last, end) }, bytes.subarray(first, last)];
}

/** A group that is being put together. */
export interface Group {
  readonly envelope: Envelope;
  readonly parts: (Group | Buffer)[];
}

const isBytes = (part: Group | Buffer): part is Buffer => part instanceof Uint8Array;
const contentSize = ({ envelope, parts }: Group): number => envelope.head.length + sizeOf(parts) + envelope.tail.length;

export const sizeOf = (parts: Group['parts']): number =>
  parts.reduce((sum, part) => sum + (isBytes(part) ? part.length : fieldSize(contentSize(part))), 0);

/** Encodes the parts as a request. `copied` is called with each run of children when it is no longer needed. */
export function encodeParts(parts: Group['parts'], copied?: (children: Buffer) => void): Buffer {
  const out = allocate(sizeOf(parts));
  let at = 0;
  const write = (part: Group | Buffer): void => {
    if (isBytes(part)) {
      at += part.copy(out, at);
      copied?.(part);
      return;
    }
    out[at] = part.envelope.tag;
    at = putVarint(out, at + 1, contentSize(part));
    at += part.envelope.head.copy(out, at);
    for (const inner of part.parts) write(inner);
    at += part.envelope.tail.copy(out, at);
  };
  for (const part of parts) write(part);
  return out;
}

/** The excerpt as a request. Without envelopes, it shares the excerpt's memory. */
export function encodeExcerpt({ envelopes, children }: Excerpt): Buffer {
  if (envelopes.length === 0) return children;
  return encodeParts([
    envelopes.reduceRight<Group | Buffer>((part, envelope) => ({ envelope, parts: [part] }), children),
  ]);
}
