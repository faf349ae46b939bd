// Finds the parts of a syslog message of any form. It never fails: at worst, what follows the PRI is the message.
//
//   rfc5424 = "<" PRI ">" VERSION SP time SP host SP app SP procid SP msgid SP structured-data [SP [BOM] message]
import { afterByteOrderMark } from '../text/utf8.ts';
import { looksLikeBody, readBsd, readHostAndTag } from './bsd.ts';
import { COLON, DASH, isDigit, isNil, NONE, numberAt, OPEN, SPACE, skipDigits, skipSpaces, wordEnd } from './bytes.ts';
import { Location } from './location.ts';
import { SyslogParts } from './parts.ts';
import { TimeReader } from './time.ts';

export interface SyslogSettings {
  /** If it is left out, the parser detects the protocol of each message. */
  readonly protocol?: 'rfc5424' | 'rfc3164' | 'none';
  /** The zone of times that name none. */
  readonly location?: string;
}

export const MAX_PRIORITY = 191;

const isPid = (bytes: Buffer, from: number, to: number): boolean =>
  isNil(bytes, from, to) || skipDigits(bytes, from, to) === to;

function hasDigit(bytes: Buffer, from: number, to: number): boolean {
  for (let i = from; i < to; i++) if (isDigit(bytes[i])) return true;
  return false;
}

export class SyslogParser {
  readonly #parts = new SyslogParts();
  readonly #protocol: SyslogSettings['protocol'];
  readonly #time: TimeReader;

  constructor({ protocol, location = 'UTC' }: SyslogSettings) {
    this.#protocol = protocol;
    this.#time = new TimeReader(new Location(location));
  }

  /** The parser reuses the result, so it is valid only until the next call. */
  parse(bytes: Buffer, from: number, end: number, nowSeconds: number): SyslogParts {
    const parts = this.#parts;
    parts.clearHeader();
    const at = afterByteOrderMark(bytes, this.#priority(bytes, from, end), end);
    if (this.#protocol === 'none') {
      parts.messageFrom = from;
      return parts;
    }
    this.#time.nowSeconds = nowSeconds;
    if (!this.#rfc5424(bytes, skipSpaces(bytes, at, end), end)) {
      parts.clearHeader();
      readBsd(parts, this.#time, bytes, at, end);
    }
    parts.messageFrom = afterByteOrderMark(bytes, parts.messageFrom, end);
    return parts;
  }

  #priority(bytes: Buffer, from: number, end: number): number {
    this.#parts.priority = NONE;
    if (from === end || bytes[from] !== 0x3c) return from;
    const to = skipDigits(bytes, from + 1, end);
    if (to === from + 1 || to > from + 4 || to === end || bytes[to] !== 0x3e) return from;
    const priority = numberAt(bytes, from + 1, to);
    if (priority > MAX_PRIORITY) return from;
    this.#parts.priority = priority;
    return to + 1;
  }

  #rfc5424(bytes: Buffer, from: number, end: number): boolean {
    const parts = this.#parts;
    const time = this.#time;
    const versionTo = skipDigits(bytes, from, end);
    if (versionTo === from || versionTo > from + 3 || versionTo === end || bytes[versionTo] !== SPACE) return false;
    const version = numberAt(bytes, from, versionTo);
    if (version === 0) return false;
    parts.version = version;
    const at = skipSpaces(bytes, versionTo, end);
    let after = time.read(bytes, at, end);
    if (after === NONE && version === 1) after = time.readEpoch(bytes, at, end);
    if (after !== NONE && (after === end || bytes[after] === SPACE)) {
      parts.seconds = time.seconds;
      parts.nanos = time.nanos;
      // A number other than 1 counts as a version only if a whole RFC 5424 header follows the time.
      return this.#header(bytes, after, end) || version === 1;
    }
    const to = wordEnd(bytes, at, end);
    if (!isNil(bytes, at, to)) return version === 1 && this.#header(bytes, at, end) && !isDigit(bytes[at]);
    const isLikely = this.#protocol === 'rfc5424' || (this.#protocol === undefined && version === 1);
    return this.#header(bytes, to, end) || (isLikely && parts.priority !== NONE);
  }

  /** Reads on from the host, and says whether every field was there. */
  #header(bytes: Buffer, from: number, end: number): boolean {
    const parts = this.#parts;
    const host = skipSpaces(bytes, from, end);
    const hostTo = wordEnd(bytes, host, end);
    const app = skipSpaces(bytes, hostTo, end);
    const appTo = wordEnd(bytes, app, end);
    const proc = skipSpaces(bytes, appTo, end);
    const procTo = wordEnd(bytes, proc, end);
    const msgId = skipSpaces(bytes, procTo, end);
    const msgIdTo = wordEnd(bytes, msgId, end);
    const data = skipSpaces(bytes, msgIdTo, end);
    parts.hostFrom = host;
    parts.hostTo = isNil(bytes, host, hostTo) ? 0 : hostTo;
    parts.appFrom = app;
    parts.appTo = isNil(bytes, app, appTo) ? 0 : appTo;
    parts.procFrom = proc;
    parts.procTo = isNil(bytes, proc, procTo) ? 0 : procTo;
    parts.msgIdFrom = msgId;
    parts.msgIdTo = isNil(bytes, msgId, msgIdTo) ? 0 : msgIdTo;
    if (this.#data(bytes, data, end)) return true;

    // Fields are missing, so the words that were taken for them may be the message's.
    parts.messageFrom = data;
    if (bytes[hostTo - 1] === COLON || (appTo > app && bytes[appTo - 1] === COLON)) {
      parts.hostTo = parts.appTo = parts.procTo = parts.msgIdTo = 0;
      readHostAndTag(parts, bytes, host, end, false);
    } else if (host > from + 1 && isPid(bytes, app, appTo) && this.#data(bytes, msgId, end)) {
      // The host was empty, so each field was taken for the one before it.
      parts.msgIdFrom = proc;
      parts.msgIdTo = parts.procTo;
      parts.procFrom = app;
      parts.procTo = parts.appTo;
      parts.appFrom = host;
      parts.appTo = parts.hostTo;
      parts.hostTo = 0;
    } else if (msgId < end && bytes[msgId] === OPEN) {
      parts.msgIdTo = 0;
      if (!this.#data(bytes, msgId, end)) parts.messageFrom = msgId;
    } else if (proc < end && bytes[proc] === OPEN) {
      parts.procTo = parts.msgIdTo = 0;
      if (!this.#data(bytes, proc, end)) parts.messageFrom = proc;
    } else if (looksLikeBody(bytes, app, appTo)) {
      parts.appTo = parts.procTo = parts.msgIdTo = 0;
      parts.messageFrom = app;
    } else if (
      looksLikeBody(bytes, proc, procTo) ||
      (parts.procTo > 0 && parts.msgIdTo > 0 && !hasDigit(bytes, proc, procTo))
    ) {
      parts.procTo = parts.msgIdTo = 0;
      parts.messageFrom = proc;
    } else if (looksLikeBody(bytes, msgId, msgIdTo)) {
      parts.msgIdTo = 0;
      parts.messageFrom = msgId;
    }
    return false;
  }

  #data(bytes: Buffer, at: number, end: number): boolean {
    if (at === end) return false;
    const isDash = bytes[at] === DASH && (at + 1 === end || bytes[at + 1] === SPACE);
    const after = isDash ? at + 1 : this.#parts.data.read(bytes, at, end);
    if (after === NONE) return false;
    this.#parts.messageFrom = after < end && bytes[after] === SPACE ? after + 1 : after;
    return true;
  }
}
