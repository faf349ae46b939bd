// Builds an export request: puts the resource and scope envelope around records that are already protobuf.
// The envelope has the same field numbers for logs, traces and metrics.
import { allocate } from '../../base/addon/large-buffer.ts';
import { type Attributes, writeAttributes } from '../view/value.ts';
import { fieldSize, LENGTH, tagOf } from '../wire.ts';
import { encoded, putVarint, type Writer } from '../writer.ts';

/** The first field of a group is its Resource or its InstrumentationScope. */
const HEADER_TAG = tagOf(1, LENGTH);
const RESOURCE_GROUP_TAG = tagOf(1, LENGTH);
const SCOPE_GROUP_TAG = tagOf(2, LENGTH);
const RESOURCE_ATTRIBUTES = 1;
const [SCOPE_NAME, SCOPE_VERSION, SCOPE_ATTRIBUTES] = [1, 2, 3];

export interface ScopeGroup {
  /** From `encodeScope`. If it is undefined, the group has no scope field. */
  readonly scope: Uint8Array | undefined;
  /** Each piece holds whole records, and each record is written as the field `RECORDS`. */
  readonly records: readonly Uint8Array[];
}

export interface ResourceGroup {
  /** From `encodeResource`. If it is undefined, the group has no resource field. */
  readonly resource: Uint8Array | undefined;
  readonly scopes: readonly ScopeGroup[];
}

/** Writes the contents of a Resource. */
export const writeResource = (out: Writer, attributes: Attributes): void =>
  writeAttributes(out, RESOURCE_ATTRIBUTES, attributes);

export const encodeResource = (attributes: Attributes): Buffer => encoded((out) => writeResource(out, attributes));

/** The contents of an InstrumentationScope. */
export function encodeScope(name: string, more: { version?: string; attributes?: Attributes } = {}): Buffer {
  return encoded((out) => {
    out.stringField(SCOPE_NAME, name);
    if (more.version !== undefined) out.stringField(SCOPE_VERSION, more.version);
    if (more.attributes) writeAttributes(out, SCOPE_ATTRIBUTES, more.attributes);
  });
}

const headerSize = (header: Uint8Array | undefined): number => (header ? fieldSize(header.length) : 0);

function scopeGroupSize({ scope, records }: ScopeGroup): number {
  let size = headerSize(scope);
  for (const piece of records) size += piece.length;
  return size;
}

function resourceGroupSize({ resource, scopes }: ResourceGroup): number {
  let size = headerSize(resource);
  for (const group of scopes) size += fieldSize(scopeGroupSize(group));
  return size;
}

/** Writes a group's tag, its length and its resource or scope. Returns the offset after them. */
function startGroup(request: Buffer, at: number, tag: number, size: number, header: Uint8Array | undefined): number {
  request[at] = tag;
  at = putVarint(request, at + 1, size);
  if (!header) return at;
  request[at] = HEADER_TAG;
  at = putVarint(request, at + 1, header.length);
  request.set(header, at);
  return at + header.length;
}

/** Returns the request in memory of its own. All sizes are worked out first, so each record is copied only once. */
export function buildRequest(groups: readonly ResourceGroup[]): Buffer {
  let size = 0;
  for (const group of groups) size += fieldSize(resourceGroupSize(group));
  const request = allocate(size);
  let at = 0;
  for (const group of groups) {
    at = startGroup(request, at, RESOURCE_GROUP_TAG, resourceGroupSize(group), group.resource);
    for (const scoped of group.scopes) {
      at = startGroup(request, at, SCOPE_GROUP_TAG, scopeGroupSize(scoped), scoped.scope);
      for (const piece of scoped.records) {
        request.set(piece, at);
        at += piece.length;
      }
    }
  }
  return request;
}

/**
 * A request with one resource and one scope, whose records are the first `length` bytes of `records`.
 * A socket's receiver may call it for every datagram, so it makes no lists of groups.
 */
export function buildSingleScopeRequest(
  resource: Uint8Array | undefined,
  scope: Uint8Array | undefined,
  records: Buffer,
  length = records.length,
): Buffer {
  const innerSize = headerSize(scope) + length;
  const outerSize = headerSize(resource) + fieldSize(innerSize);
  const request = Buffer.allocUnsafeSlow(fieldSize(outerSize));
  const at = startGroup(request, 0, RESOURCE_GROUP_TAG, outerSize, resource);
  records.copy(request, startGroup(request, at, SCOPE_GROUP_TAG, innerSize, scope), 0, length);
  return request;
}
