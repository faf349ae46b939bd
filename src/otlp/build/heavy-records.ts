// The objects of a record that makes very many outlive V8's quick collections, and V8 lets several times the live heap
// pile up before it collects them. This file collects the heap sooner. Ordinary records never make it do so.
import { viewLimits } from '../view/allowance.ts';

const HEAVY_RECORD_BYTES = 2 * 1024 * 1024;
const COLLECT_AFTER_BYTES = 16 * 1024 * 1024;

let uncollected = 0;

/** Counts the memory of the objects that one record was parsed into. */
export function countObjects(bytes: number): void {
  if (bytes > HEAVY_RECORD_BYTES) uncollected += bytes;
}

/** Call it between records, when their objects are garbage. */
export function collectHeavyRecords(): void {
  if (uncollected < COLLECT_AFTER_BYTES) return;
  uncollected = 0;
  viewLimits.wasHeavy();
}
