// What to send to a backend that seems to reject everything. It may only be one sender's burst of bad data, so the
// probes look all over what waits: taken in order, they would hold the others up for as long as that burst is.
import type { Batcher } from './batcher.ts';
import { canHalve, cutOnce, type Piece } from './entry-part.ts';
import { type Job, newJob } from './outgoing-batch.ts';

/** One record, which is the likeliest to be taken, and the rest. */
const firstAndRest = (piece: Piece): Piece[] => (canHalve([piece]) ? cutOnce(piece, 1) : [piece]);

/** Takes a probe out of the newest piece, or out of any, and leaves the rest in its place. `random` is in [0, 1). */
export function takeProbe(batcher: Batcher, ready: Job[], isNewest: boolean, random: number): Job | undefined {
  const waiting = batcher.length;
  const index = isNewest && waiting > 0 ? waiting - 1 : Math.floor(random * (waiting + ready.length));
  if (index < waiting) {
    const pieces = batcher.takeAll();
    const [probe, ...rest] = firstAndRest(pieces[index]);
    for (const piece of pieces.toSpliced(index, 1, ...rest)) batcher.add(piece);
    return newJob([probe]);
  }
  const job: Job | undefined = ready[index - waiting];
  if (!job) return undefined;
  const [probe, ...rest] = firstAndRest(job.pieces[job.pieces.length - 1]);
  const others = [...job.pieces.slice(0, -1), ...rest];
  ready.splice(index - waiting, 1, ...(others.length > 0 ? [newJob(others)] : []));
  return others.length > 0 ? newJob([probe]) : job;
}
