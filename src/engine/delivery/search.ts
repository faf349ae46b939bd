// Finds the bad records in a batch that the backend has rejected.
//
// A batch of several requests is halved between them. Of a request that stands alone, single records are sent first,
// as samples. Once one is accepted, the request is halved until its bad records stand alone. If none is accepted, the
// request is bad throughout, and halving it would cost two calls for each record.
import { canHalve, copyOfItem, type EntryPart, halve } from './entry-part.ts';
import { newBatch, type OutgoingBatch } from './outgoing-batch.ts';

/** In a request of up to this many items, every item is a sample. */
const SMALL_REQUEST = 64;
/**
 * The samples of a larger request, at random. If 80% of it is bad, they still find a good record 999 times in 1,000.
 */
const SAMPLES = 32;
/** The samples of a request that is likely to be bad throughout. If 2% is bad, they are all bad once in 6 million. */
const FEW_SAMPLES = 4;
/** Finding 2% of bad records takes at most one halving for every 7 records of the request. */
const ITEMS_FOR_A_HALVING = 6;
const MIN_HALVINGS = 64;

/** Whether the backend has accepted other items of the part's request. */
export const isMixed = (part: EntryPart, destination: string): boolean =>
  part.origin.acceptedBy?.includes(destination) ?? false;

/** Makes the batch, which has one part, send only the item at `index`. */
export function withSample(batch: OutgoingBatch, index: number): OutgoingBatch {
  const [part] = batch.parts;
  batch.sample = part.items > 1 ? { index, payload: copyOfItem(part, index) } : undefined;
  return batch;
}

const asSearch = (batch: OutgoingBatch): OutgoingBatch => Object.assign(batch, { isSearch: true });

/** The two halves of a batch, with the one to send first last. None if the batch is not to be halved again. */
export function halvesToSearch(parts: readonly EntryPart[]): OutgoingBatch[] {
  const [{ origin }] = parts;
  const maxHalvings = Math.max(MIN_HALVINGS, origin.entry.items / ITEMS_FOR_A_HALVING);
  if (!canHalve(parts) || (parts.length === 1 && origin.searches++ >= maxHalvings)) return [];
  return halve(parts).map(newBatch).map(asSearch).reverse();
}

/** What to send after the batch or its sample was rejected. Nothing means that all of the batch counts as bad. */
export function nextSteps(
  batch: OutgoingBatch,
  destination: string,
  isLikelyAllBad: boolean,
  random: number,
): OutgoingBatch[] {
  const [part] = batch.parts;
  const tried = batch.sample ? batch.rejectedSamples + 1 : 0;
  batch.sample = undefined;
  batch.rejectedSamples = tried;
  if (batch.parts.length > 1 || isMixed(part, destination)) return halvesToSearch(batch.parts);
  const isExhaustive = part.items <= (isLikelyAllBad ? FEW_SAMPLES : SMALL_REQUEST);
  const samples = isExhaustive ? part.items : isLikelyAllBad ? FEW_SAMPLES : SAMPLES;
  if (part.items === 1 || tried >= samples) return [];
  return [withSample(asSearch(batch), isExhaustive ? tried : Math.floor(random * part.items))];
}
