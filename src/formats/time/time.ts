// Times and durations, exact to the nanosecond, and the calendar.
import { DAY, UTC, type Zone } from './zone.ts';

/** An instant, and the zone in which it is shown. */
export interface ZonedTime {
  /** Since 1970, UTC. */
  readonly nanos: bigint;
  readonly zone: Zone;
}

/** A time as a value in OTTL and Expr, which tell their types apart with `instanceof`. */
export class Time implements ZonedTime {
  readonly nanos: bigint;
  readonly zone: Zone;

  constructor(nanos: bigint, zone = UTC) {
    this.nanos = nanos;
    this.zone = zone;
  }

  /** Another instant in the same zone. */
  at(nanos: bigint): Time {
    return new Time(nanos, this.zone);
  }
}

/** Go's zero time, the start of the year 1. */
export const ZERO_TIME = new Time(-62_135_596_800_000_000_000n);

/** A duration as a value in OTTL and Expr. */
export class Duration {
  readonly nanos: bigint;

  constructor(nanos: bigint) {
    this.nanos = nanos;
  }
}

/** What a clock and a calendar show. Months and days start at 1, and Sunday is 0. */
export interface Civil {
  readonly year: number;
  readonly month: number;
  readonly day: number;
  readonly hour: number;
  readonly minute: number;
  readonly second: number;
  readonly nanosecond: number;
  readonly weekday: number;
  readonly yearDay: number;
  /** Whole seconds since 1970, and the zone's offset then. */
  readonly seconds: number;
  readonly offset: number;
}

export const NANOS_PER_SECOND = 1_000_000_000n;
const DAYS_BEFORE_MONTH = [0, 31, 59, 90, 120, 151, 181, 212, 243, 273, 304, 334, 365];
const DAYS_BEFORE_1970 = 719_162;

const isLeap = (year: number): boolean => year % 4 === 0 && (year % 100 !== 0 || year % 400 === 0);

/**
 * The days since 1970. Month 13 is January of the next year, and a day past its month's end runs on into the next
 * month.
 */
export function dayNumber(year: number, month: number, day: number): number {
  const past = year - 1;
  const leapDays = Math.floor(past / 4) - Math.floor(past / 100) + Math.floor(past / 400);
  const inYear = DAYS_BEFORE_MONTH[month - 1] + (month > 2 && isLeap(year) ? 1 : 0) + day - 1;
  return past * 365 + leapDays + inYear - DAYS_BEFORE_1970;
}

export function civilOf({ nanos, zone }: ZonedTime): Civil {
  const fraction = ((nanos % NANOS_PER_SECOND) + NANOS_PER_SECOND) % NANOS_PER_SECOND;
  const seconds = Number((nanos - fraction) / NANOS_PER_SECOND);
  const offset = zone.offsetAt(seconds);
  const date = new Date((seconds + offset) * 1000);
  const year = date.getUTCFullYear();
  return {
    year,
    month: date.getUTCMonth() + 1,
    day: date.getUTCDate(),
    hour: date.getUTCHours(),
    minute: date.getUTCMinutes(),
    second: date.getUTCSeconds(),
    nanosecond: Number(fraction),
    weekday: date.getUTCDay(),
    yearDay: Math.floor((seconds + offset) / DAY) - dayNumber(year, 1, 0),
    seconds,
    offset,
  };
}
