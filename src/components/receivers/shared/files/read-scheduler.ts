// Reads the files that have new bytes, in turns. It pauses while too many bytes are read but not yet stored.
import { hasCode } from '../../../../base/errors.ts';
import { CHUNK_BYTES, type FollowedFile } from './followed-file.ts';
import type { FileReader, ReaderContext } from './reader.ts';

const WINDOW_BYTES = 8 * 1024 * 1024;
/** The most bytes read from one file before the next file has its turn, and before the thread does other work. */
const TURN_BYTES = 1024 * 1024;
/** The most memory for long unfinished records, beside the longest one. Past it, no other record is begun. */
const MAX_HELD_BYTES = 8 * 1024 * 1024;

export const hasUnread = (file: FollowedFile, reader: FileReader): boolean =>
  file.size > (file.isGzip ? reader.inflatedSize : reader.position);

export interface ReadSchedulerEvents {
  /** Called after each turn of a file, so that the caller can close it if too many are open. */
  turnEnded(file: FollowedFile): void;
  /** The memory of the file's unfinished record if that is long, or else 0. */
  longRecordBytes(file: FollowedFile): number;
  failed(path: string, error: unknown): void;
  /** Checks the file on disk again, and returns its reader if reading may continue. */
  readerOf(file: FollowedFile): FileReader | undefined;
}

export class ReadScheduler {
  readonly #shared: ReaderContext;
  readonly #events: ReadSchedulerEvents;
  readonly #chunk = Buffer.allocUnsafeSlow(CHUNK_BYTES);
  readonly #ready = new Set<FollowedFile>();
  #inflating: FollowedFile | undefined;
  #wakeInflater: (() => void) | undefined;
  #isScheduled = false;
  #isStopped = false;

  constructor(shared: ReaderContext, events: ReadSchedulerEvents) {
    this.#shared = shared;
    this.#events = events;
  }

  add(file: FollowedFile): void {
    this.#ready.add(file);
    this.wake();
  }

  isInflating(file: FollowedFile): boolean {
    return file === this.#inflating;
  }

  /** Schedules the next turn. Call it when bytes were stored, since the window may have room again. */
  wake(): void {
    if (this.#isScheduled || (this.#ready.size === 0 && !this.#wakeInflater)) return;
    this.#isScheduled = true;
    this.#shared.context.clock.after(0, () => this.#turn());
  }

  stop(): void {
    this.#isStopped = true;
    this.#wakeInflater?.();
  }

  get hasRoom(): boolean {
    return this.#shared.unstored < WINDOW_BYTES;
  }

  /** Whether long unfinished records take so much memory that files must wait for them to end. */
  get isCrowded(): boolean {
    let [sum, longest] = [0, 0];
    for (const { heldBytes } of this.#shared.holdingLong) {
      sum += heldBytes;
      longest = Math.max(longest, heldBytes);
    }
    return sum - longest > MAX_HELD_BYTES;
  }

  /** The file with the longest unfinished record, as a list of one or none. */
  #longestReady(): FollowedFile[] {
    const { longRecordBytes } = this.#events;
    const holding = [...this.#ready].filter((file) => longRecordBytes(file) > 0);
    return holding.sort((a, b) => longRecordBytes(b) - longRecordBytes(a)).slice(0, 1);
  }

  #turn(): void {
    this.#isScheduled = false;
    if (this.#isStopped || !this.hasRoom) return;
    this.#wakeInflater?.();
    this.#wakeInflater = undefined;
    for (const file of this.isCrowded ? this.#longestReady() : this.#ready) {
      if (file.isGzip && this.#inflating) continue;
      this.#ready.delete(file);
      try {
        const reader = this.#events.readerOf(file);
        if (reader && file.isGzip) void this.#inflate(file, reader);
        else if (reader) this.#read(file, reader);
      } catch (error) {
        this.#events.failed(file.path, error);
      }
      this.#events.turnEnded(file);
      this.wake();
      return;
    }
  }

  #read(file: FollowedFile, reader: FileReader): void {
    const { retryAt } = reader;
    for (let taken = 0; hasUnread(file, reader); taken += CHUNK_BYTES) {
      if (taken >= TURN_BYTES || !this.hasRoom) {
        this.#ready.add(file);
        return;
      }
      const chunk = file.read(reader.position, Math.min(CHUNK_BYTES, file.size - reader.position), this.#chunk);
      if (chunk.length > 0) reader.write(chunk);
      if (chunk.length === 0 || reader.retryAt !== retryAt) return;
    }
  }

  async #inflate(file: FollowedFile, reader: FileReader): Promise<void> {
    const { size } = file;
    this.#inflating = file;
    try {
      if (await this.#inflateOnce(file, reader, size, false)) reader.endMember(size);
    } catch (error) {
      // The gzip file is still being written, or was cut short. Only a second pass that allows an unfinished member
      // gives all of the text that is there.
      const isCut = hasCode(error, 'Z_BUF_ERROR');
      const failed = (cause: unknown): void => {
        reader.inflatedSize = size;
        this.#events.failed(file.path, cause);
      };
      if (isCut) await this.#inflateOnce(file, reader, size, true).catch(failed);
      else failed(error);
    }
    this.#inflating = undefined;
    this.#events.turnEnded(file);
    this.wake();
  }

  /** Returns false if the receiver stopped or a batch was refused before the end. */
  async #inflateOnce(file: FollowedFile, reader: FileReader, size: number, mayBeCut: boolean): Promise<boolean> {
    const { retryAt } = reader;
    let at = reader.plainAt;
    for await (const chunk of file.inflate(reader.packedAt, size, mayBeCut)) {
      do {
        while (!this.hasRoom && !this.#isStopped) {
          await new Promise<void>((resolve) => {
            this.#wakeInflater = resolve;
          });
        }
        if (this.#isStopped || reader.retryAt !== retryAt) return false;
        if (at + chunk.length > reader.position) reader.write(chunk.subarray(reader.position - at));
      } while (at + chunk.length > reader.position);
      at += chunk.length;
    }
    if (reader.retryAt !== retryAt) return false;
    reader.inflatedSize = size;
    return true;
  }
}
