// Values to and from JSON text, plain JavaScript data and the text that the Collector makes of them.
import { toInt } from './scan.ts';
import { isList, MAX_VALUE_DEPTH, type Value, ValueMap } from './value.ts';

const NUMBER = /-?(?:0|[1-9]\d*)(\.\d+)?([eE][+-]?\d+)?/y;

/** Which whole numbers are read as ints: all that fit 64 bits, none, or only those that a double would round. */
type Ints = boolean | 'large';

class JsonReader {
  readonly #text: string;
  readonly #keepsInts: Ints;
  #at = 0;

  constructor(text: string, keepsInts: Ints) {
    this.#text = text;
    this.#keepsInts = keepsInts;
  }

  whole(): Value {
    const value = this.#value(1);
    if (this.#peek() !== -1) this.#fail('the end');
    return value;
  }

  #fail(expected: string): never {
    throw new SyntaxError(`invalid JSON: expected ${expected} at character ${this.#at + 1}`);
  }

  /** The next character that is not white space, or -1. */
  #peek(): number {
    for (const text = this.#text; this.#at < text.length; this.#at++) {
      const code = text.charCodeAt(this.#at);
      if (code > 0x20 || (code !== 0x20 && code !== 0x0a && code !== 0x0d && code !== 0x09)) return code;
    }
    return -1;
  }

  #takes(code: number): boolean {
    if (this.#peek() !== code) return false;
    this.#at++;
    return true;
  }

  #value(depth: number): Value {
    const code = this.#peek();
    if (code === 0x22) return this.#string();
    if (code === 0x7b || code === 0x5b) {
      if (depth > MAX_VALUE_DEPTH) throw new SyntaxError(`the JSON is nested more than ${MAX_VALUE_DEPTH} deep`);
      this.#at++;
      return code === 0x7b ? this.#map(depth) : this.#list(depth);
    }
    if (code === 0x74) return this.#word('true', true);
    if (code === 0x66) return this.#word('false', false);
    return code === 0x6e ? this.#word('null', null) : this.#number();
  }

  #word(word: string, value: Value): Value {
    if (!this.#text.startsWith(word, this.#at)) this.#fail('a value');
    this.#at += word.length;
    return value;
  }

  #map(depth: number): ValueMap {
    const map = new ValueMap();
    if (this.#takes(0x7d)) return map;
    do {
      if (this.#peek() !== 0x22) this.#fail('a key');
      const key = this.#string();
      if (!this.#takes(0x3a)) this.#fail('a colon');
      map.set(key, this.#value(depth + 1));
    } while (this.#takes(0x2c));
    if (!this.#takes(0x7d)) this.#fail('a comma or }');
    return map;
  }

  #list(depth: number): Value[] {
    const list: Value[] = [];
    if (this.#takes(0x5d)) return list;
    do list.push(this.#value(depth + 1));
    while (this.#takes(0x2c));
    if (!this.#takes(0x5d)) this.#fail('a comma or ]');
    return list;
  }

  #string(): string {
    const text = this.#text;
    const start = this.#at;
    let isPlain = true;
    for (let at = start + 1; at < text.length; at++) {
      const code = text.charCodeAt(at);
      if (code === 0x22) {
        const value = isPlain ? text.slice(start + 1, at) : this.#unescape(text.slice(start, at + 1));
        this.#at = at + 1;
        return value;
      }
      if (code === 0x5c) at++;
      if (code === 0x5c || code < 0x20) isPlain = false;
    }
    return this.#fail('a string that ends');
  }

  #unescape(quoted: string): string {
    try {
      return JSON.parse(quoted);
    } catch {
      return this.#fail('a string with valid escapes and no control characters');
    }
  }

  #number(): Value {
    const text = this.#text;
    const start = this.#at;
    let at = start;
    let small = 0;
    let code = text.charCodeAt(at);
    for (; code >= 0x30 && code <= 0x39; code = ++at < text.length ? text.charCodeAt(at) : 0)
      small = small * 10 + code - 0x30;
    const digits = at - start;
    const isWhole = code !== 0x2e && (code | 0x20) !== 0x65;
    if (isWhole && (digits === 1 || (digits > 1 && digits < 16 && text.charCodeAt(start) !== 0x30))) {
      this.#at = at;
      return this.#keepsInts === true ? toInt(small) : small;
    }
    NUMBER.lastIndex = start;
    const [number, fraction, exponent] = NUMBER.exec(text) ?? this.#fail('a value');
    if (!Number.isFinite(Number(number))) this.#fail('a number in the range of a double');
    this.#at += number.length;
    if (!this.#keepsInts || fraction || exponent) return Number(number);
    const int = BigInt(number);
    const isDouble = this.#keepsInts === 'large' && Number.isSafeInteger(Number(number));
    return !isDouble && BigInt.asIntN(64, int) === int ? int : Number(number);
  }
}

/** Throws a SyntaxError. */
export const parseJson = (text: string, keepsInts: Ints = true): Value => new JsonReader(text, keepsInts).whole();

const base64 = (bytes: Uint8Array): string =>
  Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length).toString('base64');

const doubleText = (value: number): string => (Object.is(value, -0) ? '-0' : String(value));

/** Bytes become base64, and doubles that JSON lacks become strings. */
export function toJson(value: Value, sortsKeys = false): string {
  if (typeof value === 'string') return JSON.stringify(value);
  if (typeof value === 'number') return Number.isFinite(value) ? doubleText(value) : `"${value}"`;
  if (typeof value !== 'object' || value === null) return String(value);
  if (isList(value)) return `[${value.map((item) => toJson(item, sortsKeys)).join(',')}]`;
  if (value instanceof Uint8Array) return `"${base64(value)}"`;
  const entries = value.entries();
  if (sortsKeys) entries.sort(([a], [b]) => (a < b ? -1 : a > b ? 1 : 0));
  return `{${entries.map(([key, item]) => `${JSON.stringify(key)}:${toJson(item, sortsKeys)}`).join(',')}}`;
}

/** As the Collector's `AsString`: empty is '', bytes are base64, and lists and maps are JSON with sorted keys. */
export function asString(value: Value | undefined): string {
  if (typeof value === 'string') return value;
  if (value === null || value === undefined) return '';
  if (typeof value === 'number') return doubleText(value);
  if (typeof value !== 'object') return String(value);
  return value instanceof Uint8Array ? base64(value) : toJson(value, true);
}

/** From data such as a config's. A whole number becomes an int. */
export function fromPlain(data: unknown): Value {
  if (data === undefined || data === null) return null;
  if (typeof data === 'number') return Number.isSafeInteger(data) ? toInt(data) : data;
  if (typeof data !== 'object' || data instanceof Uint8Array || data instanceof ValueMap) return data as Value;
  if (Array.isArray(data)) return data.map(fromPlain);
  const entries = data instanceof Map ? [...data] : Object.entries(data);
  return ValueMap.of(entries.map(([key, item]) => [String(key), fromPlain(item)]));
}
