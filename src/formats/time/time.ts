// Instants, exact to the nanosecond, and the calendar.
import { DAY, type Zone } from './zone.ts';

export interface Time {
  /** Since 1970, UTC. */
  readonly nanos: bigint;
  /** Where it is shown. */
  readonly zone: Zone;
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

/** Since 1970. Month 13 is the January after, and a day past its month's end runs on into the next. */
export function dayNumber(year: number, month: number, day: number): number {
  const past = year - 1;
  const leapDays = Math.floor(past / 4) - Math.floor(past / 100) + Math.floor(past / 400);
  const inYear = DAYS_BEFORE_MONTH[month - 1] + (month > 2 && isLeap(year) ? 1 : 0) + day - 1;
  return past * 365 + leapDays + inYear - DAYS_BEFORE_1970;
}

export function civilOf({ nanos, zone }: Time): Civil {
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
