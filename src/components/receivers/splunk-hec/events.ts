// Reads Splunk's JSON events, which come one after another or in a list:
//   {"time": seconds, "host", "source", "sourcetype", "index", "event": any, "fields": {name: value}}

import { HecCode, METADATA, type MetadataName } from '../../../clients/splunk/names.ts';
import type { Steps } from '../../../otlp/build/steps.ts';
import { LOG_ATTRIBUTES, LOG_BODY, LOG_TIME_TAG } from '../../../otlp/field-numbers.ts';
import { JsonError, JsonScanner } from '../../../otlp/json/scanner.ts';
import { copyMembers, copyValue, MAX_SKIPPED_DEPTH } from '../../../otlp/json/to-any-value.ts';
import { parseJson } from '../../../otlp/json/to-value.ts';
import {
  CLOSE_LIST,
  CLOSE_OBJECT,
  COMMA,
  NULL_START,
  OPEN_LIST,
  OPEN_OBJECT,
  QUOTE,
} from '../../../otlp/json/tokens.ts';
import type { Signal } from '../../../otlp/signal.ts';
import type { Attributes, ValueMap } from '../../../otlp/view/value.ts';
import type { PushRequest } from '../shared/push-request.ts';
import { measurementsOf, writeGauges } from './metrics.ts';

/**
 * Each syntax error costs an exception and a second pass over some bytes. The reader gives up after this many errors,
 * or once it has read as many bytes twice as the request has.
 */
const MAX_SYNTAX_ERRORS = 1000;
const METRIC = Buffer.from('"metric"');

export interface HecError {
  readonly code: number;
  readonly text: string;
}

const NO_EVENT: HecError = { code: HecCode.NO_EVENT, text: 'Event field is required' };
const BLANK_EVENT: HecError = { code: HecCode.BLANK_EVENT, text: 'Event field cannot be blank' };
const badFields = (why: string): HecError => ({
  code: HecCode.INVALID_FIELDS,
  text: `Error in handling indexed fields: ${why}`,
});
export const badFormat = (why: string): HecError => ({
  code: HecCode.INVALID_FORMAT,
  text: `Invalid data format: ${why}`,
});

/** An event's host, source, sourcetype and index, in the order of METADATA. One that is not given is ''. */
export type Origin = readonly string[];

export interface EventSettings {
  readonly signals: readonly Signal[];
  /** The values in the URL's query. They apply to events that give none of their own. */
  readonly origin: Origin;
  readonly resourceOf: (origin: Origin) => Attributes;
}

/**
 * Turns seconds since 1970 into exact nanoseconds. A number with too many digits for seconds is taken as milliseconds,
 * microseconds or nanoseconds.
 */
export function nanosOf(text: string): bigint | undefined {
  const plain = /e/i.test(text) ? Number(text).toFixed(6) : text;
  const [, whole, fraction = ''] = /^(\d{1,19})(?:\.(\d*))?$/.exec(plain) ?? [];
  if (whole === undefined) return undefined;
  const digits = 9 - 3 * Math.max(0, Math.ceil((whole.length - 10) / 3));
  return BigInt(whole + fraction.slice(0, digits).padEnd(digits, '0'));
}

export class EventReader {
  /** The error of the first bad event, and that event's index, from 0. */
  firstError: (HecError & { readonly number: number }) | undefined;
  events = 0;
  readonly #json: JsonScanner;
  readonly #push: PushRequest;
  readonly #settings: EventSettings;
  // The state of the event that is being read.
  #origin: string[] = [];
  #nanos = 0n;
  #error: HecError | undefined;
  #kind: 'absent' | 'blank' | 'metric' | 'log' = 'absent';
  #fields: [from: number, to: number] | undefined;

  constructor(bytes: Buffer, push: PushRequest, settings: EventSettings) {
    this.#json = new JsonScanner(bytes);
    this.#push = push;
    this.#settings = settings;
  }

