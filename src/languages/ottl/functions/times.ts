// Converters of times and durations.
import { durationNanos, NANOS_IN } from '../../../base/duration.ts';
import { formatTime } from '../../../formats/time/format-time.ts';
import { type Layout, strptimeLayout } from '../../../formats/time/layout.ts';
import { defaultZone, parseTime } from '../../../formats/time/parse-time.ts';
import { type Civil, civilOf, Duration, NANOS_PER_SECOND, Time, ZERO_TIME } from '../../../formats/time/time.ts';
import { loadZone } from '../../../formats/time/zone.ts';
import { toInt } from '../../../otlp/view/scan.ts';
import { asText, fail, int64 } from '../values.ts';
import {
  compiledText,
  converter,
  DURATION,
  editor,
  type FunctionDefinition,
  INT,
  type Library,
  optional,
  TEXT,
  TIME,
  typed,
} from './signature.ts';

const { us: MICRO, ms: MILLI, m: MINUTE, h: HOUR } = NANOS_IN;

function parseDuration(text: string): Duration {
  const nanos = durationNanos(text) ?? fail('the text is not a duration, such as 200ms or 1h30m');
  return int64(nanos) === nanos ? new Duration(nanos) : fail('the duration is too long');
}

const remainder = (nanos: bigint, unit: bigint): bigint => ((nanos % unit) + unit) % unit;

const wholeUnits = (unit: bigint): FunctionDefinition => converter('duration', [DURATION], ({ nanos }) => nanos / unit);
const units = (unit: bigint): FunctionDefinition =>
  converter('duration', [DURATION], ({ nanos }) => Number(nanos / unit) + Number(nanos % unit) / Number(unit));
const sinceEpoch = (unit: bigint): FunctionDefinition =>
  converter('time', [TIME], ({ nanos }) => int64((nanos - remainder(nanos, unit)) / unit));
const part = (name: keyof Civil): FunctionDefinition => converter('time', [TIME], (time) => toInt(civilOf(time)[name]));

const LAYOUT = compiledText((source): Layout => (source ? strptimeLayout(source) : fail('it must not be empty')));
const ZONE = optional(
  typed((value) => loadZone(asText(value))),
  undefined,
);
const LOCALE = optional(
  typed((value) => /^en\b/i.test(asText(value)) || fail('only English names of months and days are supported')),
  true,
);

const local = (nanos: bigint): Time => new Time(nanos, loadZone('Local'));

export const TIMES: Library = {
  // Declared with `editor()` so that it is not evaluated at start-up: a time with no year takes the current year.
  Time: editor('time format location locale', [TEXT, LAYOUT, ZONE, LOCALE], (text, layout, location) => {
    const { nanos, zone } = parseTime(layout, text, location ?? defaultZone(layout));
    return new Time(nanos, zone);
  }),
  FormatTime: converter('time format', [TIME, LAYOUT], (time, layout) => formatTime(layout, time)),
  Now: editor('', [], () => local(BigInt(Date.now()) * MILLI)),
  Unix: converter('seconds nanoseconds', [INT, optional(INT, 0n)], (seconds, nanos) =>
    local(seconds * NANOS_PER_SECOND + nanos),
  ),
  TruncateTime: converter('time duration', [TIME, DURATION], (time, { nanos: unit }) =>
    unit > 0n ? time.at(time.nanos - remainder(time.nanos - ZERO_TIME.nanos, unit)) : time,
  ),
  UnixNano: sinceEpoch(1n),
  UnixMicro: sinceEpoch(MICRO),
  UnixMilli: sinceEpoch(MILLI),
  UnixSeconds: sinceEpoch(NANOS_PER_SECOND),
  Year: part('year'),
  Month: part('month'),
  Day: part('day'),
  Weekday: part('weekday'),
  Hour: part('hour'),
  Minute: part('minute'),
  Second: part('second'),
  Nanosecond: part('nanosecond'),
  Duration: converter('duration', [typed((value) => parseDuration(asText(value)))], (duration) => duration),
  Nanoseconds: wholeUnits(1n),
  Microseconds: wholeUnits(MICRO),
  Milliseconds: wholeUnits(MILLI),
  Seconds: units(NANOS_PER_SECOND),
  Minutes: units(MINUTE),
  Hours: units(HOUR),
};
