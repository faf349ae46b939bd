// OTLP/JSON straight to protobuf bytes, with no object in between. It follows protobuf's JSON mapping and OTLP's
// changes to it (IDs are hex), and is lenient where the meaning is plain: snake_case keys and enums by name.

import { BoundedWriter } from '../build/bounded-writer.ts';
import { STEP_BYTES, type Steps } from '../build/steps.ts';
import { type FieldType, MESSAGES, type MessageType, REQUEST_TYPE } from '../schema.ts';
import type { Signal } from '../signal.ts';
import { LENGTH, tagOf } from '../wire.ts';
import type { Writer } from '../writer.ts';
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

/** The types that hold items. A large request is paused only inside these, so a single item is always one step. */
const HOLDS_ITEMS = Object.values(MESSAGES).map(function holdsItems(type: MessageType): boolean {
  const isValue = type === MESSAGES.AnyValue;
  return !isValue && type.fields.some(({ message }) => message && (message.isItem || holdsItems(message)));
});

const shared = new BoundedWriter();

class RequestReader {
  readonly unknownNames = new Set<string>();
  readonly #json: JsonScanner;
  readonly #out: Writer;
  #pauseAt = STEP_BYTES;

  constructor(bytes: Buffer, out: Writer) {
    this.#json = new JsonScanner(bytes);
    this.#out = out;
    const mistake = MISTAKES.get((bytes[0] << 8) | bytes[1]);
    if (mistake && bytes.length > 1) this.#json.fail(mistake);
  }

  take(): FromJson {
    this.#json.expectEnd();
    return { bytes: this.#out.take(), unknownNames: this.unknownNames };
  }

  message(type: MessageType, depth: number): void {
    if (!this.#enterMessage(type, depth)) return;
    do this.#member(this.#key(type), depth);
    while (this.#json.more(CLOSE_OBJECT));
  }

  /** As `message`, but it pauses now and then between the items. */
  *messageInSteps(type: MessageType, depth: number): Steps {
    const json = this.#json;
    for (let more = this.#enterMessage(type, depth); more; more = json.more(CLOSE_OBJECT)) {
      const field = this.#key(type);
      const inner = field?.message;
      if (!inner || !(inner.isItem || HOLDS_ITEMS[inner.index])) {
        this.#member(field, depth);
        continue;
      }
      json.expect(COLON);
      if (json.peek() === NULL_START) json.literal();
      else yield* this.#childrenInSteps(field, inner, depth);
    }
  }

  *#childrenInSteps(field: FieldType, type: MessageType, depth: number): Steps {
    const json = this.#json;
    if (field.repeated && !this.#enterList(field)) return;
    do {
      const mark = this.#out.open(field.number);
      if (type.isItem) this.message(type, depth + 1);
      else yield* this.messageInSteps(type, depth + 1);
      this.#out.close(mark);
      if (json.at < this.#pauseAt) continue;
      this.#pauseAt = json.at + STEP_BYTES;
      yield;
    } while (field.repeated && json.more(CLOSE_LIST));
  }

  #enterMessage(type: MessageType, depth: number): boolean {
    const json = this.#json;
    if (depth > MAX_JSON_DEPTH) json.fail(`objects are nested more than ${MAX_JSON_DEPTH} deep`);
    if (json.peek() !== OPEN_OBJECT) json.fail(`expected an object for ${type.name}`);
    return json.enter(OPEN_OBJECT);
  }

  #enterList(field: FieldType): boolean {
    if (this.#json.peek() !== OPEN_LIST) this.#json.fail(`expected a list for ${field.name}`);
    return this.#json.enter(OPEN_LIST);
  }

  /** Reads what follows a key. */
  #member(field: FieldType | undefined, depth: number): void {
    const json = this.#json;
    json.expect(COLON);
    if (!field) json.skipValue(MAX_JSON_DEPTH - depth);
    else if (json.peek() === NULL_START) json.literal();
    else if (field.repeated) this.#list(field, depth);
    else this.#value(field, depth);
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
    const name = json.shortString();
    const escaped = type.fields.find((field) => field.name === name);
    if (!escaped && this.unknownNames.size < MAX_UNKNOWN_NAMES) this.unknownNames.add(name.slice(0, 64));
    return escaped;
  }

  #list(field: FieldType, depth: number): void {
    const json = this.#json;
    const out = this.#out;
    if (!this.#enterList(field)) return;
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
    const out = this.#out;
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
  const reader = new RequestReader(json, shared);
  try {
    reader.message(REQUEST_TYPE[signal], 1);
    return reader.take();
  } finally {
    shared.reset();
  }
}

/** `fromJson`, in steps. It charges all that it writes to `out`. */
export function* fromJsonInSteps(signal: Signal, json: Buffer, out: BoundedWriter): Steps<FromJson> {
  const reader = new RequestReader(json, out);
  yield* reader.messageInSteps(REQUEST_TYPE[signal], 1);
  out.chargeWritten();
  return reader.take();
}