  *readAll(): Steps {
    const json = this.#json;
    const { out } = this.#push;
    for (let syntaxErrors = 0, wastedBytes = 0; ; this.events++) {
      while (json.take(OPEN_LIST) || json.take(COMMA) || json.take(CLOSE_LIST));
      if (json.peek() === -1) return;
      if (this.#push.mustPause()) yield;
      const [from, start] = [json.at, out.at];
      let rejection: HecError | undefined;
      try {
        rejection = this.#read();
      } catch (error) {
        if (!(error instanceof JsonError)) throw error;
        rejection = badFormat(error.message);
        // Most senders put each event on its own line, so reading resumes at the next line that starts an object.
        wastedBytes += json.at - from;
        const mayGoOn = ++syntaxErrors < MAX_SYNTAX_ERRORS && wastedBytes <= json.bytes.length;
        const next = mayGoOn ? json.bytes.indexOf('\n{', from) : -1;
        json.at = next < 0 ? json.bytes.length : next;
      }
      if (!rejection) continue;
      out.at = start;
      this.firstError ??= { ...rejection, number: this.events };
      this.#push.reject(rejection.text);
    }
  }

  #begin(): void {
    this.#origin = [...this.#settings.origin];
    this.#nanos = 0n;
    this.#error = this.#fields = undefined;
    this.#kind = 'absent';
  }

  #read(): HecError | undefined {
    const push = this.#push;
    const { out } = push;
    const start = out.at;
    const { signals } = this.#settings;
    this.#begin();
    const mark = push.openLog();
    if (this.#json.enter(OPEN_OBJECT)) {
      do this.#readMember();
      while (this.#json.more(CLOSE_OBJECT));
    }
    if (this.#error) return this.#error;

    if (this.#kind !== 'log' && this.#fields) {
      const [from, to] = this.#fields;
      push.willDecode(to - from);
      const fields = parseJson(this.#json.bytes.toString('utf8', from, to), true, Number.POSITIVE_INFINITY) as ValueMap;
      const measurements = measurementsOf(fields);
      if (measurements.some(([, value]) => value === undefined)) return badFields("a metric's value is not a number");
      if (measurements.length > 0) {
        if (!signals.includes('metrics')) return badFormat('this receiver is in no metrics pipeline');
        out.at = start;
        const key = this.#key();
        const add = (at: number): void => push.add('metrics', at, key, this.#resource);
        writeGauges(out, fields, measurements, this.#nanos || push.nowNanos, add);
        return undefined;
      }
    }
    if (this.#kind === 'absent') return NO_EVENT;
    if (this.#kind === 'blank') return BLANK_EVENT;
    if (!signals.includes('logs')) return badFormat('this receiver is in no logs pipeline');
    if (this.#nanos > 0n) {
      out.byte(LOG_TIME_TAG);
      out.fixed64(this.#nanos);
    }
    out.close(mark);
    push.add('logs', start, this.#key(), this.#resource);
    return undefined;
  }

  /** The key of the event's resource. It leaves out the values that come from the URL, since those may be long. */
  #key(): string {
    let key = '';
    for (let i = 0; i < METADATA.length; i++) {
      const value = this.#origin[i];
      key += value === this.#settings.origin[i] ? '-' : `${value.length} ${value}`;
    }
    return key;
  }

  readonly #resource = (): Attributes => this.#settings.resourceOf(this.#origin);

  #readMember(): void {
    const json = this.#json;
    const { out } = this.#push;
    const name = json.shortKey();
    const first = json.peek();
    const from = json.at;
    const metadataIndex = METADATA.indexOf(name as MetadataName);
    if (first === NULL_START) json.literal();
    else if (name === 'event') {
      copyValue(json, out, LOG_BODY);
      const isMetric = json.at - from === METRIC.length && METRIC.compare(json.bytes, from, json.at) === 0;
      this.#kind = isMetric ? 'metric' : first === QUOTE && json.at - from === 2 ? 'blank' : 'log';
    } else if (name === 'fields' && first === OPEN_OBJECT) {
      copyMembers(json, out, LOG_ATTRIBUTES);
      this.#fields = [from, json.at];
    } else if (metadataIndex >= 0) {
      const value = this.#text();
      this.#origin[metadataIndex] = value || this.#origin[metadataIndex];
    } else if (name === 'time') {
      const nanos = nanosOf(this.#text() || '0');
      if (nanos === undefined) this.#error = badFields('time must be seconds since 1970');
      else this.#nanos = nanos;
    } else {
      json.skipValue(MAX_SKIPPED_DEPTH);
      if (name === 'fields') this.#error = badFields('fields must be an object');
    }
  }

  /** Reads a string's contents, or any other value as the JSON in which it was written. */
  #text(): string {
    const json = this.#json;
    const isString = json.peek() === QUOTE;
    const from = json.at;
    json.skipValue(MAX_SKIPPED_DEPTH);
    this.#push.willDecode(json.at - from);
    if (!isString) return json.bytes.toString('utf8', from, json.at);
    json.at = from;
    return json.string();
  }
}
