// Frees large buffers as soon as nothing needs them. Left to V8, each 64 MiB of dead buffers costs a collection of the
// whole heap, which was a quarter of all CPU, and every request lands in memory that no cache holds.
//
// Only memory that was given to `lease` is ever freed. A component does not count references: it calls `keep`
// (keep.ts) for what it uses after the batch is acknowledged. A lease that is never released leaves the memory to V8,
// so a mistake in that direction costs only time. buffer-check.ts finds mistakes in the other.
import { MessageChannel, type MessagePort } from 'node:worker_threads';
import { addon } from '../base/addon/addon.ts';
import { isEnabled } from '../base/feature-gates/gates.ts';
import { bufferCheck } from './buffer-check.ts';

/** Smaller buffers are not worth a call, and may be slices of Node's shared pool. */
const MIN_BYTES = Math.max(addon ? 16 * 1024 : 64 * 1024, Buffer.poolSize * 2);
/** How many references to the memory are counted. 0 once it is pinned or freed, and missing if it was never leased. */
const REFERENCES = Symbol('references');
const FREED = Symbol('freed');

/** Read at first use, since the main thread loads modules before it has read its flags. */
let isOn: boolean | undefined;

/** Plain bytes, or a gzip fragment. */
type Bytes = Uint8Array | { readonly deflate: Uint8Array };
type Counted = ArrayBuffer & { [REFERENCES]?: number; [FREED]?: true };

const viewOf = (bytes: Bytes): Uint8Array => (bytes instanceof Uint8Array ? bytes : bytes.deflate);
const memoryOf = (bytes: Bytes): Counted => viewOf(bytes).buffer as Counted;

/** Counts the first reference to memory that the caller has just made or received, or one more to leased memory. */
export function lease(bytes: Bytes): void {
  isOn ??= isEnabled('sluice.freeBuffersEarly');
  const memory = memoryOf(bytes);
  if (memory[REFERENCES] !== undefined) retainBuffer(bytes);
  else if (isOn && (bufferCheck ? bufferCheck.watch(viewOf(bytes)) : memory.byteLength >= MIN_BYTES))
    memory[REFERENCES] = 1;
}

/** Counts one more reference, if the memory is leased. */
export function retainBuffer(bytes: Bytes): void {
  const memory = memoryOf(bytes);
  if (memory[REFERENCES]) memory[REFERENCES]++;
}

/** The last release frees the memory, and every view of it is then empty. */
export function releaseBuffer(bytes: Bytes): void {
  const memory = memoryOf(bytes);
  if (!memory[REFERENCES] || --memory[REFERENCES] > 0) return;
  memory[FREED] = true;
  if (bufferCheck) bufferCheck.free(memory);
  else free(memory);
}

/** Frees a buffer that owns its memory, and that only the caller has seen. */
export function freeNow(bytes: Uint8Array): void {
  isOn ??= isEnabled('sluice.freeBuffersEarly');
  if (isOn && bytes.length >= MIN_BYTES) free(memoryOf(bytes));
}

let closedPort: MessagePort | undefined;

/** Without the addon, the memory is transferred to a closed port, which drops it at once. */
function free(memory: ArrayBuffer): void {
  if (addon) {
    addon.free(memory);
    return;
  }
  if (!closedPort) {
    closedPort = new MessageChannel().port1;
    closedPort.close();
  }
  try {
    closedPort.postMessage(undefined, [memory]);
  } catch {
    // Memory that a library has marked as not transferable is left to V8.
  }
}

/** Frees memory that the caller has made, and that nothing else refers to. */
export function freeBuffer(bytes: Uint8Array): void {
  lease(bytes);
  releaseBuffer(bytes);
}

/** Tells freed bytes, which read as empty, from bytes that really are empty. */
export const isFreed = (bytes: Uint8Array): boolean => bytes.length === 0 && memoryOf(bytes)[FREED] === true;

/** Leaves the memory to V8 for good, for a reader that does not count, such as a socket that is still writing. */
export function pin(bytes: Bytes): void {
  memoryOf(bytes)[REFERENCES] = 0;
}
