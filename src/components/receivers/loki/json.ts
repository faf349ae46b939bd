// Reads Loki's push request in JSON. Only labels and metadata become objects; a line is copied straight to its record.
//
//   {"streams": [{"stream": {name: value}, "values": [["nanoseconds", "line", {name: value}]]}]}

import type { Steps } from '../../../otlp/build/steps.ts';
import { LOG_BODY } from '../../../otlp/field-numbers.ts';
import { JsonError, JsonScanner } from '../../../otlp/json/scanner.ts';
import { copyValue } from '../../../otlp/json/to-any-value.ts';
import {
  CLOSE_LIST,
  CLOSE_OBJECT,
  isDigit,
  NULL_START,
  OPEN_LIST,
  OPEN_OBJECT,
  QUOTE,
} from '../../../otlp/json/tokens.ts';
import type { PushRequest } from '../shared/push-request.ts';
import { Stream } from './stream.ts';

const MAX_TIME_DIGITS = 20;
const NOT_AN_ENTRY = 'an entry must be ["nanoseconds", "line"]';
const BAD_TIME = "an entry's time must be nanoseconds since 1970, as a string";
const BAD_METADATA = "an entry's metadata must be an object of strings";
const BAD_LABELS = "a stream's labels must be an object of strings";
const NO_VALUES = 'a stream has no list called values';

class Reader {
  readonly #json: JsonScanner;
  readonly #push: PushRequest;
  readonly #keepsTime: boolean;

  constructor(bytes: Buffer, push: PushRequest, keepsTime: boolean) {
    this.#json = new JsonScanner(bytes);
    this.#push = push;
    this.#keepsTime = keepsTime;
  }

  *request(): Steps {
    const json = this.#json;
    let hasStreams = false;
    for (let more = this.#enter(OPEN_OBJECT); more; more = json.more(CLOSE_OBJECT)) {
      if (json.shortKey() === 'streams' && json.peek() === OPEN_LIST) {
        hasStreams = true;
        yield* this.#streams();
      } else json.skipAnyValue();
      if (this.#push.mustPause()) yield;
    }
    json.expectEnd();
    if (!hasStreams) throw new JsonError('it has no list called streams');
  }

  *#streams(): Steps {
    const json = this.#json;
    for (let more = json.enter(OPEN_LIST); more; more = json.more(CLOSE_LIST)) {
      if (this.#enter(OPEN_OBJECT)) yield* this.#stream();
      else this.#push.reject(NO_VALUES);
      if (this.#push.mustPause()) yield;
    }
  }

  /** Reads the members of a stream. Entries that come before the labels are stepped over, and read at the end. */
  *#stream(): Steps {
    const json = this.#json;
    let labels: Map<string, string> | undefined = new Map();
    let [hasLabels, hasValues, earlyValuesAt] = [false, false, -1];
    do {
      const name = json.shortKey();
      const isValues = name === 'values' && json.peek() === OPEN_LIST;
      hasValues ||= isValues;
      if (name === 'stream') [labels, hasLabels] = [this.#labels(), true];
      else if (isValues && hasLabels) yield* this.#values(labels);
      else {
        if (isValues) earlyValuesAt = json.at;
        json.skipAnyValue();
      }
      if (this.#push.mustPause()) yield;
    } while (json.more(CLOSE_OBJECT));
    if (!hasValues) this.#push.reject(NO_VALUES);
    if (earlyValuesAt < 0) return;
    const end = json.at;
    json.at = earlyValuesAt;
    yield* this.#values(labels);
    json.at = end;
  }

  *#values(labels: Map<string, string> | undefined): Steps {
    const json = this.#json;
    const push = this.#push;
    if (!json.enter(OPEN_LIST)) return;
    const stream = labels && new Stream(push, this.#keepsTime, labels);
    do {
      const start = push.out.at;
      if (!stream) json.skipAnyValue();
      const problem = stream ? this.#entry(stream, start) : BAD_LABELS;
      if (problem) {
        push.out.at = start;
        push.reject(problem);
      }
      if (push.mustPause()) yield;
    } while (json.more(CLOSE_LIST));
  }

  /** Reads one entry and adds it as a record. If the entry is invalid, it returns the reason instead. */
  #entry(stream: Stream, start: number): string | undefined {
    const json = this.#json;
    if (!this.#enter(OPEN_LIST)) return NOT_AN_ENTRY;
    const nanos = this.#nanos();
    if (!json.more(CLOSE_LIST)) return NOT_AN_ENTRY;
    const mark = this.#push.openLog();
    const hasLine = json.peek() === QUOTE;
    const from = json.at + 1;
    if (!hasLine) json.skipAnyValue();
    else if (json.takePlainString()) this.#push.textBody(json.bytes, from, json.at - 1);
    else copyValue(json, this.#push.out, LOG_BODY);
    const hasMetadata = json.more(CLOSE_LIST);
    const metadata = hasMetadata ? this.#labels() : undefined;
    while (hasMetadata && json.more(CLOSE_LIST)) json.skipAnyValue();
    if (!hasLine) return NOT_AN_ENTRY;
    if (nanos === undefined) return BAD_TIME;
    if (hasMetadata && !metadata) return BAD_METADATA;
    stream.add(start, mark, nanos, metadata);
    return undefined;
  }

  #nanos(): bigint | undefined {
    const json = this.#json;
    if (json.peek() !== QUOTE) {
      json.skipAnyValue();
      return undefined;
    }
    const { bytes } = json;
    const from = json.at + 1;
    let [at, seconds, nanos] = [from, 0, 0];
    while (isDigit(bytes[at])) at++;
    if (bytes[at] !== QUOTE || at === from || at - from > MAX_TIME_DIGITS) {
      const text = json.shortString();
      return /^\d+$/.test(text) && text.length <= MAX_TIME_DIGITS ? BigInt(text) : undefined;
    }
    // Plain digits make no string. A double holds both parts exactly.
    json.at = at + 1;
    if (!this.#keepsTime) return 0n;
    for (let i = from; i < at - 9; i++) seconds = seconds * 10 + (bytes[i] - 0x30);
    for (let i = Math.max(from, at - 9); i < at; i++) nanos = nanos * 10 + (bytes[i] - 0x30);
    return BigInt(seconds) * 1_000_000_000n + BigInt(nanos);
  }

  /** Reads null or a flat object as labels. Returns undefined for any other value. */
  #labels(): Map<string, string> | undefined {
    const json = this.#json;
    const first = json.peek();
    const from = json.at;
    json.skipAnyValue();
    if (first !== OPEN_OBJECT) return first === NULL_START ? new Map() : undefined;
    this.#push.willDecode(json.at - from);
    const given: Record<string, unknown> = JSON.parse(json.bytes.toString('utf8', from, json.at));
    const labels = new Map<string, string>();
    for (const name in given) {
      const value = given[name] ?? '';
      if (typeof value === 'object') return undefined;
      labels.set(name, String(value));
    }
    return labels;
  }

  /** Steps into the next value if it starts with `opener` and is not empty. Otherwise it steps over the value. */
  #enter(opener: number): boolean {
    if (this.#json.peek() === opener) return this.#json.enter(opener);
    this.#json.skipAnyValue();
    return false;
  }
}

/** Throws a JsonError when the text is not JSON, or has no streams. */
export const readJson = (bytes: Buffer, push: PushRequest, keepsTime: boolean): Steps =>
  new Reader(bytes, push, keepsTime).request();
