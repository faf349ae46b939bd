import { messageOf } from '../../base/errors.ts';
import { SerialQueue } from '../../base/serial-queue.ts';
import type { Context, State } from '../../contract/runtime.ts';

/** A place to resume at. It never throws: losing it costs duplicates, never data. */
export class Bookmark<Place> {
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

  load(): Promise<Place | undefined> {
    return this.#using(async (state) => {
      const saved = await state.get(this.#key);
      return saved && JSON.parse(saved.toString());
    });
  }

  /** One write is under way at a time, and the next takes the newest place. */
  save(place: Place): Promise<unknown> {
    const isQueued = this.#unsaved !== undefined;
    this.#unsaved = Buffer.from(JSON.stringify(place));
    if (isQueued) return this.#saves.idle();
    return this.#saves.run(() => {
      const value = this.#unsaved as Buffer;
      this.#unsaved = undefined;
      return this.#using((state) => state.set(this.#key, value));
    });
  }

  async remove(): Promise<void> {
    await this.#saves.idle();
    await this.#using((state) => state.delete(this.#key));
  }

  async #using<T>(work: (state: State) => Promise<T>): Promise<T | undefined> {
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
