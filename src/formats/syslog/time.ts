// Parses the times that senders put in a syslog header.
//
//   iso   = YYYY mark 1*2DIGIT mark 1*2DIGIT ("T" / SP / "-") clock ["Z" / offset / SP zone]
//   mark  = "-" / "/" / ":"
//   bsd   = [weekday SP] [YYYY SP] month 1*SP day [","] SP [YYYY SP] clock [SP ("AM" / "PM")] [offset] [SP YYYY]
//           [SP zone] [SP YYYY]
//   clock = 1*2DIGIT ":" 2DIGIT ":" 2DIGIT [("." / ",") 1*DIGIT ["." 1*DIGIT] / ":" 3DIGIT]
import {
  COLON,
  COMMA,
  DASH,
  DOT,
  isDigit,
  isLetter,
  isUpper,
  NONE,
  numberAt,
  PERCENT,
  SLASH,
  SPACE,
  skipDigits,
  skipSpaces,
  wordEnd,
} from './bytes.ts';
import { type Location, nameCode, offsetsOfName } from './location.ts';

export const MONTHS = ['Jan', 'Feb', 'Mar', 'Apr', 'May', 'Jun', 'Jul', 'Aug', 'Sep', 'Oct', 'Nov', 'Dec'];
const codeOf = (name: string): number => nameCode(Buffer.from(name), 0, 3);
const MONTH_BY_CODE = new Map(MONTHS.map((name, index) => [codeOf(name), index + 1]));
const WEEKDAYS = new Set(['Mon', 'Tue', 'Wed', 'Thu', 'Fri', 'Sat', 'Sun'].map(codeOf));
const DAYS_BEFORE_MONTH = [0, 31, 59, 90, 120, 151, 181, 212, 243, 273, 304, 334, 365];
const NANOS_BY_DIGITS = [0, 1e8, 1e7, 1e6, 1e5, 1e4, 1e3, 100, 10, 1];
const DAY_SECONDS = 86_400;
const YEAR_SECONDS = 365.2425 * DAY_SECONDS;
/** Nanoseconds since 1970 fit a signed 64-bit number until 2262. */
const MAX_SECONDS = 9_223_372_035;
const PLUS = 0x2b;

/** Days since 1970, or NaN for a date that does not exist. */
function daysOf(year: number, month: number, day: number): number {
  if (month < 1 || month > 12 || day < 1) return Number.NaN;
  const leap = (year & 3) === 0 && (year % 100 !== 0 || year % 400 === 0) ? 1 : 0;
  if (day > DAYS_BEFORE_MONTH[month] - DAYS_BEFORE_MONTH[month - 1] + (month === 2 ? leap : 0)) return Number.NaN;
  const last = year - 1;
  const leapDays = (last >> 2) - ((last / 100) | 0) + ((last / 400) | 0) - 477;
  return (year - 1970) * 365 + leapDays + DAYS_BEFORE_MONTH[month - 1] + (month > 2 ? leap : 0) + day - 1;
}

/** For a date without a year: the days since 1970 in the year that puts the date nearest to now. */
function nearestDays(month: number, day: number, clock: number, nowSeconds: number): number {
  const guess = Math.round(1970 + nowSeconds / YEAR_SECONDS - (DAYS_BEFORE_MONTH[month - 1] + day) / 365);
  const reach = month === 2 && day === 29 ? 4 : 1;
  const wanted = (nowSeconds - clock) / DAY_SECONDS;
  let best = Number.NaN;
  for (let year = guess - reach; year <= guess + reach; year++) {
    const days = daysOf(year, month, day);
    if (Number.isNaN(best) || Math.abs(days - wanted) < Math.abs(best - wanted)) best = days;
  }
  return best;
}

/** Two digits as a number, or one too large for any part of a time. */
function pairAt(bytes: Buffer, at: number): number {
  return isDigit(bytes[at]) && isDigit(bytes[at + 1]) ? bytes[at] * 10 + bytes[at + 1] - 0x30 * 11 : 10_000;
}

