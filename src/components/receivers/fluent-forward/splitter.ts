// Cuts a stream into whole messages. It looks at each byte once, and keeps an unfinished message in small blocks, so
// that its memory is about the message's size however the message grows.
import { allocate } from '../../../base/addon/large-buffer.ts';
import { freeNow } from '../../../otlp/lease.ts';
import { MsgpackError, MsgpackReader } from './msgpack.ts';

const BLOCK_BYTES = 64 * 1024;
const EMPTY = Buffer.alloc(0);

export class MessageSplitter {
  readonly #maxBytes: number;
  /** The unfinished message is these blocks, less the last one's free space, and then `#header`. */
  #blocks: Buffer[] = [];
  #blockBytes = 0;
  #length = 0;
  /** The start of a token whose header is cut off. */
  #header: Buffer = EMPTY;
  /** What the unfinished message still needs: bytes of its current token, and further tokens. */
  #payloadLeft = 0;
  #tokensLeft = 1;

  constructor(maxBytes: number) {
    this.#maxBytes = maxBytes;
  }

  /** The length of the unfinished message. */
  get length(): number {
    return this.#length + this.#header.length;
  }

  get heldBytes(): number {
    return this.#blockBytes;
  }

  /**
   * Calls `take` up to twice, with one or more whole messages. Their bytes are part of `chunk`, unless `isOwn` gives
   * their memory to the caller. After it has thrown, the splitter cannot be used again.
   */
  write(chunk: Buffer, take: (messages: Buffer, isOwn: boolean) => void): void {
    const bytes = this.#header.length === 0 ? chunk : Buffer.concat([this.#header, chunk]);
    const tokens = new MsgpackReader(bytes, this.#payloadLeft);
    let [first, start] = [0, 0];
    this.#header = EMPTY;
    try {
      while (this.#skipMessage(tokens, start)) {
        if (this.#length > 0) {
          first = tokens.at;
          take(this.takeHeld(bytes.subarray(0, first)), true);
        }
        start = tokens.at;
        this.#tokensLeft = 1;
      }
    } finally {
      if (start > first) take(bytes.subarray(first, start), false);
    }
    this.#payloadLeft = Math.max(0, tokens.at - bytes.length);
    this.#hold(bytes.subarray(start, tokens.at));
    if (tokens.at < bytes.length) this.#header = Buffer.from(bytes.subarray(tokens.at));
  }

  /** Returns the unfinished message and then `rest`, in memory of their own, and frees the blocks. */
  takeHeld(rest: Buffer = this.#header): Buffer {
    const joined = allocate(this.#length + rest.length);
    let at = 0;
    for (const block of this.#blocks) {
      at += block.copy(joined, at, 0, Math.min(block.length, this.#length - at));
      freeNow(block);
    }
    rest.copy(joined, at);
    [this.#blocks, this.#blockBytes, this.#length] = [[], 0, 0];
    return joined;
  }

  free(): void {
    for (const block of this.#blocks) freeNow(block);
    [this.#blocks, this.#blockBytes, this.#length] = [[], 0, 0];
  }

  /** Returns whether the message that begins at `start`, or in the blocks, is whole. */
  #skipMessage(tokens: MsgpackReader, start: number): boolean {
    const from = start - this.#length;
    while (this.#tokensLeft > 0 && tokens.tryNext()) {
      if (tokens.start === from && tokens.kind !== 'array' && tokens.kind !== 'nil')
        throw new MsgpackError('it is not the Forward protocol, whose messages are MessagePack arrays');
      this.#tokensLeft += tokens.count - 1;
    }
    if (tokens.at - from + this.#tokensLeft > this.#maxBytes)
      throw new MsgpackError(`a message is longer than max_message_size, ${this.#maxBytes} bytes`);
    return this.#tokensLeft === 0 && tokens.at <= tokens.bytes.length;
  }

  #hold(bytes: Buffer): void {
    const last = this.#blocks.at(-1);
    const free = this.#blockBytes - this.#length;
    const copied = last && free > 0 ? bytes.copy(last, last.length - free) : 0;
    if (copied < bytes.length) {
      const block = Buffer.allocUnsafeSlow(Math.max(bytes.length - copied, Math.min(this.#length, BLOCK_BYTES)));
      bytes.copy(block, 0, copied);
      this.#blocks.push(block);
      this.#blockBytes += block.length;
    }
    this.#length += bytes.length;
  }
}
