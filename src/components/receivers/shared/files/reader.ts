// Sends one file's text to the pipeline. The file's bookmark advances in order, and only past stored records.

import type { Counter } from '../../../../base/telemetry/metrics.ts';
import type { ReceiverContext } from '../../../../contract/runtime.ts';
import { Decoder, type Splitting } from '../../../../formats/framing/decoder.ts';
import type { AckHandle } from '../../../../otlp/ack-handle.ts';
import { isRetryable, type Refusal, refusalOf } from '../../../../otlp/refusal.ts';
import type { Value } from '../../../../otlp/view/value.ts';
import { splittingOf } from '../lines.ts';
import type { Checkpoint, FileBookmark } from './bookmarks.ts';
import type { FileConfig } from './config.ts';

export const TAIL_BYTES = 64;
const RETRY_MS = 1000;
/** Text is decoded in steps. One acknowledgement takes no further step once it has this many records or bytes. */
const STEP_BYTES = 32 * 1024;
const MAX_RECORDS = 8192;
const MAX_CHARGED_BYTES = 2 * 1024 * 1024;
/** An unfinished record is long if it takes more memory than this. */
const LONG_RECORD_BYTES = 32 * 1024;

export type FileAttributes = Readonly<Record<string, Value>>;

export interface RecordPosition {
  /** The record's number in its file, from 1. */
  readonly records: number;
  readonly recordOffset: number;
}

/** Makes batches of the records of one file at a time. */
export interface FileSink {
  open(attributes: FileAttributes, path: string, ack: AckHandle): void;
  add(bytes: Buffer, from: number, to: number, flags: number, position: RecordPosition): void;
  flush(): void;
}

/** What all the readers of a receiver share. */
export interface ReaderContext {
  readonly context: ReceiverContext;
  readonly splitting: Splitting;
  readonly sink: FileSink;
  /** The sink's count of texts with invalid UTF-8. */
  readonly repaired: Counter;
  /** The memory of the records that are read but not yet stored. */
  unstored: number;
  /** The readers that hold a long unfinished record. */
  readonly holdingLong: Set<FileReader>;
  settled(): void;
}

export const fileSplitting = (config: FileConfig): Splitting =>
  splittingOf(config, config.max_log_size, { splits: config.max_log_size_behavior === 'split' });

interface PendingChunk {
  readonly checkpoint: Checkpoint;
  isStored: boolean;
}

export class FileReader implements RecordPosition {
  readonly bookmark: FileBookmark;
  attributes: FileAttributes = {};
  /** How far the file's text has been read. `tail` holds the last bytes read, which end at `tailEnd`. */
  position = 0;
  tail: Buffer = Buffer.alloc(0);
  tailEnd = 0;
  records = 0;
  /** In a gzip file: the end of the last whole member that was read, in the file and in its text. */
  packedAt = 0;
  plainAt = 0;
  /** The size of a gzip file when it was last read to its end. */
  inflatedSize = 0;
  readAt = 0;
  /** After a batch was refused, the file is not read again before this time. */
  retryAt = 0;
  readonly #shared: ReaderContext;
  #decoder!: Decoder;
  #pending: PendingChunk[] = [];
  #hasInvalidText = false;

  constructor(bookmark: FileBookmark, shared: ReaderContext) {
    this.bookmark = bookmark;
    this.#shared = shared;
    this.rewind();
  }

  get isHolding(): boolean {
    return this.#decoder.isHolding;
  }

  get heldBytes(): number {
    return this.#decoder.heldBytes;
  }

  get isStored(): boolean {
    return this.#pending.length === 0;
  }

  get recordOffset(): number {
    return this.#decoder.recordOffset;
  }

  /** Goes back to the bookmark, and forgets the batches that have not settled yet. */
  rewind(): void {
    const { stored, head, packedAt, plainAt } = this.bookmark;
    const { splitting, sink } = this.#shared;
    const add = (bytes: Buffer, from: number, to: number, flags: number): void => {
      if (to > from) this.records++;
      sink.add(bytes, from, to, flags, this);
    };
    this.#decoder = new Decoder(splitting, { add }, { offset: stored.offset, head });
    this.#shared.holdingLong.delete(this);
    this.#pending = [];
    this.position = stored.offset;
    this.records = stored.records;
    this.tail = stored.tail;
    this.tailEnd = stored.tailEnd;
    this.packedAt = packedAt;
    this.plainAt = plainAt;
    this.inflatedSize = packedAt;
  }

