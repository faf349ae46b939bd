// OTLP/JSON straight to protobuf bytes, with no object in between. It follows protobuf's JSON mapping and OTLP's
// changes to it (IDs are hex), and is lenient where the meaning is plain: snake_case keys and enums by name.

import { type FieldType, MESSAGES, type MessageType, REQUEST_TYPE } from '../schema.ts';
import type { Signal } from '../signal.ts';
import { LENGTH, tagOf } from '../wire.ts';
import { Writer } from '../writer.ts';
import { writeScalar } from './scalars.ts';
import { JsonScanner } from './scanner.ts';

/** Far above what validation takes, so that a record nested too deep is usually rejected alone. */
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

class RequestReader extends JsonScanner {
  readonly unknownNames = new Set<string>();

  message(type: MessageType, depth: number): void {
    if (depth > MAX_JSON_DEPTH) this.fail(`objects are nested more than ${MAX_JSON_DEPTH} deep`);
    if (!this.take(0x7b)) this.fail(`expected an object for ${type.name}`);
    if (this.take(0x7d)) return;
    do {
      const field = this.#key(type);
      this.expect(0x3a);
      if (!field) this.skipValue(MAX_JSON_DEPTH - depth);
      else if (this.peek() === 0x6e) this.word('null');
      else if (field.repeated) this.#list(field, depth);
      else this.#value(field, depth);
    } while (this.take(0x2c));
    this.expect(0x7d);
  }

  #key(type: MessageType): FieldType | undefined {
    if (this.peek() !== 0x22) this.fail('expected a key in quotes');
    const { bytes } = this;
    const from = this.at + 1;
    const spellings = SPELLINGS[type.index][bytes[from]];
    for (let s = 0; spellings && s < spellings.length; s++) {
      const { name, field } = spellings[s];
      let i = 1;
      while (i < name.length && bytes[from + i] === name[i]) i++;
      if (i === name.length) {
        this.at = from + i;
        return field;
      }
    }
    const name = this.string();
    const escaped = type.fields.find((field) => field.name === name);
    if (!escaped && this.unknownNames.size < MAX_UNKNOWN_NAMES) this.unknownNames.add(name.slice(0, 64));
    return escaped;
  }

  #list(field: FieldType, depth: number): void {
    if (!this.take(0x5b)) this.fail(`expected a list for ${field.name}`);
    if (this.take(0x5d)) return;
    if (field.wire === LENGTH) {
      do this.#value(field, depth);
      while (this.take(0x2c));
    } else {
      const packed = out.open(field.number);
      do writeScalar(this, field, out);
      while (this.take(0x2c));
      out.close(packed);
    }
    this.expect(0x5d);
  }

  #value(field: FieldType, depth: number): void {
    if (field.wire !== LENGTH) {
      out.varint(tagOf(field.number, field.wire));
      writeScalar(this, field, out);
      return;
    }
    const mark = out.open(field.number);
    if (field.message) this.message(field.message, depth + 1);
    else writeScalar(this, field, out);
    out.close(mark);
  }
}

export interface FromJson {
  /** Still to be validated. */
  readonly bytes: Buffer;
  /** The first few keys that are not OTLP's. The specification has receivers ignore them. */
  readonly unknownNames: ReadonlySet<string>;
}

/** By a body's first two bytes, which no JSON in UTF-8 can have. */
const MISTAKES = new Map([
  [0x1f8b, 'it is gzip, so it needs the header Content-Encoding: gzip'],
  ...[0xfffe, 0xfeff, 0x7b00, 0x007b].map((start) => [start, 'it is UTF-16, and JSON must be UTF-8'] as const),
]);

/** Throws a JsonError that says what is wrong and where. */
export function fromJson(signal: Signal, json: Buffer): FromJson {
  const reader = new RequestReader(json);
  const mistake = MISTAKES.get((json[0] << 8) | json[1]);
  if (mistake && json.length > 1) reader.fail(mistake);
  out.reset();
  reader.message(REQUEST_TYPE[signal], 1);
  reader.end();
  return { bytes: out.take(), unknownNames: reader.unknownNames };
}
