import type { Layout, LayoutPart, NumberField } from './layout.ts';
import { dayNumber, NANOS_PER_SECOND, type ZonedTime } from './time.ts';
import { DAY, fixedZone, fromWallClock, loadZone, UTC, type Zone } from './zone.ts';

/** The abbreviations that name a zone of their own in the database, with their hours east. */
const STANDARD_TIMES: Readonly<Record<string, number>> = {
  GMT: 0,
  WET: 0,
  CET: 1,
  MET: 1,
  EET: 2,
  EST: -5,
  MST: -7,
  HST: -10,
};
const ZONE_NAME = /ChST|MeST|WITA|GMT[+-]\d{1,2}|[A-Z]{3,4}T|[A-Z]{3}|[+-]\d\d/y;
const SPACE = 32;

/**
 * The zone of a time that states none: `location`, else UTC for a layout that ends in a plain Z, else the machine's.
 */
export function defaultZone(layout: Layout, location = ''): Zone {
  return location === '' && /(?<!%)Z$/.test(layout.source) ? UTC : loadZone(location);
}

/** Reads the fields of a time from its text, one part of the layout after another. */
class TimeFields {
  readonly text: string;
  readonly lenient: boolean;
  at = 0;
  year = 0;
  month = -1;
  day = -1;
  yearDay = -1;
  hour = 0;
  minute = 0;
  second = 0;
  nanosecond = 0;
  meridiem = -1;
  offset: number | undefined;
  zoneName = '';

  constructor(text: string, lenient: boolean) {
    this.text = text;
    this.lenient = lenient;
  }

  /** Reads one part of the layout from the text, and returns whether the text fits it. */
  read(part: LayoutPart, following: LayoutPart | undefined): boolean {
    switch (part.kind) {
      case 'text':
        return this.#literal(part.text);
      case 'number': {
        if (this.lenient || part.pad === ' ') this.#skipSpaces();
        const start = this.at;
        const value = this.#digits(part.strict ? part.width : 1, part.width);
        if (value < 0 || !this.#set(part.field, value, this.at - start)) return false;
        if (part.field === 'second' && following?.kind !== 'fraction') this.#fraction();
        return true;
      }
      case 'month':
        this.month = this.#name(part.names) + 1;
        return this.month > 0;
      case 'weekday':
        return this.#name(part.names) >= 0;
      case 'meridiem':
        this.meridiem = this.#name(part.names);
        return this.meridiem >= 0;
      case 'fraction':
        return this.#fraction() === part.digits || part.optional;
      case 'offset':
        return this.#offset(part);
      case 'zoneName':
        ZONE_NAME.lastIndex = this.at;
        this.zoneName = ZONE_NAME.exec(this.text)?.[0] ?? '';
        this.at += this.zoneName.length;
        return this.zoneName !== '';
    }
  }

  #set(field: NumberField, value: number, width: number): boolean {
    switch (field) {
      case 'year':
      case 'shortYear':
        this.year = width === 4 ? value : value + (value >= 69 ? 1900 : 2000);
        return width % 2 === 0;
      case 'month':
        this.month = value;
        return value >= 1 && value <= 12;
      case 'day':
        this.day = value;
        return value >= 1 && value <= 31;
      case 'yearDay':
        this.yearDay = value;
        return value >= 1;
      case 'hour':
      case 'hour12':
        this.hour = value;
        return value <= (field === 'hour' ? 23 : 12);
      case 'minute':
        this.minute = value;
        return value < 60;
      case 'second':
        this.second = value;
        return value < 60;
    }
  }

