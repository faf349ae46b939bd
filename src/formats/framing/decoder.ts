// The one decoder of byte streams, for connections, files and objects: chunks in, records out, and an offset to resume
// at.
import { isUtf8 } from 'node:buffer';
import { freeNow } from '../../otlp/lease.ts';
import { type Charset, charsetByBom, isNop } from '../text/charsets.ts';
import { wholeCharactersEnd } from '../text/utf8.ts';
import { Framer, type FrameSink, type Framing, PARTIAL, REPAIRED, type RecordSink, UNENDED } from './framer.ts';
import { Multiline, type MultilineRule, type MultilineSink } from './multiline.ts';

export interface Splitting {
  readonly framing: Framing;
  readonly encoding: Charset;
  readonly multiline?: MultilineRule;
}

/** Lets a decoder continue from an earlier decoder's `offset`. `head` is the first bytes of the stream. */
export interface Resumption {
  readonly offset: number;
  readonly head: Buffer;
}

const EMPTY = Buffer.alloc(0);
/** A short unfinished frame is joined to the next chunk in this buffer, which saves an allocation for each chunk. */
const joined = Buffer.allocUnsafeSlow(512 * 1024);
const SHORT_REST_BYTES = 16 * 1024;

export class Decoder implements FrameSink, MultilineSink {
  /** Where to resume once every record given to the sink is stored. It is current within the sink's `add`. */
  offset: number;
  /** During the sink's `add`: the offset of the line in which the record begins. */
  recordOffset = 0;
  readonly #multiline: Multiline | undefined;
  /** The flags for the next record that `multiline` gives, so that the sink counts a repair. */
  #flags = 0;
  /** The end of the last frame. */
  #framedTo: number;
  readonly #splitting: Splitting;
  readonly #sink: RecordSink;
  #encoding: Charset;
  #framer: Framer | undefined;
  /** The unfinished frame, and its offset in the stream. */
  #rest: Buffer = EMPTY;
  #restBytes = 0;
  #restOffset: number;

  constructor(splitting: Splitting, sink: RecordSink, resumption?: Resumption) {
    this.#splitting = splitting;
    this.#sink = sink;
    this.#encoding = splitting.encoding;
    this.offset = resumption?.offset ?? 0;
    this.#restOffset = this.offset;
    this.#framedTo = this.offset;
    const { multiline, framing } = splitting;
    if (multiline) this.#multiline = new Multiline(multiline, framing.maxBytes, framing.splits, this);
    if (resumption && this.offset > 0) this.#start(resumption.head);
  }

  /** Whether the decoder holds text that `flush` would give to the sink. */
  get isHolding(): boolean {
    return this.#restBytes > 0 || this.#multiline?.heldOffset !== undefined;
  }

  /** The memory that the held text takes. */
  get heldBytes(): number {
    return this.#rest.length + (this.#multiline?.heldBytes ?? 0);
  }

