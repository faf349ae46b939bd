// OTLP/JSON straight to protobuf bytes, with no object in between. It follows protobuf's JSON mapping and OTLP's
// changes to it (IDs are hex), and is lenient where the meaning is plain: snake_case keys and enums by name.

import { type FieldType, MESSAGES, type MessageType, REQUEST_TYPE } from '../schema.ts';
import type { Signal } from '../signal.ts';
import { LENGTH, tagOf } from '../wire.ts';
import { Writer } from '../writer.ts';
import { writeScalar } from './scalars.ts';
import { JsonScanner } from './scanner.ts';
import { CLOSE_LIST, CLOSE_OBJECT, COLON, NULL_START, OPEN_LIST, OPEN_OBJECT } from './tokens.ts';

/**
 * This limit is far above validation's, so that validation can usually reject a too deep record alone, and keep the
 * rest.
 */
const MAX_JSON_DEPTH = 500;
const MAX_UNKNOWN_NAMES = 8;

interface Spelling {
  readonly name: Buffer;
  readonly field: FieldType;
}

// For each message, the spellings of its fields by their first letter.
const SPELLINGS: (Spelling[] | undefined)[][] = Object.values(MESSAGES).map((type) => {
  const byLetter = new Array<Spelling[] | undefined>(256).fill(undefined);
  const snake = (name: string): string => name.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`);
  for (const spell of [String, snake]) {
    for (const field of type.fields) {
      const name = Buffer.from(`${spell(field.name)}"`);
      const known = byLetter[name[0]] ?? [];
      if (!known.some((other) => other.name.equals(name))) byLetter[name[0]] = [...known, { name, field }];
    }
  }
  return byLetter;
});

const out = new Writer();

class RequestReader {
  readonly unknownNames = new Set<string>();
  readonly #json: JsonScanner;

  constructor(json: JsonScanner) {
    this.#json = json;
  }

  message(type: MessageType, depth: number): void {
    const json = this.#json;
    if (depth > MAX_JSON_DEPTH) json.fail(`objects are nested more than ${MAX_JSON_DEPTH} deep`);
    if (json.peek() !== OPEN_OBJECT) json.fail(`expected an object for ${type.name}`);
    if (!json.enter(OPEN_OBJECT)) return;
    do {
      const field = this.#key(type);
      json.expect(COLON);
      if (!field) json.skipValue(MAX_JSON_DEPTH - depth);
      else if (json.peek() === NULL_START) json.literal();
      else if (field.repeated) this.#list(field, depth);
      else this.#value(field, depth);
    } while (json.more(CLOSE_OBJECT));
  }

  /**
   * Reads a key, and returns its field if OTLP has one. A key without escapes is matched as bytes, with no string made.
   */
  #key(type: MessageType): FieldType | undefined {
    const json = this.#json;
    json.expectKey();
    const { bytes } = json;
    const from = json.at + 1;
    const spellings = SPELLINGS[type.index][bytes[from]];
    for (let s = 0; spellings && s < spellings.length; s++) {
      const { name, field } = spellings[s];
      let i = 1;
      while (i < name.length && bytes[from + i] === name[i]) i++;
      if (i === name.length) {
        json.at = from + i;
        return field;
      }
    }
    const name = json.string();
    const escaped = type.fields.find((field) => field.name === name);
    if (!escaped && this.unknownNames.size < MAX_UNKNOWN_NAMES) this.unknownNames.add(name.slice(0, 64));
    return escaped;
  }

  #list(field: FieldType, depth: number): void {
    const json = this.#json;
    if (json.peek() !== OPEN_LIST) json.fail(`expected a list for ${field.name}`);
    if (!json.enter(OPEN_LIST)) return;
    if (field.wire === LENGTH) {
      do this.#value(field, depth);
      while (json.more(CLOSE_LIST));
    } else {
      const packed = out.open(field.number);
      do writeScalar(json, field, out);
      while (json.more(CLOSE_LIST));
      out.close(packed);
    }
  }

  #value(field: FieldType, depth: number): void {
    if (field.wire !== LENGTH) {
      out.varint(tagOf(field.number, field.wire));
      writeScalar(this.#json, field, out);
      return;
    }
    const mark = out.open(field.number);
    if (field.message) this.message(field.message, depth + 1);
    else writeScalar(this.#json, field, out);
    out.close(mark);
  }
}

export interface FromJson {
  /** The request as protobuf. The caller must still validate it. */
  readonly bytes: Buffer;
  /** The first few keys that are not OTLP's. The specification has receivers ignore them. */
  readonly unknownNames: ReadonlySet<string>;
}

/** Common mistakes of senders, by the first two bytes of the body. No JSON in UTF-8 starts with these bytes. */
const MISTAKES = new Map([
  [0x1f8b, 'it is gzip, so it needs the header Content-Encoding: gzip'],
  ...[0xfffe, 0xfeff, 0x7b00, 0x007b].map((start) => [start, 'it is UTF-16, and JSON must be UTF-8'] as const),
]);

/** Throws a JsonError that says what is wrong and where. */
export function fromJson(signal: Signal, json: Buffer): FromJson {
  const scanner = new JsonScanner(json);
  const reader = new RequestReader(scanner);
  const mistake = MISTAKES.get((json[0] << 8) | json[1]);
  if (mistake && json.length > 1) scanner.fail(mistake);
  out.reset();
  reader.message(REQUEST_TYPE[signal], 1);
  scanner.expectEnd();
  return { bytes: out.take(), unknownNames: reader.unknownNames };
}