const isBoundary = (bytes: Buffer, at: number, end: number): boolean =>
  at === end || bytes[at] === SPACE || bytes[at] === COLON;

const isYearAt = (bytes: Buffer, at: number, end: number): boolean =>
  at + 4 <= end &&
  (pairAt(bytes, at) === 19 || pairAt(bytes, at) === 20) &&
  pairAt(bytes, at + 2) < 100 &&
  isBoundary(bytes, at + 4, end);

/** Whether `lead` and then DST come next, as in CET-DST or after an offset. */
const isSummerMark = (bytes: Buffer, at: number, end: number, lead: number): boolean =>
  at + 4 <= end &&
  bytes[at] === lead &&
  bytes.toString('latin1', at + 1, at + 4) === 'DST' &&
  isBoundary(bytes, at + 4, end);

/** Each `read` returns the offset after the time, or NONE. */
export class TimeReader {
  /** Since 1970. NONE for a time that OTLP cannot hold. */
  seconds = 0.5;
  nanos = 0;
  /** Whether the last time had exactly the form of RFC 3164. */
  isPlain = false;
  nowSeconds = 0.5;
  readonly #location: Location;
  #clock = 0;
  #hasOffset = false;
  #offset = 0;
  #namedOffsets: readonly number[] | undefined;

  constructor(location: Location) {
    this.#location = location;
  }

  read(bytes: Buffer, at: number, end: number): number {
    if (end - at < 13) return NONE;
    this.#hasOffset = false;
    this.#namedOffsets = undefined;
    this.isPlain = false;
    const mark = bytes[at + 4];
    return mark === DASH || mark === SLASH || mark === COLON ? this.#iso(bytes, at, end) : this.#bsd(bytes, at, end);
  }

  /** Seconds since 1970, in ten digits and any fraction. */
  readEpoch(bytes: Buffer, at: number, end: number): number {
    if (skipDigits(bytes, at, end) !== at + 10) return NONE;
    const seconds = numberAt(bytes, at, at + 10);
    const after = this.#fraction(bytes, at + 10, end);
    this.seconds = seconds;
    return seconds <= MAX_SECONDS && after < end && bytes[after] === SPACE ? after : NONE;
  }

  #iso(bytes: Buffer, at: number, end: number): number {
    if (end - at < 16) return NONE;
    const monthTo = isDigit(bytes[at + 6]) ? at + 7 : at + 6;
    const dayTo = isDigit(bytes[monthTo + 2]) ? monthTo + 3 : monthTo + 2;
    if (bytes[monthTo] !== bytes[at + 4] || !isDigit(bytes[at + 5]) || !isDigit(bytes[monthTo + 1])) return NONE;
    if ((bytes[dayTo] | 0x20) !== 0x74 && bytes[dayTo] !== SPACE && bytes[dayTo] !== DASH) return NONE;
    const year = pairAt(bytes, at) * 100 + pairAt(bytes, at + 2);
    if (year >= 10_000) return NONE;
    const days = daysOf(year, numberAt(bytes, at + 5, monthTo), numberAt(bytes, monthTo + 1, dayTo));
    let i = this.#readClock(bytes, dayTo + 1, end);
    if (i === NONE) return NONE;
    if (i < end && (bytes[i] | 0x20) === 0x7a) {
      this.#hasOffset = true;
      this.#offset = 0;
      i++;
    } else {
      i = this.#readOffset(bytes, i, end);
      if (!this.#hasOffset) i = this.#readZone(bytes, i, end);
    }
    return this.#finish(days, bytes, i, end);
  }

