// Parses RFC 3164 and devices' variants of it. Each function sets `messageFrom` past the parts that it recognised.
//
//   header = [cisco] [time [":"]] [host [SP ":"]] [tag ["[" pid "]"] ":"]
//   cisco  = *2(counter ":" SP) [origin ":" SP] [counter ":" SP] [element ":" SP] ["*" task ":" SP] [node ":"] ["*" / "."]
import {
  CLOSE,
  COLON,
  COMMA,
  DASH,
  DOT,
  EQUALS,
  isDigit,
  isLetter,
  isNil,
  NONE,
  OPEN,
  PERCENT,
  QUOTE,
  SLASH,
  SPACE,
  skipDigits,
  skipLetters,
  skipSpaces,
  wordEnd,
} from './bytes.ts';
import type { SyslogParts } from './parts.ts';
import type { TimeReader } from './time.ts';

const STAR = 0x2a;
const UNDERSCORE = 0x5f;
const BRACE = 0x7b;
const BAR = 0x7c;
const MAX_CISCO_WORDS = 5;
/** Relays truncate a tag at this length, and drop its colon too. */
const TAG_BYTES = 32;
const MAX_PID_BYTES = 64;

/** Signs of a key=value, JSON or CEF body, where a host or tag might be. */
const isBodySign = (byte: number): boolean => byte === EQUALS || byte === QUOTE || byte === BRACE || byte === BAR;

export function looksLikeBody(bytes: Buffer, from: number, to: number): boolean {
  for (let i = from; i < to; i++) if (isBodySign(bytes[i]) || bytes[i] === COMMA) return true;
  return false;
}

const isNameByte = (byte: number): boolean =>
  isLetter(byte) || isDigit(byte) || byte === DASH || byte === DOT || byte === UNDERSCORE || byte === SLASH;

function isName(bytes: Buffer, from: number, to: number): boolean {
  for (let i = from; i < to; i++) if (!isNameByte(bytes[i])) return false;
  return to > from;
}

function isHost(bytes: Buffer, from: number, to: number): boolean {
  let colons = 0;
  for (let i = from; i < to; i++) {
    const byte = bytes[i];
    if (byte === COLON) colons++;
    else if (byte === OPEN || byte === COMMA || isBodySign(byte)) return false;
  }
  if (colons === 0) return bytes[from] !== PERCENT;
  // An IPv6 address.
  return colons > 1 && (bytes[to - 1] !== COLON || bytes[to - 2] === COLON);
}

/** Whether a word is a truncated tag: it has exactly that length, and is not an ID in hexadecimal. */
const isCutTag = (bytes: Buffer, from: number, to: number): boolean =>
  to - from === TAG_BYTES && /^(?![0-9a-f]+$)[\w./@-]+$/i.test(bytes.toString('latin1', from, to));

/** Where a process ID ends. It may hold spaces, as a thread's name does, only if it is closed by `]:`. */
function pidEnd(bytes: Buffer, from: number, end: number): number {
  let to = from;
  while (to < end && bytes[to] !== CLOSE && bytes[to] !== SPACE) to++;
  if (skipDigits(bytes, from, to) === to) return to;
  let close = to;
  while (close < end && close - from < MAX_PID_BYTES && bytes[close] !== CLOSE) close++;
  return close + 1 < end && bytes[close] === CLOSE && bytes[close + 1] === COLON ? close : to;
}

/** Reads `tag:`, `tag[pid]:` or `tag[pid]`, and says whether there was one. */
function readTag(parts: SyslogParts, bytes: Buffer, at: number, end: number): boolean {
  parts.messageFrom = at;
  let to = at;
  for (; to < end && bytes[to] !== COLON && bytes[to] !== OPEN && bytes[to] !== SPACE; to++)
    if (isBodySign(bytes[to])) return false;
  if (to === at || to === end) return false;
  let after = to + 1;
  if (bytes[to] === SPACE) {
    if (!isCutTag(bytes, at, to)) return false;
    after = to;
  } else if (bytes[to] === OPEN) {
    after = pidEnd(bytes, after, end);
    const pidTo = after;
    const isClosed = after < end && bytes[after] === CLOSE;
    if (isClosed) after++;
    if (isClosed && after < end && bytes[after] === COLON) after++;
    else if (after < end && bytes[after] !== SPACE) return false;
    // A relay that cuts tags at 32 characters leaves the bracket open.
    else if (!isClosed && skipDigits(bytes, to + 1, pidTo) !== pidTo) return false;
    parts.procFrom = to + 1;
    parts.procTo = pidTo;
  } else if (after < end && bytes[after] !== SPACE) {
    // As in CEF:0|..., where the word is part of the message too. The Collector reads it the same way.
    if (!isName(bytes, at, to)) return false;
    after = at;
  }
  parts.appFrom = at;
  parts.appTo = to;
  parts.messageFrom = after < end && bytes[after] === SPACE ? after + 1 : after;
  return true;
}

