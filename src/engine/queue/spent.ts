// Which of a log's segments hold only released entries, and so can be deleted.
import { MAX_EDGES, type Progress } from './checkpoint.ts';
import type { Segment } from './format.ts';
import { RangeSet } from './range-set.ts';
import type { Extent } from './store.ts';

/**
 * As many of the released ranges as a checkpoint has room for. Those that reach the start of a segment, or the log's
 * end, come first: they may stand for deleted segments, which recovery would otherwise take for lost data.
 */
export function fitted(released: RangeSet, segments: readonly Segment[], end: Extent): RangeSet {
  const { edges } = released;
  if (edges.length <= MAX_EDGES) return released;
  const starts = [...segments.map(({ firstSeq }) => firstSeq), end.entries];
  const ranges: { from: number; to: number; rank: number }[] = [];
  for (let i = 0, next = 0; i < edges.length; i += 2) {
    const [from, to] = [edges[i], edges[i + 1]];
    while (starts[next] <= from) next++;
    ranges.push({ from, to, rank: to - from + (starts[next] <= to ? end.entries : 0) });
  }
  const chosen = ranges.sort((a, b) => b.rank - a.rank).slice(0, MAX_EDGES / 2);
  const kept = new RangeSet();
  for (const { from, to } of chosen.sort((a, b) => a.from - b.from)) kept.add(from, to);
  return kept;
}

/** Cheap enough to call in every turn of the event loop. `active` is the segment that may still grow. */
export function isFirstSpent(segments: readonly Segment[], active: Segment | undefined, progress: Progress): boolean {
  if (segments.length === 0 || segments[0] === active) return false;
  return (segments[1]?.firstSeq ?? progress.end.entries) <= progress.oldest.entries;
}

/** Takes the spent segments out of `segments`, also those after a stuck entry, which must not keep them on the disk. */
export function takeSpent(segments: Segment[], active: Segment | undefined, progress: Progress): Segment[] {
  const { oldest, end, released } = progress;
  const spent = new Set(
    segments.filter((segment, index) => {
      const endSeq = segments[index + 1]?.firstSeq ?? end.entries;
      if (segment === active) return false;
      return endSeq <= oldest.entries || released.covers(segment.firstSeq, endSeq);
    }),
  );
  if (spent.size > 0) segments.splice(0, segments.length, ...segments.filter((segment) => !spent.has(segment)));
  return [...spent];
}
