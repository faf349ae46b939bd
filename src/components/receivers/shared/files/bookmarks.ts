// What is known of each file between runs: how to recognise it, and how much of it is stored.
import { Packr } from 'msgpackr';
import { messageOf } from '../../../../base/errors.ts';
import type { Context, State } from '../../../../contract/runtime.ts';

/** A place in a file's text, which for a gzip file is its inflated bytes. */
export interface Progress {
  readonly offset: number;
  /** How many records come before it. */
  readonly records: number;
  /** The last bytes that were read, and where they end. They tell a file that was rewritten from one that grew. */
  readonly tail: Buffer;
  readonly tailEnd: number;
}

export interface Bookmark {
  /** Device and inode. */
  id: string;
  path: string;
  /** The start of its text. */
  head: Buffer;
  stored: Progress;
  /** For a gzip file: the end of a member, in the file and in its text, up to which all is stored. */
  packedAt: number;
  plainAt: number;
}

export const START: Progress = { offset: 0, records: 0, tail: Buffer.alloc(0), tailEnd: 0 };

const KEY = 'files';
const VERSION = 1;
const packr = new Packr({ useRecords: false });

/** Saves at most one snapshot at a time. A save that fails costs only duplicates after a restart. */
export class BookmarkStore {
  readonly #state: State;
  readonly #context: Context;
  readonly #snapshot: () => Bookmark[];
  #isChanged = false;
  #saving: Promise<void> | undefined;

  constructor(state: State, context: Context, snapshot: () => Bookmark[]) {
    this.#state = state;
    this.#context = context;
    this.#snapshot = snapshot;
  }

  /** Undefined on the first run. */
  async load(): Promise<Bookmark[] | undefined> {
    const bytes = await this.#state.get(KEY);
    if (!bytes) return undefined;
    try {
      const { version, files } = packr.unpack(bytes) as { version: number; files: Bookmark[] };
      const isWhole = ({ head, stored }: Bookmark): boolean =>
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

  /** Resolves once a save that was due has ended. */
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