  #bsd(bytes: Buffer, at: number, end: number): number {
    let i = at;
    let year = 0;
    if (bytes[i + 3] === SPACE && isUpper(bytes[i]) && WEEKDAYS.has(nameCode(bytes, i, i + 3))) i += 4;
    if (isYearAt(bytes, i, end)) {
      year = numberAt(bytes, i, i + 4);
      i += 5;
    }
    if (!isLetter(bytes[i]) || !isLetter(bytes[i + 1]) || !isLetter(bytes[i + 2]) || bytes[i + 3] !== SPACE)
      return NONE;
    const month = MONTH_BY_CODE.get(nameCode(bytes, i, i + 3));
    const dayAt = skipSpaces(bytes, i + 3, end);
    i = skipDigits(bytes, dayAt, end);
    if (month === undefined || i === dayAt || i > dayAt + 2) return NONE;
    const day = numberAt(bytes, dayAt, i);
    i = skipSpaces(bytes, i < end && bytes[i] === COMMA ? i + 1 : i, end);
    if (year === 0 && isYearAt(bytes, i, end)) {
      year = numberAt(bytes, i, i + 4);
      i = skipSpaces(bytes, i + 4, end);
    }
    i = this.#readClock(bytes, i, end);
    if (i === NONE) return NONE;
    // After a time with no year, AM is as likely a host.
    if (year !== 0) i = this.#readHalfDay(bytes, i, end);
    i = this.#readOffset(bytes, i, end);
    if (this.#hasOffset && isSummerMark(bytes, i, end, SPACE)) i += 4;
    for (let turn = 0; turn < 2; turn++) {
      if (year === 0 && bytes[i] === SPACE && isYearAt(bytes, i + 1, end)) {
        year = numberAt(bytes, i + 1, i + 5);
        i += 5;
      }
      if (turn === 0 && !this.#hasOffset) i = this.#readZone(bytes, i, end);
    }
    this.isPlain = i - at === 15 && year === 0;
    const days = year === 0 ? nearestDays(month, day, this.#clock, this.nowSeconds) : daysOf(year, month, day);
    return this.#finish(days, bytes, i, end);
  }

  #readClock(bytes: Buffer, at: number, end: number): number {
    const i = at + 1 < end && bytes[at + 1] === COLON ? at + 1 : at + 2;
    if (i + 6 > end || !isDigit(bytes[at]) || bytes[i] !== COLON || bytes[i + 3] !== COLON) return NONE;
    const hour = i === at + 1 ? bytes[at] - 0x30 : pairAt(bytes, at);
    const minute = pairAt(bytes, i + 1);
    const second = pairAt(bytes, i + 4);
    if (hour > 23 || minute > 59 || second > 60) return NONE;
    this.#clock = hour * 3600 + minute * 60 + second;
    return this.#fraction(bytes, i + 6, end);
  }

  /** Reads AM or PM, if it is there. Cisco's call managers put the fraction of a second after it. */
  #readHalfDay(bytes: Buffer, at: number, end: number): number {
    if (at + 3 > end || bytes[at] !== SPACE || bytes[at + 2] !== 0x4d || this.#clock >= 13 * 3600) return at;
    const isPm = bytes[at + 1] === 0x50;
    const hasFraction = at + 4 < end && bytes[at + 3] === DOT && isDigit(bytes[at + 4]);
    if ((!isPm && bytes[at + 1] !== 0x41) || !(hasFraction || isBoundary(bytes, at + 3, end))) return at;
    this.#clock = (this.#clock % (DAY_SECONDS / 2)) + (isPm ? DAY_SECONDS / 2 : 0);
    return hasFraction ? this.#fraction(bytes, at + 3, end) : at + 3;
  }

  #fraction(bytes: Buffer, at: number, end: number): number {
    this.nanos = 0;
    if (at + 1 >= end || !isDigit(bytes[at + 1])) return at;
    const mark = bytes[at];
    if (mark !== DOT && mark !== COMMA && mark !== COLON) return at;
    const to = skipDigits(bytes, at + 1, end);
    if (mark === COLON && (to !== at + 4 || to === end || bytes[to] !== SPACE)) return at;
    const digits = Math.min(to - at - 1, 9);
    this.nanos = (numberAt(bytes, at + 1, at + 1 + digits) * NANOS_BY_DIGITS[digits]) | 0;
    // Huawei numbers the messages of one millisecond.
    return to + 1 < end && bytes[to] === DOT && isDigit(bytes[to + 1]) ? skipDigits(bytes, to + 1, end) : to;
  }

