// Writes a log record as a syslog message. It escapes the record's text, so that the text cannot end the message or
// pass for another part of it.
import { LOG } from '../../otlp/view/fields.ts';
import type { Message } from '../../otlp/view/message.ts';
import { asString } from '../../otlp/view/text.ts';
import { isList, type Value, ValueMap } from '../../otlp/view/value.ts';
import { MAX_PRIORITY } from './parser.ts';
import { MONTHS } from './time.ts';

export interface EncodingSettings {
  readonly protocol: 'rfc5424' | 'rfc3164';
  /** The frame has a count, so the message may hold line ends. */
  readonly isCounted: boolean;
}

/** local4, so that a record with no severity gets the Collector's priority of 165. */
const DEFAULT_FACILITY = 20;
/** Syslog's severity for each of OTLP's severity numbers. This reverses the receiver's mapping. */
const SEVERITIES = [5, 7, 7, 7, 7, 7, 7, 7, 7, 6, 5, 5, 5, 4, 4, 4, 4, 3, 2, 1, 1, 0, 0, 0, 0];
const ESCAPES: Readonly<Record<string, string>> = { '\n': '\\n', '\r': '\\r', '\0': '\\0' };
const NOT_IN_FIELD = /[^!-~]/gu;
const NOT_IN_TAG = /[^!-~]|[:[\]]/gu;
const NOT_IN_NAME = /[^!-~]|[="\]]/gu;

const textOf = (value: Value | undefined): string =>
  typeof value === 'string' ? value : value === undefined || value === null ? '' : asString(value);

const field = (value: Value | undefined, limit: number, unfit = NOT_IN_FIELD): string =>
  textOf(value)
    .slice(0, 2 * limit)
    .replace(unfit, '_')
    .slice(0, limit);

function wholeNumber(value: Value | undefined, min: number, max: number): number | undefined {
  const text = textOf(value);
  return /^\d+$/.test(text) && Number(text) >= min && Number(text) <= max ? Number(text) : undefined;
}

function priorityOf(record: Message): number {
  const { attributes } = record;
  const stated = wholeNumber(attributes.get('priority'), 0, MAX_PRIORITY);
  if (stated !== undefined) return stated;
  const facility = wholeNumber(attributes.get('facility'), 0, MAX_PRIORITY >> 3) ?? DEFAULT_FACILITY;
  return facility * 8 + (SEVERITIES[Number(record.get(LOG.severityNumber))] ?? SEVERITIES[0]);
}

function messageOf(record: Message): string {
  const { attributes } = record;
  const message = attributes.get('message');
  if (message !== undefined) return textOf(message);
  const body = textOf(record.get(LOG.body));
  // The body of a parsed message that had no text is its header.
  return body.startsWith(`<${textOf(attributes.get('priority'))}>`) && attributes.has('facility') ? '' : body;
}

function structuredData(data: Value | undefined): string {
  if (!(data instanceof ValueMap) || data.size === 0) return '-';
  const name = (key: string): string => field(key, 32, NOT_IN_NAME) || '_';
  let text = '';
  for (const [id, element] of data.entries()) {
    text += `[${name(id)}`;
    for (const [key, values] of element instanceof ValueMap ? element.entries() : [['value', element] as const])
      for (const value of isList(values) ? values : [values])
        text += ` ${name(key)}="${textOf(value).replace(/["\\\]]/g, '\\$&')}"`;
    text += ']';
  }
  return text;
}

export class SyslogEncoder {
  readonly #settings: EncodingSettings;
  #seconds = -1;
  #secondsText = '';

  constructor(settings: EncodingSettings) {
    this.#settings = settings;
  }

  /** Returns the message without framing: it has no trailer and no octet count. */
  encode(record: Message, resource: ValueMap, nowMs: number): string {
    const { attributes } = record;
    const either = (key: string, fallback: string): Value | undefined =>
      attributes.get(key) || attributes.get(fallback) || resource.get(fallback);
    const nanos = (record.get(LOG.timeUnixNano) ||
      record.get(LOG.observedTimeUnixNano) ||
      BigInt(nowMs) * 1_000_000n) as bigint;
    const time = this.#time(BigInt.asUintN(64, nanos));
    const host = field(either('hostname', 'host.name'), 255) || '-';
    const app = either('appname', 'service.name');
    let text = `<${priorityOf(record)}>`;
    if (this.#settings.protocol === 'rfc3164') {
      const tag = field(app, 32, NOT_IN_TAG);
      text += `${time} ${host}${tag && ` ${tag}:`}`;
    } else {
      text += `${wholeNumber(attributes.get('version'), 1, 999) ?? 1} ${time} ${host} ${field(app, 48) || '-'}`;
      text += ` ${field(attributes.get('proc_id'), 128) || '-'} ${field(attributes.get('msg_id'), 32) || '-'}`;
      text += ` ${structuredData(attributes.get('structured_data'))}`;
    }
    const message = messageOf(record);
    if (message !== '') text += ` ${message}`;
    return this.#settings.isCounted ? text : text.replace(/[\n\r\0]/g, (end) => ESCAPES[end]);
  }

  /** Formats the time in UTC. RFC 5424 allows at most six digits of a fraction. */
  #time(nanos: bigint): string {
    const isBsd = this.#settings.protocol === 'rfc3164';
    const seconds = Number(nanos / 1_000_000_000n);
    if (seconds !== this.#seconds) {
      const date = new Date(seconds * 1000);
      const iso = date.toISOString().slice(0, 19);
      this.#seconds = seconds;
      this.#secondsText = isBsd
        ? `${MONTHS[date.getUTCMonth()]} ${String(date.getUTCDate()).padStart(2)} ${iso.slice(11)}`
        : iso;
    }
    if (isBsd) return this.#secondsText;
    const micros = Math.floor(Number(nanos % 1_000_000_000n) / 1000);
    return `${this.#secondsText}${`.${String(micros).padStart(6, '0')}`.replace(/\.?0*$/, '')}Z`;
  }
}
