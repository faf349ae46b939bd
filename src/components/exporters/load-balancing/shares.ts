// Splits a request into each backend's share, within a limit on the memory that this takes.
import { ItemSlicer, ItemWalker } from '../../../otlp/item-walker.ts';
import type { Signal } from '../../../otlp/signal.ts';
import { type Part, split } from '../../../otlp/split.ts';

/** Each share repeats the resources and scopes of its items. This limits the bytes that all repeats add. */
export const MAX_REPEATED_BYTES = 32 * 1024 * 1024;
/** Splitting takes memory for each resource, scope and metric, so a request with more of them is split in slices. */
const MAX_GROUPS = 16_384;
const SLICE_BYTES = 128 * 1024;

function survey(signal: Signal, request: Buffer, backendOfItem: Uint16Array, backends: number) {
  const walker = new ItemWalker(signal, request);
  const levels = walker.path.slice(1).map(() => ({ group: 0, groupOfBackend: new Uint32Array(backends) }));
  let [groups, repeatedBytes] = [0, 0];
  for (let item = 0; walker.next(); item++) {
    for (let index = 0; index < levels.length; index++) {
      const level = levels[index];
      if (index >= walker.changedFrom) level.group = ++groups;
      else if (level.groupOfBackend[backendOfItem[item]] !== level.group) {
        const { from, to } = walker.envelopeAt(index);
        repeatedBytes += to - from;
      }
      level.groupOfBackend[backendOfItem[item]] = level.group;
    }
  }
  return { groups, repeatedBytes };
}

/** Like `split`. Undefined when the shares would repeat more than MAX_REPEATED_BYTES. */
export function sharesOf(
  signal: Signal,
  request: Buffer,
  backendOfItem: Uint16Array,
  backends: number,
): (Part | undefined)[] | undefined {
  const isSmall = request.length * backends <= MAX_REPEATED_BYTES && backendOfItem.length <= MAX_GROUPS;
  if (isSmall || backendOfItem.every((backend) => backend === backendOfItem[0]))
    return split(signal, request, backendOfItem, backends);
  const { groups, repeatedBytes } = survey(signal, request, backendOfItem, backends);
  if (repeatedBytes > MAX_REPEATED_BYTES) return undefined;
  if (groups <= MAX_GROUPS) return split(signal, request, backendOfItem, backends);

  const pieces = Array.from({ length: backends }, (): Part[] => []);
  const slicer = new ItemSlicer(signal, request);
  for (let at = 0, size = 0; at < backendOfItem.length; ) {
    const { bytes, items } = slicer.take(Number.POSITIVE_INFINITY, SLICE_BYTES);
    for (const [backend, piece] of split(signal, bytes, backendOfItem.slice(at, at + items), backends).entries()) {
      if (piece) pieces[backend].push(piece);
      size += piece?.bytes.length ?? 0;
    }
    if (size > request.length + MAX_REPEATED_BYTES) return undefined;
    at += items;
  }
  return pieces.map((own) =>
    own.length === 0
      ? undefined
      : { bytes: Buffer.concat(own.map(({ bytes }) => bytes)), items: own.reduce((sum, { items }) => sum + items, 0) },
  );
}
