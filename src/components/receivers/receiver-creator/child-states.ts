// Keeps the state of child receivers, such as offsets. State outlives a receiver, since containers restart, and is
// deleted when its pod has gone.
import { LRUCache } from 'lru-cache';
import { messageOf } from '../../../base/errors.ts';
import type { Context, State, StateStorage } from '../../../contract/runtime.ts';
import type { ChildSpec } from './matcher.ts';

const MAX_MEMORY_BYTES = 16 * 1024 * 1024;

function inMemory(): State {
  const values = new LRUCache<string, Buffer>({
    maxSize: MAX_MEMORY_BYTES,
    sizeCalculation: (value, key) => value.length + key.length,
  });
  return {
    get: async (key) => values.get(key),
    set: async (key, value) => void values.set(key, value),
    delete: async (key) => void values.delete(key),
  };
}

export class ChildStates {
  readonly #context: Context;
  readonly #memory = inMemory();
  /** For each pod, the keys that its receivers have set, and the store that holds each key. */
  readonly #written = new Map<string, Map<string, State>>();

  constructor(context: Context) {
    this.#context = context;
  }

  /**
   * All children share one owner in the storage, and each has its own key prefix. With an owner for each child, the
   * owner's folder would stay on disk after its last key was deleted.
   */
  of({ key: prefix, pod }: ChildSpec, storage?: StateStorage): State {
    const state = storage?.state(this.#context.id) ?? this.#memory;
    const own = (key: string): string => `${prefix} ${key}`;
    return {
      get: (key) => state.get(own(key)),
      set: (key, value) => {
        if (pod) this.#written.set(pod, (this.#written.get(pod) ?? new Map()).set(own(key), state));
        return state.set(own(key), value);
      },
      delete: (key) => state.delete(own(key)),
    };
  }

  /** Deletes what was stored for any pod but these. */
  keepOnly(pods: ReadonlySet<unknown>): void {
    for (const [pod, keys] of this.#written) {
      if (pods.has(pod)) continue;
      this.#written.delete(pod);
      for (const [key, state] of keys)
        state.delete(key).catch((error) => {
          this.#context.log.warn('The state of a pod that has gone was not deleted', { key, reason: messageOf(error) });
        });
    }
  }
}
