import { expect, test } from 'vitest';
import { MemoryStore } from '../../../dist/src/engine/queue/memory-store.js';
import { Bench, idOf, range } from './stores.js';

test.each([
  [20, 64 * 1024],
  [10_000, 64 * 1024],
  [100_000, 150_000],
])('a backlog of views of %i bytes in buffers of %i keeps about its own bytes alive', (bytes, bufferBytes) => {
  const [bench, store] = [new Bench(), new MemoryStore()];
  const entries = range(0, 300).map((id) => bench.entry(id, bytes, bufferBytes));
  for (const entry of entries) store.append(entry, () => {});
  const taken = entries.map(() => store.next());
  const buffers = new Set(taken.map(({ payload }) => payload.buffer));
  expect([...buffers].reduce((sum, { byteLength }) => sum + byteLength, 0)).toBeLessThan(300 * bytes + 1_200_000);
  expect(taken.map(idOf)).toEqual(range(0, 300));
  expect(taken.every((entry, index) => entry === entries[index] && entry.payload.length === bytes)).toBe(true);
});
