// Which of a log's segments hold only released entries, and so can be deleted.
import { MAX_EDGES, type Progress } from './checkpoint.ts';
import type { Segment } from './format.ts';

/** Cheap enough to ask in every turn. `active` is the segment that may still grow. */
export function isFirstSpent(segments: readonly Segment[], active: Segment | undefined, progress: Progress): boolean {
  if (segments.length === 0 || segments[0] === active) return false;
  return (segments[1]?.firstSeq ?? progress.end.entries) <= progress.oldest.entries;
}

/** Removes them from `segments`. Those behind an entry that is stuck go too, or it would pin all that follows. */
export function takeSpent(segments: Segment[], active: Segment | undefined, progress: Progress): Segment[] {
  const { oldest, end, released } = progress;
  // A gap that the checkpoint cannot explain would be taken for a loss.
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
