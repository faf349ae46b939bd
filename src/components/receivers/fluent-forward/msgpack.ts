// Steps through MessagePack without making values. A general decoder cannot serve here: Fluentd sends packed entries
// as a string that is not text, 1.0 must stay a double, and a message must be measured before all of it has come.
export class MsgpackError extends Error {}

export type Kind = 'nil' | 'bool' | 'uint' | 'int' | 'float' | 'str' | 'bin' | 'ext' | 'array' | 'map';

/** For 0xc0 to 0xdf: the kind, the bytes of its length, and the bytes that it has besides. */
const FORMS: readonly (readonly [Kind, number, number] | undefined)[] = [
  ['nil', 0, 0],
  undefined,
  ...[0, 0].map(() => ['bool', 0, 0] as const),
  ...[1, 2, 4].map((size) => ['bin', size, 0] as const),
  ...[1, 2, 4].map((size) => ['ext', size, 1] as const),
  ...[4, 8].map((size) => ['float', 0, size] as const),
  ...[1, 2, 4, 8].map((size) => ['uint', 0, size] as const),
  ...[1, 2, 4, 8].map((size) => ['int', 0, size] as const),
  ...[1, 2, 4, 8, 16].map((size) => ['ext', 0, size + 1] as const),
  ...[1, 2, 4].map((size) => ['str', size, 0] as const),
  ...[2, 4].map((size) => ['array', size, 0] as const),
  ...[2, 4].map((size) => ['map', size, 0] as const),
];

export class MsgpackReader {
  bytes: Buffer;
  kind: Kind = 'nil';
  /**
   * The current token starts at `start`, and its payload lies from `from` to `at`. An extension's payload opens with
   * its type.
   */
  start = 0;
  from = 0;
  at: number;
  /** How many values are inside the current token. A map has two for each pair. */
  count = 0;

  constructor(bytes: Buffer, at = 0) {
    this.bytes = bytes;
    this.at = at;
  }

  /**
   * Moves to the next token, or returns false if its header is incomplete. The token's payload may still reach past the
   * end of the bytes.
   */
  tryNext(): boolean {
    const { bytes, at } = this;
    if (at >= bytes.length) return false;
    const first = bytes[at];
    if (first < 0x80 || first >= 0xe0) return this.#set('int', at, 1);
    if (first < 0xa0) return this.#set(first < 0x90 ? 'map' : 'array', at + 1, first & 0x0f);
    if (first < 0xc0) return this.#set('str', at + 1, first & 0x1f);
    const form = FORMS[first - 0xc0];
    if (!form) throw new MsgpackError('it has the byte 0xc1, which MessagePack never uses');
    const from = at + 1 + form[1];
    return from <= bytes.length && this.#set(form[0], from, form[2] + (form[1] && bytes.readUIntBE(at + 1, form[1])));
  }

  next(): Kind {
    if (!this.tryNext() || this.at > this.bytes.length) throw new MsgpackError('its MessagePack is cut short');
    return this.kind;
  }

  /** Skips all values inside the current token. */
  skip(): void {
    for (let left = this.count; left > 0; left--) {
      this.next();
      left += this.count;
    }
  }

  /** The value of a uint, an int or a float. It is exact up to 2^53. */
  get number(): number {
    const { bytes, from, kind } = this;
    const size = this.at - from;
    if (kind === 'float') return size === 4 ? bytes.readFloatBE(from) : bytes.readDoubleBE(from);
    if (size === 8) return Number(this.integer);
    return kind === 'int' ? bytes.readIntBE(from, size) : bytes.readUIntBE(from, size);
  }

  get integer(): bigint {
    if (this.at - this.from < 8) return BigInt(this.number);
    return this.kind === 'int' ? this.bytes.readBigInt64BE(this.from) : this.bytes.readBigUInt64BE(this.from);
  }

  get payload(): Buffer {
    return this.bytes.subarray(this.from, this.at);
  }

  #set(kind: Kind, from: number, length: number): true {
    this.start = this.at;
    this.kind = kind;
    this.from = from;
    this.count = kind === 'map' ? 2 * length : kind === 'array' ? length : 0;
    this.at = kind === 'map' || kind === 'array' ? from : from + length;
    return true;
  }
}