/**
 * Reads the host and tag that follow a time. Unless the time was plain RFC 3164, a word such as %ASA-6-302013: starts
 * the message and is no tag.
 */
export function readHostAndTag(parts: SyslogParts, bytes: Buffer, at: number, end: number, isPlain: boolean): void {
  at = skipSpaces(bytes, at, end);
  const to = wordEnd(bytes, at, end);
  const next = skipSpaces(bytes, to, end);
  if (next < end && isHost(bytes, at, to)) {
    parts.hostFrom = at;
    parts.hostTo = isNil(bytes, at, to) ? 0 : to;
    at = next;
    if (bytes[at] === COLON && at + 1 < end && bytes[at + 1] === SPACE) {
      at = skipSpaces(bytes, at + 1, end);
      isPlain = false;
    }
  } else if (next < end && bytes[next] === PERCENT && bytes[to - 1] === COLON && isName(bytes, at, to - 1)) {
    parts.hostFrom = at;
    parts.hostTo = to - 1;
    at = next;
    isPlain = false;
  } else isPlain = false;
  if (!isPlain && at < end && bytes[at] === PERCENT) parts.messageFrom = at;
  else readTag(parts, bytes, at, end);
}

function readAfterTime(parts: SyslogParts, time: TimeReader, bytes: Buffer, at: number, end: number): void {
  parts.seconds = time.seconds;
  parts.nanos = time.nanos;
  const next = skipSpaces(bytes, at, end);
  const hasColon =
    next < end && bytes[next] === COLON && (next === at || next + 1 === end || bytes[next + 1] === SPACE);
  if (!hasColon && parts.hostTo === 0 && parts.appTo === 0) {
    const isCounted = parts.counterTo > 0;
    // After a counter the origin comes before the time, so a word with a colon is the clock's own name for its zone.
    const zoneTo = isCounted ? skipLetters(bytes, next, end) : next;
    const isZone = zoneTo > next && zoneTo + 2 < end && bytes[zoneTo] === COLON && bytes[zoneTo + 2] === PERCENT;
    if (isZone) parts.messageFrom = zoneTo + 2;
    else readHostAndTag(parts, bytes, at, end, time.isPlain && !isCounted);
    return;
  }
  const from = hasColon ? skipSpaces(bytes, next + 1, end) : next;
  if (parts.appTo > 0 || (from < end && bytes[from] === PERCENT)) parts.messageFrom = from;
  else readTag(parts, bytes, from, end);
}

/** Whether a word is an uptime such as 00:03:41: or 1w2d:, which a device sends if its clock was never set. */
function isUptime(bytes: Buffer, from: number, to: number): boolean {
  const unit = skipDigits(bytes, from, to);
  return unit > from && to - from <= 14 && bytes[unit] !== DOT && bytes[unit] !== DASH && isDigit(bytes[unit + 1]);
}

/** Whether a word names a router's card, which starts with RP/0/, LC/0/ or the like. */
const isCard = (bytes: Buffer, from: number, to: number): boolean =>
  to - from > 5 && bytes[from + 2] === SLASH && isDigit(bytes[from + 3]);

/** Reads a time that starts within a word such as RP/0/CPU0:Jun. That is how IOS XR names the card that logs. */
function readTimeAfterNode(
  parts: SyslogParts,
  time: TimeReader,
  bytes: Buffer,
  from: number,
  to: number,
  end: number,
): number {
  if (to - from <= 5) return NONE;
  const colon = bytes[to - 4] === COLON ? to - 4 : to - 5;
  const after = bytes[colon] === COLON ? time.read(bytes, colon + 1, end) : NONE;
  parts.nodeFrom = from;
  parts.nodeTo = after === NONE ? 0 : colon;
  return after;
}

