// Saves what a restart needs to know of each file: how to recognise it, and how much of it the queues have stored. The
// field names of `Checkpoint` and `FileBookmark` are a stored format, so they must not change.
import { Packr } from 'msgpackr';
import { messageOf } from '../../../../base/errors.ts';
import type { Context, State } from '../../../../contract/runtime.ts';

/** A position in a file's text. The text of a gzip file is its inflated bytes. */
export interface Checkpoint {
  readonly offset: number;
  /** The number of records before `offset`. */
  readonly records: number;
  /** The last bytes that were read, and where they end. They tell a file that was rewritten from one that grew. */
  readonly tail: Buffer;
  readonly tailEnd: number;
}

export interface FileBookmark {
  /** Device and inode. */
  id: string;
  path: string;
  /** The first bytes of the file's text, which are its fingerprint. */
  head: Buffer;
  stored: Checkpoint;
  /**
   * For a gzip file: the end of the last member that is completely stored. `packedAt` is its offset in the compressed
   * file, and `plainAt` is its offset in the text.
   */
  packedAt: number;
  plainAt: number;
}

export const START: Checkpoint = { offset: 0, records: 0, tail: Buffer.alloc(0), tailEnd: 0 };

const KEY = 'files';
const VERSION = 1;
const packr = new Packr({ useRecords: false });

/** Saves at most one snapshot at a time. A save that fails costs only duplicates after a restart. */
export class BookmarkStore {
  readonly #state: State;
  readonly #context: Context;
  readonly #snapshot: () => FileBookmark[];
  #isChanged = false;
  #saving: Promise<void> | undefined;

  constructor(state: State, context: Context, snapshot: () => FileBookmark[]) {
    this.#state = state;
    this.#context = context;
    this.#snapshot = snapshot;
  }

  /** Returns the saved bookmarks, or undefined on the first run. */
  async load(): Promise<FileBookmark[] | undefined> {
    const bytes = await this.#state.get(KEY);
    if (!bytes) return undefined;
    try {
      const { version, files } = packr.unpack(bytes) as { version: number; files: FileBookmark[] };
      const isWhole = ({ head, stored }: FileBookmark): boolean =>
        Buffer.isBuffer(head) && Buffer.isBuffer(stored.tail) && stored.offset >= 0;
      if (version !== VERSION || !files.every(isWhole)) throw new Error('their format is not known');
      return files;
    } catch (error) {
      this.#context.log.warn('The stored offsets cannot be read, so every file is read from its start', {
        reason: messageOf(error),
      });
      return [];
    }
  }

  changed(): void {
    this.#isChanged = true;
  }

  /** Starts a save if the bookmarks have changed. If a save is running, it only waits for that one. */
  save(): Promise<void> {
    if (this.#saving || !this.#isChanged) return this.#saving ?? Promise.resolve();
    this.#isChanged = false;
    const { status, log } = this.#context;
    this.#saving = this.#state
      .set(KEY, Buffer.from(packr.pack({ version: VERSION, files: this.#snapshot() })))
      .then(
        () => status.clear('offsets'),
        (error: unknown) => {
          this.#isChanged = true;
          status.fault('offsets', `offsets cannot be saved: ${messageOf(error)}`);
          log.error('Offsets cannot be saved, so a restart would read some lines again', { error: messageOf(error) });
        },
      )
      .then(() => {
        this.#saving = undefined;
      });
    return this.#saving;
  }
}