  /** Takes some or all of the text that starts at `position`, and moves that on. The caller may reuse `chunk`. */
  write(chunk: Buffer): void {
    this.readAt = this.#shared.context.clock.now();
    this.#send((ack) => {
      const [maxRecords, leastRoom] = [this.records + MAX_RECORDS, ack.roomBytes - MAX_CHARGED_BYTES];
      let at = 0;
      try {
        while (at < chunk.length && this.records < maxRecords && ack.roomBytes >= leastRoom) {
          const step = chunk.subarray(at, at + STEP_BYTES);
          at += step.length;
          this.#decoder.write(step);
        }
      } finally {
        this.position += at;
        this.tail = Buffer.from(chunk.subarray(Math.max(0, at - TAIL_BYTES), at));
        this.tailEnd = this.position;
      }
    });
  }

  flush(isWhole: boolean): void {
    if (this.isHolding) this.#send(() => this.#decoder.flush(isWhole));
  }

  /** Notes that all of a gzip file up to `size` is read, and ends with a whole member. */
  endMember(size: number): void {
    this.packedAt = size;
    this.plainAt = this.position;
    this.#advance();
  }

  #send(decode: (ack: AckHandle) => void): void {
    const shared = this.#shared;
    const pendingAtSend = this.#pending;
    let pending: PendingChunk;
    let [counted, isFreed] = [0, false];
    const freeRoom = (): void => {
      shared.unstored -= counted;
      [counted, isFreed] = [0, true];
      shared.settled();
    };
    const settled = (refusal: Refusal | undefined): void => {
      if (pendingAtSend === this.#pending) this.#settle(pending, refusal);
      freeRoom();
    };
    // One order for all files, so that a rotated file's last lines go before its successor's first.
    shared.context.withAck({ settled, pressure: 'wait', order: shared, onPartlyStored: freeRoom }, (ack) => {
      const [repaired, { position }, { roomBytes }] = [shared.repaired.value, this, ack];
      try {
        shared.sink.open(this.attributes, this.bookmark.path, ack);
        decode(ack);
        shared.sink.flush();
      } catch (error) {
        ack.fail(refusalOf(error));
      }
      // Short lines take far more memory as records than as text.
      counted = isFreed ? 0 : Math.max(this.position - position, roomBytes - ack.roomBytes || 0);
      shared.unstored += counted;
      if (this.heldBytes > LONG_RECORD_BYTES && this.isHolding) shared.holdingLong.add(this);
      else shared.holdingLong.delete(this);
      if (shared.repaired.value > repaired) this.#warnOfInvalidText();
      const { records, tail, tailEnd } = this;
      pending = { checkpoint: { offset: this.#decoder.offset, records, tail, tailEnd }, isStored: false };
      pendingAtSend.push(pending);
    });
  }

  #warnOfInvalidText(): void {
    if (this.#hasInvalidText) return;
    this.#hasInvalidText = true;
    this.#shared.context.log.warn('A file has bytes that are not UTF-8, which become U+FFFD: set its `encoding`', {
      path: this.bookmark.path,
    });
  }

  #settle(pending: PendingChunk, refusal: Refusal | undefined): void {
    const { log, clock } = this.#shared.context;
    const fields = { path: this.bookmark.path, reason: refusal?.message };
    if (refusal && isRetryable(refusal)) {
      log.warn('Lines could not be stored, and will be read again', fields);
      this.retryAt = clock.now() + RETRY_MS;
      this.rewind();
      return;
    }
    if (refusal) log.error('Lines were refused for good, and are skipped', fields);
    pending.isStored = true;
    this.#advance();
  }

  #advance(): void {
    const { bookmark } = this;
    while (this.#pending[0]?.isStored) bookmark.stored = (this.#pending.shift() as PendingChunk).checkpoint;
    if (bookmark.stored.offset < this.plainAt) return;
    bookmark.packedAt = this.packedAt;
    bookmark.plainAt = this.plainAt;
  }
}
