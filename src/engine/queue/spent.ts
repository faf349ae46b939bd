// Which of a log's segments hold only released entries, and so can be deleted.
import { MAX_EDGES, type Progress } from './checkpoint.ts';
import type { Segment } from './format.ts';

/** Cheap enough to call in every turn of the event loop. `active` is the segment that may still grow. */
export function isFirstSpent(segments: readonly Segment[], active: Segment | undefined, progress: Progress): boolean {
  if (segments.length === 0 || segments[0] === active) return false;
  return (segments[1]?.firstSeq ?? progress.end.entries) <= progress.oldest.entries;
}

/** Takes the spent segments out of `segments`, also those after a stuck entry, which must not keep them on the disk. */
export function takeSpent(segments: Segment[], active: Segment | undefined, progress: Progress): Segment[] {
  const { oldest, end, released } = progress;
  // If the checkpoint has no room for every released range, recovery would take a gap for lost data.
  const mayLeaveGaps = released.edges.length <= MAX_EDGES;
  const spent = new Set(
    segments.filter((segment, index) => {
      const endSeq = segments[index + 1]?.firstSeq ?? end.entries;
      if (segment === active) return false;
      return endSeq <= oldest.entries || (mayLeaveGaps && released.covers(segment.firstSeq, endSeq));
    }),
  );
  if (spent.size > 0) segments.splice(0, segments.length, ...segments.filter((segment) => !spent.has(segment)));
  return [...spent];
}
