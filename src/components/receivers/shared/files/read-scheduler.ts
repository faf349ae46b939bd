// Reads the files that have new bytes, in turns, for as long as what is not yet stored fits a window.
import { hasCode } from '../../../../base/errors.ts';
import { CHUNK_BYTES, type Source } from './followed-file.ts';
import type { Outlet, Reader } from './reader.ts';

const WINDOW_BYTES = 8 * 1024 * 1024;
/** The most that one file gets before the next has its turn, and before the thread does anything else. */
const TURN_BYTES = 1024 * 1024;

export const hasUnread = (source: Source, reader: Reader): boolean =>
  source.size > (source.isGzip ? reader.inflatedSize : reader.position);

export interface PumpEvents {
  /** The file has had its turn. */
  rested(source: Source): void;
  failed(path: string, error: unknown): void;
  /** Checks the file afresh, and gives its reader if that may go on. */
  readerOf(source: Source): Reader | undefined;
}

export class Pump {
  readonly #outlet: Outlet;
  readonly #events: PumpEvents;
  readonly #chunk = Buffer.allocUnsafeSlow(CHUNK_BYTES);
  readonly #due = new Set<Source>();
  #inflating: Source | undefined;
  #wakeInflater: (() => void) | undefined;
  #isScheduled = false;
  #isStopped = false;

  constructor(outlet: Outlet, events: PumpEvents) {
    this.#outlet = outlet;
    this.#events = events;
  }

  add(source: Source): void {
    this.#due.add(source);
    this.wake();
  }

  isInflating(source: Source): boolean {
    return source === this.#inflating;
  }

  /** Call it when there may be room again. */
  wake(): void {
    if (this.#isScheduled || (this.#due.size === 0 && !this.#wakeInflater)) return;
    this.#isScheduled = true;
    this.#outlet.context.clock.after(0, () => this.#turn());
  }

  stop(): void {
    this.#isStopped = true;
    this.#wakeInflater?.();
  }

  get #hasRoom(): boolean {
    return this.#outlet.unstored < WINDOW_BYTES;
  }

  #turn(): void {
    this.#isScheduled = false;
    if (this.#isStopped || !this.#hasRoom) return;
    this.#wakeInflater?.();
    this.#wakeInflater = undefined;
    for (const source of this.#due) {
      if (source.isGzip && this.#inflating) continue;
      this.#due.delete(source);
      try {
        const reader = this.#events.readerOf(source);
        if (reader && source.isGzip) void this.#inflate(source, reader);
        else if (reader) this.#read(source, reader);
      } catch (error) {
        this.#events.failed(source.path, error);
      }
      this.#events.rested(source);
      this.wake();
      return;
    }
  }

  #read(source: Source, reader: Reader): void {
    const { retryAt } = reader;
    for (let taken = 0; hasUnread(source, reader); taken += CHUNK_BYTES) {
      if (taken >= TURN_BYTES || !this.#hasRoom) {
        this.#due.add(source);
        return;
      }
      const chunk = source.read(reader.position, Math.min(CHUNK_BYTES, source.size - reader.position), this.#chunk);
      if (chunk.length > 0) reader.write(chunk);
      if (chunk.length === 0 || reader.retryAt !== retryAt) return;
    }
  }

  async #inflate(source: Source, reader: Reader): Promise<void> {
    const { size } = source;
    this.#inflating = source;
    try {
      if (await this.#inflateOnce(source, reader, size, false)) reader.endMember(size);
    } catch (error) {
      // It is still being written, or was cut short. Only a lenient pass gives all of the text that is there.
      const isCut = hasCode(error, 'Z_BUF_ERROR');
      const failed = (cause: unknown): void => {
        reader.inflatedSize = size;
        this.#events.failed(source.path, cause);
      };
      if (isCut) await this.#inflateOnce(source, reader, size, true).catch(failed);
      else failed(error);
    }
    this.#inflating = undefined;
    this.#events.rested(source);
    this.wake();
  }

  /** False when it was interrupted. */
  async #inflateOnce(source: Source, reader: Reader, size: number, mayBeCut: boolean): Promise<boolean> {
    const { retryAt } = reader;
    let at = reader.plainAt;
    for await (const chunk of source.inflate(reader.packedAt, size, mayBeCut)) {
      while (!this.#hasRoom && !this.#isStopped) {
        await new Promise<void>((resolve) => {
          this.#wakeInflater = resolve;
        });
      }
      if (this.#isStopped || reader.retryAt !== retryAt) return false;
      if (at + chunk.length > reader.position) reader.write(chunk.subarray(reader.position - at));
      at += chunk.length;
    }
    if (reader.retryAt !== retryAt) return false;
    reader.inflatedSize = size;
    return true;
  }
}
