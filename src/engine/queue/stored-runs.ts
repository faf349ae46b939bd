// Finds the unread runs of a log that has just been opened. The checkpoint gives only the sequence numbers at which
// released ranges start and end, so the records at those edges are read for their positions.
import type { FileSystem } from '../../base/file-system.ts';
import type { Survey } from './recovery.ts';
import { readSegment } from './segment-reader.ts';
import { type Extent, extentOf, plus } from './store.ts';
import { type Mark, markAt, type Run } from './unread-runs.ts';

interface Findings {
  /** By sequence number: the marks at edges, at damage, and at the ends of what was read. */
  readonly marks: Map<number, Mark>;
  /** By sequence number: when the entries at edges were enqueued. */
  readonly times: Map<number, number>;
}

/** from, to (exclusive), from, to, ... */
function unreadEdges({ oldest, end, released }: Survey): number[] {
  const edges: number[] = [];
  let from = oldest.entries;
  for (let i = 0; i <= released.edges.length; i += 2) {
    const to = Math.min(released.edges[i] ?? end.entries, end.entries);
    if (from < to) edges.push(from, to);
    from = Math.max(from, released.edges[i + 1] ?? from);
  }
  return edges;
}

async function readEdges(fs: FileSystem, folder: string, log: Survey, edges: number[]): Promise<Findings> {
  const { segments } = log;
  const found: Findings = { marks: new Map(), times: new Map() };
  const isEdge = new Set(edges);
  for (const [index, segment] of segments.entries()) {
    const endSeq = segments[index + 1]?.firstSeq ?? log.end.entries;
    // The position of the log's end is known, so that edge is not worth reading a whole segment.
    const last = edges.findLast((edge) => edge <= endSeq && edge < log.end.entries) ?? -1;
    if (last < segment.firstSeq) continue;
    let after: Mark | undefined;
    try {
      for await (const { entry, from, to } of readSegment(fs, folder, segments, index)) {
        const seq = entry.before.entries;
        if (after && after.position.entries !== seq) found.marks.set(after.position.entries, after);
        if (isEdge.has(seq) || after?.position.entries !== seq)
          found.marks.set(seq, { position: entry.before, segment, offset: from });
        if (isEdge.has(seq) || isEdge.has(seq + 1)) found.times.set(seq, entry.enqueuedAt);
        after = { position: plus(entry.before, extentOf(entry)), segment, offset: to };
        if (seq >= last) break;
      }
    } catch {
      // The reader reports the error when it gets to this segment, and tries again.
    }
    if (after) found.marks.set(after.position.entries, after);
  }
  return found;
}

/** For an edge whose records are damaged: a position in proportion between the nearest two that are known. */
function estimate(seq: number, known: readonly Extent[]): Extent {
  const index = known.findIndex(({ entries }) => entries > seq);
  const [low, high] = [known[index - 1], known[index]];
  const share = (seq - low.entries) / (high.entries - low.entries);
  const between = (from: number, to: number): number => from + Math.round((to - from) * share);
  return { entries: seq, items: between(low.items, high.items), bytes: between(low.bytes, high.bytes) };
}

export async function storedRuns(fs: FileSystem, folder: string, log: Survey): Promise<Run[]> {
  const edges = unreadEdges(log);
  if (edges.length === 0) return [];
  const { marks, times } = await readEdges(fs, folder, log, edges);
  for (const position of [log.oldest, log.end])
    if (!marks.has(position.entries)) marks.set(position.entries, markAt(position));
  const known = [...marks.values()].map(({ position }) => position).sort((a, b) => a.entries - b.entries);
  const markOf = (seq: number): Mark => marks.get(seq) ?? markAt(estimate(seq, known));
  const runs: Run[] = [];
  for (let i = 0; i < edges.length; i += 2) {
    const [from, to] = [edges[i], edges[i + 1]];
    const lastAt = times.get(to - 1) ?? Number.POSITIVE_INFINITY;
    runs.push({ from: markOf(from), to: markOf(to), firstAt: times.get(from), lastAt });
  }
  return runs;
}
