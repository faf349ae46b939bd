// Chooses what to send to a backend that seems to reject everything. The cause may be only one sender's burst of bad
// data. Probes taken in order would stay inside that burst, so they are taken from all over the waiting data.
import type { Batcher } from './batcher.ts';
import { canHalve, cutOnce, type EntryPart } from './entry-part.ts';
import { newBatch, type OutgoingBatch } from './outgoing-batch.ts';

/** Cuts off one record, since a single record is the most likely to be accepted. */
const firstAndRest = (part: EntryPart): EntryPart[] => (canHalve([part]) ? cutOnce(part, 1) : [part]);

/**
 * Takes one record from the newest part, or from a random one, and leaves the rest in its place. `random` is in [0, 1).
 */
export function takeProbe(
  batcher: Batcher,
  ready: OutgoingBatch[],
  isNewest: boolean,
  random: number,
): OutgoingBatch | undefined {
  const waiting = batcher.length;
  const index = isNewest && waiting > 0 ? waiting - 1 : Math.floor(random * (waiting + ready.length));
  if (index < waiting) {
    const parts = batcher.takeAll();
    const [probe, ...rest] = firstAndRest(parts[index]);
    for (const part of parts.toSpliced(index, 1, ...rest)) batcher.add(part);
    return newBatch([probe]);
  }
  const batch: OutgoingBatch | undefined = ready[index - waiting];
  if (!batch) return undefined;
  const [probe, ...rest] = firstAndRest(batch.parts[batch.parts.length - 1]);
  const others = [...batch.parts.slice(0, -1), ...rest];
  ready.splice(index - waiting, 1, ...(others.length > 0 ? [newBatch(others)] : []));
  return others.length > 0 ? newBatch([probe]) : batch;
}