  #code(at = this.at): number {
    return at < this.text.length ? this.text.charCodeAt(at) : -1;
  }

  #isDigit(at = this.at): boolean {
    const code = this.#code(at);
    return code >= 48 && code <= 57;
  }

  #skipSpaces(): void {
    while (this.#code() === SPACE) this.at++;
  }

  /** Matches the layout's fixed text. A space in it matches any number of spaces. */
  #literal(expected: string): boolean {
    for (let i = 0; i < expected.length; i++) {
      const code = expected.charCodeAt(i);
      if (code !== SPACE) {
        if (this.#code(this.at++) !== code) return false;
      } else if (this.#code() === SPACE) this.#skipSpaces();
      else if (this.at < this.text.length && expected.charCodeAt(i - 1) !== SPACE) return false;
    }
    return true;
  }

  #digits(fewest: number, most: number): number {
    const start = this.at;
    let value = 0;
    while (this.at - start < most && this.#isDigit()) value = value * 10 + this.text.charCodeAt(this.at++) - 48;
    return this.at - start < fewest ? -1 : value;
  }

  #name(names: readonly string[]): number {
    for (let index = 0; index < names.length; index++) {
      const name = names[index];
      let same = 0;
      while (same < name.length && (this.#code(this.at + same) | 32) === (name.charCodeAt(same) | 32)) same++;
      if (same < name.length) continue;
      this.at += same;
      return index;
    }
    return -1;
  }

  /** Reads a fraction of a second, and returns how many digits it had. Digits after the ninth are dropped. */
  #fraction(): number {
    if ((this.#code() !== 46 && this.#code() !== 44) || !this.#isDigit(this.at + 1)) return 0;
    const start = ++this.at;
    this.nanosecond = this.#digits(1, 9);
    for (let width = this.at - start; width < 9; width++) this.nanosecond *= 10;
    while (this.#isDigit()) this.at++;
    return this.at - start;
  }

  #offset({ fields, separator, allowsZ }: Extract<LayoutPart, { kind: 'offset' }>): boolean {
    const anyForm = this.lenient && allowsZ;
    if (anyForm) this.#skipSpaces();
    const sign = this.text[this.at++];
    if (sign === 'Z' && allowsZ) {
      this.zoneName = 'UTC';
      return true;
    }
    let size = 0;
    for (let field = 0; field < fields; field++) {
      if (field > 0 && anyForm) {
        if (this.#code() === 58 && this.#isDigit(this.at + 1)) this.at++;
        else if (!this.#isDigit()) break;
      } else if (field > 0 && !this.#literal(separator)) return false;
      const value = this.#digits(2, 2);
      if (value < 0 || value > (field === 0 ? 24 : 60)) return false;
      size += value * (field === 0 ? 3600 : field === 1 ? 60 : 1);
    }
    this.offset = sign === '-' ? 0 - size : size;
    return sign === '-' || sign === '+';
  }

  /** Seconds since 1970 as if the zone were UTC, or NaN if that year has no such day. */
  wallClock(year: number): number {
    const month = Math.max(this.month, 1);
    let days = dayNumber(year, month, Math.max(this.day, 1));
    if (this.yearDay > 0) {
      const stated = dayNumber(year, 1, this.yearDay);
      if (stated >= dayNumber(year, 13, 1) || (this.day > 0 && stated !== days)) return Number.NaN;
      days = stated;
    } else if (days >= dayNumber(year, month + 1, 1)) return Number.NaN;
    let hour = this.hour;
    if (this.meridiem === 1 && hour < 12) hour += 12;
    else if (this.meridiem === 0 && hour === 12) hour = 0;
    return days * DAY + hour * 3600 + this.minute * 60 + this.second;
  }
}

function statedZone({ offset, zoneName }: TimeFields, wall: number, location: Zone): Zone {
  if (zoneName === 'UTC') return UTC;
  if (offset !== undefined)
    return zoneName === '' && location.offsetAt(wall - offset) === offset ? location : fixedZone(zoneName, offset);
  for (const near of [wall, wall - 91 * DAY, wall - 182 * DAY, wall + 91 * DAY]) {
    if (location.abbreviationAt(near) !== zoneName) continue;
    const known = location.offsetAt(near);
    const sameClock = fromWallClock(wall, location) === wall - known;
    return sameClock ? location : fixedZone(zoneName, known);
  }
  const hours = STANDARD_TIMES[zoneName] ?? Number(zoneName.replace('GMT', ''));
  if (Number.isNaN(hours)) throw new Error(`the time zone ${zoneName} is ambiguous: set a location that uses it`);
  return fixedZone(zoneName, hours * 3600);
}

const quoted = (text: string): string => JSON.stringify(text.length > 64 ? `${text.slice(0, 64)}...` : text);

/** The latest year in which the date is at most a week ahead. */
function impliedYear(reading: TimeFields, nowMs: number): number {
  const year = new Date(nowMs).getUTCFullYear();
  return reading.wallClock(year) <= nowMs / 1000 + 7 * DAY ? year : year - 1;
}

/** Throws if the text does not fit the layout. `nowMs` gives the year of a time that has none. */
export function parseTime(layout: Layout, text: string, location: Zone, nowMs?: number): ZonedTime {
  const { parts } = layout;
  const reading = new TimeFields(text, layout.lenient);
  let problem = '';
  for (let i = 0; i < parts.length && !problem; i++) {
    const start = reading.at;
    if (!reading.read(parts[i], i + 1 < parts.length ? parts[i + 1] : undefined))
      problem = `it differs at character ${start + 1}`;
  }
  if (!problem && reading.at < text.length) problem = `it has more text at character ${reading.at + 1}`;
  const wall = problem ? 0 : reading.wallClock(reading.year || impliedYear(reading, nowMs ?? Date.now()));
  if (Number.isNaN(wall)) problem = 'there is no such day';
  if (problem) throw new Error(`the time ${quoted(text)} does not fit the layout "${layout.source}": ${problem}`);

  const { offset, zoneName } = reading;
  const zone = offset === undefined && zoneName === '' ? location : statedZone(reading, wall, location);
  const seconds = offset === undefined || zone === UTC ? fromWallClock(wall, zone) : wall - offset;
  return { nanos: BigInt(seconds) * NANOS_PER_SECOND + BigInt(reading.nanosecond), zone };
}
