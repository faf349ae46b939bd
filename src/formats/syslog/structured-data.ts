// Parses RFC 5424's structured data, and tolerates the mistakes that senders often make in it.
//
//   element = "[" id *(SP name "=" DQUOTE value DQUOTE) "]"
import { ValueMap } from '../../otlp/view/value.ts';
import { BACKSLASH, CLOSE, COMMA, EQUALS, NONE, OPEN, QUOTE, SPACE, skipSpaces } from './bytes.ts';

/**
 * An entry is four offsets: the start and end of a name, and then those of its value. An element's ID has NONE for a
 * value.
 */
export const ENTRY = 4;
/** Past this many IDs and parameters, further elements are left in the message. */
const MAX_ENTRIES = 4096;
/** With more entries than this, searching them for repeated names costs more than building maps does. */
const MAX_PLAIN_ENTRIES = 48;

function nameEnd(bytes: Buffer, at: number, end: number): number {
  for (; at < end; at++) {
    const byte = bytes[at];
    if (byte <= SPACE || byte === EQUALS || byte === CLOSE || byte === QUOTE) break;
  }
  return at;
}

/** Where the value starts, after the name that ends at `at`. */
function valueStart(bytes: Buffer, at: number, end: number): number {
  at = skipSpaces(bytes, at, end);
  if (at === end || bytes[at] !== EQUALS) return NONE;
  at = skipSpaces(bytes, at + 1, end);
  return at < end && bytes[at] === QUOTE ? at + 1 : NONE;
}

/** Past a value's closing quote, and the comma that some senders put after it. */
const afterValue = (bytes: Buffer, quote: number, end: number): number =>
  skipSpaces(bytes, quote + 1 < end && bytes[quote + 1] === COMMA ? quote + 2 : quote + 1, end);

/** A quote ends a value only before the element's end or another parameter, since some senders escape nothing. */
function closesValue(bytes: Buffer, quote: number, end: number): boolean {
  const at = afterValue(bytes, quote, end);
  if (at < end && bytes[at] === CLOSE) return true;
  const to = nameEnd(bytes, at, end);
  const next = skipSpaces(bytes, to, end);
  return to > at && next < end && bytes[next] === EQUALS;
}

/** What a sender left unescaped in its values: as in dir="D:\", or in text="say "hi" now". */
type Unescaped = 'nothing' | 'backslashes' | 'quotes';

function isSame(bytes: Buffer, entries: Int32Array, a: number, b: number): boolean {
  const length = entries[a + 1] - entries[a];
  if (length !== entries[b + 1] - entries[b]) return false;
  for (let i = 0; i < length; i++) if (bytes[entries[a] + i] !== bytes[entries[b] + i]) return false;
  return true;
}

/** The structured data of the last message that was read, as offsets into that message. */
export class StructuredData {
  readonly entries = new Int32Array(MAX_ENTRIES * ENTRY);
  /** How many numbers of `entries` are in use. */
  size = 0;
  #hasEscapes = false;

  /** Returns the offset after the last good element, or NONE. */
  read(bytes: Buffer, at: number, end: number): number {
    this.size = 0;
    this.#hasEscapes = false;
    while (at < end && bytes[at] === OPEN) {
      const size = this.size;
      let next = this.#element(bytes, at, end, size, 'nothing');
      if (next === NONE) next = this.#element(bytes, at, end, size, 'backslashes');
      if (next === NONE) next = this.#element(bytes, at, end, size, 'quotes');
      if (next === NONE) {
        this.size = size;
        break;
      }
      at = next;
    }
    return this.size > 0 ? at : NONE;
  }

  /** Whether the entries can be copied as they are: nothing is escaped and nothing repeated. */
  isPlain(bytes: Buffer): boolean {
    const { entries, size } = this;
    if (this.#hasEscapes || size > MAX_PLAIN_ENTRIES * ENTRY) return false;
    let element = 0;
    for (let i = ENTRY; i < size; i += ENTRY) {
      const isId = entries[i + 2] === NONE;
      if (isId) element = i;
      for (let k = isId ? 0 : element + ENTRY; k < i; k += ENTRY)
        if ((entries[k + 2] === NONE) === isId && isSame(bytes, entries, i, k)) return false;
    }
    return true;
  }

  /** A map by ID of maps by name. A name that is repeated has a list of values. */
  values(bytes: Buffer): ValueMap {
    const { entries, size } = this;
    const elements = new ValueMap();
    let parameters = new ValueMap();
    for (let i = 0; i < size; i += ENTRY) {
      const name = bytes.toString('utf8', entries[i], entries[i + 1]);
      if (entries[i + 2] === NONE) {
        parameters = (elements.get(name) as ValueMap | undefined) ?? new ValueMap();
        elements.set(name, parameters);
        continue;
      }
      const value = bytes.toString('utf8', entries[i + 2], entries[i + 3]).replace(/\\(["\\\]])/g, '$1');
      const earlier = parameters.get(name);
      if (Array.isArray(earlier)) earlier.push(value);
      else parameters.set(name, earlier === undefined ? value : [earlier, value]);
    }
    return elements;
  }

  /** Reads one element, and stores its entries after the first `size` numbers. Returns the offset after it, or NONE. */
  #element(bytes: Buffer, open: number, end: number, size: number, unescaped: Unescaped): number {
    this.size = size;
    let from = skipSpaces(bytes, open + 1, end);
    let to = nameEnd(bytes, from, end);
    if (to === from || !this.#add(from, to, NONE, NONE)) return NONE;
    for (from = skipSpaces(bytes, to, end); ; ) {
      if (from < end && bytes[from] === CLOSE) return from + 1;
      to = nameEnd(bytes, from, end);
      const value = to === from ? NONE : valueStart(bytes, to, end);
      if (value === NONE) return NONE;
      let at = value;
      for (; at < end; at++) {
        const byte = bytes[at];
        if (byte === QUOTE && (unescaped !== 'quotes' || closesValue(bytes, at, end))) break;
        if (byte !== BACKSLASH) continue;
        this.#hasEscapes = true;
        if (unescaped !== 'backslashes') at++;
      }
      if (at >= end || !this.#add(from, to, value, at)) return NONE;
      from = afterValue(bytes, at, end);
    }
  }

  #add(from: number, to: number, valueFrom: number, valueTo: number): boolean {
    const { entries, size } = this;
    if (size === entries.length) return false;
    entries[size] = from;
    entries[size + 1] = to;
    entries[size + 2] = valueFrom;
    entries[size + 3] = valueTo;
    this.size = size + ENTRY;
    return true;
  }
}
