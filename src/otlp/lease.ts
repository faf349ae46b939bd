// Frees large buffers as soon as they are done with. Left to V8, each 64 MiB of dead buffers costs a collection of the
// whole heap, which was a quarter of all CPU, and every request lands in memory that no cache holds.
//
// Only memory given to `lease` is ever freed, and every call here does nothing for any other. Code that is handed
// bytes and may keep them without counting (a processor, a socket that is still writing) must `pin` them, which leaves
// them to the collector. A lease that is never released does the same, so a mistake in that direction costs only time.

import { addon } from '../base/addon/addon.ts';
import { isEnabled } from '../base/feature-gates/gates.ts';

/** Smaller buffers are not worth a call, and may be slices of Node's shared pool. */
const MIN_BYTES = Math.max(16 * 1024, Buffer.poolSize * 2);
const HOLDERS = Symbol('holders');

/** Read at first use, since the main thread loads modules before it has read its flags. */
let isOn: boolean | undefined;

type Bytes = Uint8Array | { readonly deflate: Uint8Array };
type Counted = ArrayBuffer & { [HOLDERS]?: number };

const memoryOf = (bytes: Bytes): Counted => (bytes instanceof Uint8Array ? bytes : bytes.deflate).buffer as Counted;

/** Takes a hold on memory that the caller has just made or received, and that only holders refer to. */
export function lease(bytes: Bytes): void {
  isOn ??= addon !== undefined && isEnabled('sluice.freeBuffersEarly');
  const memory = memoryOf(bytes);
  if (memory[HOLDERS] !== undefined) retain(bytes);
  else if (isOn && memory.byteLength >= MIN_BYTES) memory[HOLDERS] = 1;
}

export function retain(bytes: Bytes): void {
  const memory = memoryOf(bytes);
  if (memory[HOLDERS]) memory[HOLDERS]++;
}

/** After the last release, every view of the memory is empty. */
export function release(bytes: Bytes): void {
  const memory = memoryOf(bytes);
  if (memory[HOLDERS] && --memory[HOLDERS] === 0) addon?.free(memory);
}

export function pin(bytes: Bytes): void {
  const memory = memoryOf(bytes);
  if (memory[HOLDERS]) memory[HOLDERS] = 0;
}