function readCisco(parts: SyslogParts, time: TimeReader, bytes: Buffer, at: number, end: number): boolean {
  if (bytes[at] === COLON) at = skipSpaces(bytes, at + 1, end);
  for (let words = 0; words < MAX_CISCO_WORDS && at < end; words++) {
    const isCounted = parts.counterTo > 0;
    const to = wordEnd(bytes, at, end);
    let after = time.read(bytes, bytes[at] === STAR || bytes[at] === DOT ? at + 1 : at, end);
    if (after === NONE && (isCounted || isCard(bytes, at, to)))
      after = readTimeAfterNode(parts, time, bytes, at, to, end);
    if (after !== NONE) {
      // Without a Cisco counter or a colon after the time, the word before was a tag, and this time belongs to the
      // message text.
      if (parts.hostTo > 0 && !isCounted && (after === end || bytes[after] !== COLON)) return false;
      readAfterTime(parts, time, bytes, after, end);
      return true;
    }
    const hasColon = bytes[to - 1] === COLON;
    const nameTo = hasColon ? to - 1 : to;
    const next = skipSpaces(bytes, to, end);
    if (bytes[at] === PERCENT || (isCounted && hasColon && isUptime(bytes, at, to))) {
      parts.messageFrom = at;
      return true;
    }
    if (isCounted && bytes[at] === OPEN && parts.data.size === 0) {
      const dataTo = parts.data.read(bytes, at, end);
      if (dataTo === NONE || dataTo === end || bytes[dataTo] !== COLON) return false;
      at = skipSpaces(bytes, dataTo + 1, end);
      continue;
    }
    if (hasColon && bytes[at] === STAR && parts.appTo === 0 && isName(bytes, at + 1, nameTo)) {
      // The task of a wireless controller.
      parts.appFrom = at + 1;
      parts.appTo = nameTo;
    } else if (hasColon && nameTo > at && skipDigits(bytes, at, to) === nameTo && parts.sequenceTo === 0) {
      if (isCounted) {
        parts.sequenceFrom = at;
        parts.sequenceTo = nameTo;
      } else {
        parts.counterFrom = at;
        parts.counterTo = nameTo;
      }
    } else if (
      parts.hostTo === 0 &&
      (isName(bytes, at, nameTo) || (isCounted && nameTo > at && isHost(bytes, at, nameTo))) &&
      (hasColon || isCounted || bytes[next] === COLON)
    ) {
      parts.hostFrom = at;
      parts.hostTo = nameTo;
    } else if (!(hasColon && nameTo === at)) return false;
    at = next;
  }
  return false;
}

/** Reads a header that has no time. It takes a word for a tag only if the word cannot be anything else. */
function readWithoutTime(parts: SyslogParts, bytes: Buffer, at: number, end: number): void {
  const to = wordEnd(bytes, at, end);
  if (bytes[to - 1] === COLON && isLetter(bytes[at]) && readTag(parts, bytes, at, end)) return;
  const next = skipSpaces(bytes, to, end);
  const nextTo = wordEnd(bytes, next, end);
  const hasPid = nextTo - next > 3 && bytes[nextTo - 1] === COLON && bytes[nextTo - 2] === CLOSE;
  if (hasPid && isName(bytes, at, to) && readTag(parts, bytes, next, end)) {
    parts.hostFrom = at;
    parts.hostTo = to;
  } else parts.messageFrom = at;
}

export function readBsd(parts: SyslogParts, time: TimeReader, bytes: Buffer, from: number, end: number): void {
  const at = skipSpaces(bytes, from, end);
  parts.messageFrom = at;
  if (at === end) return;
  const after = time.read(bytes, at, end);
  if (after !== NONE) readAfterTime(parts, time, bytes, after, end);
  else if (!readCisco(parts, time, bytes, at, end)) {
    parts.clearHeader();
    if (parts.priority === NONE) parts.messageFrom = from;
    else readWithoutTime(parts, bytes, at, end);
  }
}