  /** ("+" / "-") 1*2DIGIT [[":"] 2DIGIT], if it is there. */
  #readOffset(bytes: Buffer, at: number, end: number): number {
    if (at + 1 >= end || (bytes[at] !== PLUS && bytes[at] !== DASH)) return at;
    let to = skipDigits(bytes, at + 1, end);
    const digits = to - at - 1;
    if (digits !== 1 && digits !== 2 && digits !== 4) return at;
    const hours = numberAt(bytes, at + 1, digits === 4 ? at + 3 : to);
    let minutes = digits === 4 ? pairAt(bytes, at + 3) : 0;
    if (digits < 4 && to + 3 <= end && bytes[to] === COLON && pairAt(bytes, to + 1) < 60) {
      minutes = pairAt(bytes, to + 1);
      to += 3;
    }
    if (hours > 23 || minutes > 59) return at;
    this.#hasOffset = true;
    this.#offset = ((bytes[at] === PLUS ? 60 : -60) * (hours * 60 + minutes)) | 0;
    return to;
  }

  /**
   * A zone after a space, if it is there. A word in capitals may as well be a host or a tag, so what follows decides.
   */
  #readZone(bytes: Buffer, at: number, end: number): number {
    if (at + 3 > end || bytes[at] !== SPACE) return at;
    let to = at + 1;
    while (to < end && isUpper(bytes[to])) to++;
    if (to - at > 6) return at;
    let offsets = to === at + 1 ? undefined : offsetsOfName(nameCode(bytes, at + 1, to));
    if (offsets && isSummerMark(bytes, to, end, DASH)) {
      offsets = offsets.map((offset) => offset + 3600);
      to += 4;
    }
    if (to === at + 1 || offsets?.[0] === 0) {
      const after = this.#readOffset(bytes, to, end);
      if (after - at > 4 && this.#hasOffset && isBoundary(bytes, after, end)) return after;
      this.#hasOffset = false;
    }
    if (to - at < 3 || to === end) return at;
    if (bytes[to] === COLON) {
      const next = skipSpaces(bytes, to + 1, end);
      if (!offsets && (next === end || bytes[next] !== PERCENT)) return at;
    } else {
      const nextEnd = wordEnd(bytes, to + 1, end);
      const isTagNext = nextEnd > to + 2 && bytes[nextEnd - 1] === COLON && !isYearAt(bytes, to + 1, end);
      if (!offsets || bytes[to] !== SPACE || (isTagNext && offsets[0] !== 0)) return at;
    }
    this.#namedOffsets = offsets;
    return to;
  }

  #finish(days: number, bytes: Buffer, at: number, end: number): number {
    if (Number.isNaN(days) || !isBoundary(bytes, at, end)) return NONE;
    const wall = days * DAY_SECONDS + this.#clock;
    let seconds: number;
    if (this.#hasOffset) seconds = wall - this.#offset;
    else if (this.#namedOffsets) seconds = wall - this.#likeliest(this.#namedOffsets, wall);
    else seconds = this.#location.toUtc(wall, this.nowSeconds);
    this.seconds = seconds >= 0 && seconds <= MAX_SECONDS ? seconds : NONE;
    return at;
  }

  /**
   * Picks among the zones that share a name: the one in which the time is within half an hour of now, or else the
   * first.
   */
  #likeliest(offsets: readonly number[], wall: number): number {
    for (const offset of offsets) if (Math.abs(wall - offset - this.nowSeconds) < 1800) return offset;
    return offsets[0];
  }
}