  /** Whether the text that the decoder holds ends in the middle of a line. */
  get isWithinLine(): boolean {
    return !isNop(this.#encoding) && (this.#restBytes > 0 || this.#multiline?.isWithinLine === true);
  }

  /** Decodes the next chunk. The caller may reuse the chunk afterwards. */
  write(chunk: Buffer): void {
    // The first line feed most likely ends the unfinished frame, and then only that much has to be copied.
    const first = this.#restBytes > 0 && chunk.length > SHORT_REST_BYTES ? chunk.indexOf(0x0a) + 1 : 0;
    if (first > 0) this.#write(chunk.subarray(0, first));
    if (first < chunk.length) this.#write(first > 0 ? chunk.subarray(first) : chunk);
  }

  #write(chunk: Buffer): void {
    const size = this.#restBytes + chunk.length;
    if (this.#restBytes === 0) this.#scan(chunk);
    else if (this.#restBytes <= SHORT_REST_BYTES && size <= joined.length) {
      this.#rest.copy(joined, 0, 0, this.#restBytes);
      chunk.copy(joined, this.#restBytes);
      this.#scan(joined.subarray(0, size));
    } else {
      if (size > this.#rest.length) this.#keep(this.#rest.subarray(0, this.#restBytes), Math.ceil(size * 1.25));
      chunk.copy(this.#rest, this.#restBytes);
      this.#scan(this.#rest.subarray(0, size));
    }
  }

  /**
   * Gives the held text to the sink, at the end of the stream or after a silence. Unless `isWhole`, an unfinished line
   * is flagged as partial.
   */
  flush(isWhole: boolean): void {
    const flags = isWhole || !this.isWithinLine ? 0 : PARTIAL;
    this.#scan(this.#rest.subarray(0, this.#restBytes), flags);
    if (!this.#multiline) return;
    this.#multiline.flush(this.#restOffset, flags);
    this.offset = this.#restOffset;
  }

  /** Looks for `multiline` matches in the unfinished line, for senders that end their records with no line feed. */
  searchRest(): void {
    const rest = this.#rest.subarray(0, this.#restBytes);
    const { units } = this.#encoding;
    if (!this.#multiline || this.#splitting.framing.counting !== 'off') return;
    // The search waits if the unfinished line ends in the middle of a character.
    if (
      units === 'utf8'
        ? wholeCharactersEnd(rest, 0, rest.length) < rest.length
        : units === 'bytes'
          ? rest[rest.length - 1] >= 0x80
          : rest.length % 2 === 1
    )
      return;
    this.#scan(rest, 0);
    this.#multiline.search(this.#restOffset, true);
  }

  record(text: Buffer, offset: number, next: number, flags: number): void {
    this.recordOffset = offset;
    this.offset = next;
    this.#sink.add(text, 0, text.length, flags | this.#flags);
    this.#flags = 0;
  }

  /**
   * Removes and returns the held bytes, so that another decoder can continue the stream. Returns undefined if the other
   * decoder would need more state than those bytes.
   */
  takeRest(): Buffer | undefined {
    if (this.#framer?.isDropping || this.#encoding !== this.#splitting.encoding) return undefined;
    // Lines that `multiline` holds are decoded already.
    if (this.#encoding.decode && this.#multiline?.heldOffset !== undefined) return undefined;
    const rest = Buffer.concat([
      Buffer.from(this.#multiline?.takeHeld() ?? ''),
      this.#rest.subarray(0, this.#restBytes),
    ]);
    this.#keep(EMPTY, 0);
    return rest;
  }

  run(bytes: Buffer, at: number): number {
    const { delimiter, maxBytes, maxCountedBytes } = this.#splitting.framing;
    if (
      !this.#sink.addRun ||
      this.#multiline ||
      this.#encoding.decode ||
      (delimiter !== 'lf' && delimiter !== 'lf_or_nul')
    )
      return at;
    return this.#sink.addRun(bytes, at, Math.min(maxBytes, maxCountedBytes));
  }

  frame(bytes: Buffer, from: number, to: number, next: number, flags: number): void {
    const { decode } = this.#encoding;
    if (this.#multiline) {
      const offset = this.#framedTo;
      const text = decode ? decode(bytes.subarray(from, to)) : bytes.toString('utf8', from, to);
      const line = offset === 0 && text[0] === '\ufeff' ? text.slice(1) : text;
      if (!decode && text.includes('\ufffd') && !isUtf8(bytes.subarray(from, to))) this.#flags = REPAIRED;
      this.#framedTo = this.#restOffset + next;
      this.#multiline.push(flags & UNENDED ? line : `${line}\n`, offset, this.#framedTo);
      return;
    }
    this.recordOffset = this.offset;
    this.offset = this.#restOffset + next;
    if (decode) {
      const text = Buffer.from(decode(bytes.subarray(from, to)));
      this.#add(text, 0, text.length, flags);
    } else this.#add(bytes, from, to, flags);
  }

  #add(bytes: Buffer, from: number, to: number, flags: number): void {
    const endsInCr = to > from && bytes[to - 1] === 0x0d && this.#splitting.framing.delimiter !== 'none';
    this.#sink.add(bytes, from, endsInCr ? to - 1 : to, flags);
  }

  #start(head: Buffer): Framer {
    this.#encoding = charsetByBom(this.#encoding, head);
    const { framing, multiline } = this.#splitting;
    // With a pattern, a long line may hold many records, so none of it is dropped before the search.
    this.#framer = new Framer(multiline ? { ...framing, splits: true } : framing, this.#encoding.units);
    return this.#framer;
  }

  #scan(bytes: Buffer, finalFlags?: number): void {
    if (bytes.length === 0) return;
    const mayBeBom = !this.#framer && bytes.length === 1 && bytes[0] >= 0xfe && finalFlags === undefined;
    const framer = mayBeBom ? undefined : (this.#framer ?? this.#start(bytes));
    const used = framer?.scan(bytes, this, finalFlags) ?? 0;
    this.#restOffset += used;
    if (!framer?.isDropping) this.offset = this.#multiline?.heldOffset ?? this.#restOffset;
    if (used === 0 && bytes.buffer === this.#rest.buffer) this.#restBytes = bytes.length;
    else this.#keep(bytes.subarray(used), bytes.length - used);
  }

  /**
   * Copies the unfinished frame. A slice would keep its whole chunk in memory for as long as the connection is idle.
   */
  #keep(rest: Buffer, capacity: number): void {
    const outgrown = this.#rest;
    this.#rest = capacity === 0 ? EMPTY : Buffer.allocUnsafeSlow(capacity);
    this.#restBytes = rest.copy(this.#rest);
    freeNow(outgrown);
  }
}
