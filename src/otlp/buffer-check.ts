// With SLUICE_CHECK_BUFFERS=1, as in the tests, leased buffers of every size are freed, and a later read throws.
// Without it, code that forgets `keep` passes every test that sends a small request, and fails in production.
//
// The mode also makes a late `fail` or `onSettled` of an acknowledgement throw.
//
// A freed typed array only reads as empty, so each Buffer over freed memory gets a prototype whose members throw.
// `bytes[at]` cannot be trapped in that way: the readers that index bytes call `readAfterFree` when they get undefined.

export function readAfterFree(): never {
  throw new Error('a buffer was read after its batch was acknowledged; call keep() on data that is used later');
}

/** What lease.ts needs of freed memory, and what code that only looks at an object asks for. */
const STILL_READABLE: readonly PropertyKey[] = ['buffer', 'constructor', Symbol.toStringTag];

function freedPrototype(): object {
  const freed = Object.create(Buffer.prototype);
  for (let owner = Buffer.prototype; owner !== Object.prototype; owner = Object.getPrototypeOf(owner))
    for (const key of Reflect.ownKeys(owner))
      if (!STILL_READABLE.includes(key)) Object.defineProperty(freed, key, { get: readAfterFree, configurable: true });
  return freed;
}

class BufferCheck {
  /** The Buffers over each leased piece of memory. */
  readonly #views = new WeakMap<ArrayBufferLike, Uint8Array[]>();
  readonly #freed = freedPrototype();
  readonly #poolBytes = Buffer.poolSize;

  /** It changes Buffer for the whole thread. */
  constructor() {
    // Small buffers share a pool, of which no part can be freed alone.
    Buffer.poolSize = 0;
    const views = this.#views;
    const { subarray } = Buffer.prototype;
    Buffer.prototype.subarray = function (this: Buffer, start?: number, end?: number): Buffer {
      const view = subarray.call(this, start, end);
      views.get(view.buffer)?.push(view);
      return view;
    };
  }

  /** False for memory that others may share: an empty constant, or a pool from before the pools were switched off. */
  watch(bytes: Uint8Array): boolean {
    const { byteLength } = bytes.buffer;
    if (byteLength === 0 || (byteLength === this.#poolBytes && bytes.length < byteLength)) return false;
    this.#views.set(bytes.buffer, [bytes]);
    return true;
  }

  free(memory: ArrayBuffer): void {
    for (const view of this.#views.get(memory) ?? []) Object.setPrototypeOf(view, this.#freed);
    this.#views.delete(memory);
    // Unlike the addon's `free`, this detaches the memory on every machine.
    structuredClone(memory, { transfer: [memory] });
  }
}

export const bufferCheck = process.env.SLUICE_CHECK_BUFFERS === '1' ? new BufferCheck() : undefined;
