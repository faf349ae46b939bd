import { messageOf } from '../../base/errors.ts';
import { SerialQueue } from '../../base/serial-queue.ts';
import type { Context, State } from '../../contract/runtime.ts';

/**
 * Stores the position at which reading resumes. It never throws, since losing it causes duplicates but no data loss.
 */
export class PositionStore<Position> {
  readonly #state: State | undefined;
  readonly #key: string;
  readonly #context: Context;
  #unsaved: Buffer | undefined;
  readonly #saves = new SerialQueue();

  constructor(state: State | undefined, key: string, context: Context) {
    this.#state = state;
    this.#key = key;
    this.#context = context;
  }

  load(): Promise<Position | undefined> {
    return this.#withState(async (state) => {
      const saved = await state.get(this.#key);
      return saved && JSON.parse(saved.toString());
    });
  }

  /**
   * Only one write runs at a time. Calls that come meanwhile share the next write, which stores the newest position.
   */
  save(position: Position): Promise<unknown> {
    const isQueued = this.#unsaved !== undefined;
    this.#unsaved = Buffer.from(JSON.stringify(position));
    if (isQueued) return this.#saves.idle();
    return this.#saves.run(() => {
      const value = this.#unsaved as Buffer;
      this.#unsaved = undefined;
      return this.#withState((state) => state.set(this.#key, value));
    });
  }

  async remove(): Promise<void> {
    await this.#saves.idle();
    await this.#withState((state) => state.delete(this.#key));
  }

  async #withState<T>(work: (state: State) => Promise<T>): Promise<T | undefined> {
    if (!this.#state) return undefined;
    const { log, status } = this.#context;
    try {
      const result = await work(this.#state);
      status.clear('offsets');
      return result;
    } catch (error) {
      log.warn('Offsets cannot be kept, so a restart may repeat data', { reason: messageOf(error) });
      status.fault('offsets', messageOf(error));
      return undefined;
    }
  }
}
