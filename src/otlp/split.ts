// Splits a request's items into parts by copying byte ranges. Whatever surrounds an item (resource, scope, metric,
// unknown fields) is repeated in each part that gets it; what surrounds no item is left out.
// Merging needs no code: it is concatenation.
import { addon } from '../base/addon/addon.ts';
import type { Signal } from './signal.ts';
import { lastField, readField } from './view/scan.ts';
import { Cursor } from './wire.ts';
import { Writer } from './writer.ts';

/** Use it in place of a part's number to leave the item out. */
export const DROP = 0xffff;

export interface Part {
  readonly bytes: Buffer;
  readonly items: number;
}

/**
 * Whether a field of a message at `level` leads down to items. The levels are 0 request, 1 resource group, 2 scope
 * group, and for metrics also 3 metric and 4 its gauge, sum or other data.
 */
export function isChild(level: number, tag: number): boolean {
  if (level === 0 || level === 4) return tag === 0x0a;
  if (level < 3) return tag === 0x12;
  return tag === 0x2a || tag === 0x3a || tag === 0x4a || tag === 0x52 || tag === 0x5a;
}

/** The level whose children are items. */
export const itemLevelOf = (signal: Signal): number => (signal === 'metrics' ? 4 : 2);

/** Counts the items among the fields in a range of a valid message at `level`. */
export function itemsBetween(bytes: Buffer, from: number, end: number, level: number, itemLevel: number): number {
  let items = 0;
  for (let at = from; at < end; ) {
    at = readField(bytes, at);
    if (!isChild(level, lastField.tag)) continue;
    items += level === itemLevel ? 1 : itemsBetween(bytes, lastField.from, at, level + 1, itemLevel);
  }
  return items;
}

/**
 * What one part gets of a message: the byte ranges of its items, as pairs of offsets, or selections of nested messages.
 */
interface Selection {
  readonly field: number;
  /** The byte ranges of the message's other fields. Those from the index `split` on came after its first child. */
  readonly own: { ranges: number[]; split: number };
  readonly items: number[];
  readonly nested: Selection[];
}

const out = new Writer();

/** Adds a range, or extends the last one if they touch. */
function addRange(ranges: number[], { at, to }: Cursor): void {
  if (ranges.length > 0 && ranges[ranges.length - 1] === at) ranges[ranges.length - 1] = to;
  else ranges.push(at, to);
}

function write(selection: Selection, request: Buffer): void {
  const copy = (ranges: number[], from: number, to: number): void => {
    for (let i = from; i < to; i += 2) out.raw(request, ranges[i], ranges[i + 1]);
  };
  copy(selection.own.ranges, 0, selection.own.split);
  copy(selection.items, 0, selection.items.length);
  for (const child of selection.nested) {
    const mark = out.open(child.field);
    write(child, request);
    out.close(mark);
  }
  copy(selection.own.ranges, selection.own.split, selection.own.ranges.length);
}

export function splitFallback(
  request: Buffer,
  isMetrics: 0 | 1,
  partOfItem: Uint16Array,
  parts: number,
): (Buffer | undefined)[] {
  const itemLevel = isMetrics ? 4 : 2;
  let item = 0;

  function walk(level: number, number: number, field: Cursor): Map<number, Selection> {
    const selections = new Map<number, Selection>();
    const own: Selection['own'] = { ranges: [], split: -1 };
    const selectionOf = (part: number): Selection => {
      let selection = selections.get(part);
      if (!selection) {
        selection = { field: number, own, items: [], nested: [] };
        selections.set(part, selection);
      }
      return selection;
    };
    while (field.next()) {
      if (!isChild(level, field.tag)) {
        addRange(own.ranges, field);
        continue;
      }
      if (own.split < 0) own.split = own.ranges.length;
      if (level === itemLevel) {
        const part = partOfItem[item++];
        if (part !== DROP) addRange(selectionOf(part).items, field);
      } else if (field.to > field.from)
        for (const [part, selection] of walk(level + 1, field.tag >>> 3, new Cursor().inside(field)))
          selectionOf(part).nested.push(selection);
    }
    return selections;
  }

  const selections = walk(0, 0, new Cursor().over(request));
  if (item !== partOfItem.length) throw new TypeError("the parts do not match the request's items");
  return Array.from({ length: parts }, (_, part) => {
    const selection = selections.get(part);
    if (!selection) return undefined;
    write(selection, request);
    return out.take();
  });
}

const splitBytes: typeof splitFallback = addon?.split ?? splitFallback;

/** `partOfItem` has one entry for each item of the valid `request`, in order. A part with no items is undefined. */
export function split(signal: Signal, request: Buffer, partOfItem: Uint16Array, parts: number): (Part | undefined)[] {
  const counts = new Array<number>(parts).fill(0);
  for (let i = 0; i < partOfItem.length; i++) if (partOfItem[i] !== DROP) counts[partOfItem[i]]++;
  const isWhole = counts.includes(partOfItem.length);
  const buffers = isWhole ? undefined : splitBytes(request, signal === 'metrics' ? 1 : 0, partOfItem, parts);
  return counts.map((items, part) => (items === 0 ? undefined : { bytes: buffers?.[part] ?? request, items }));
}

/** Splits a request into its first `count` items and the rest. Each side must get at least one item. */
export function splitAt(signal: Signal, whole: Part, count: number): [Part, Part] {
  return split(signal, whole.bytes, new Uint16Array(whole.items).fill(1, count), 2) as [Part, Part];
}
