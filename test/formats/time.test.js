import fc from 'fast-check';
import { expect, test } from 'vitest';
import { formatTime, RFC3339_NANO } from '../../dist/src/formats/time/format-time.js';
import { goLayout, strptimeLayout } from '../../dist/src/formats/time/layout.js';
import { parseTime } from '../../dist/src/formats/time/parse-time.js';
import { loadZone } from '../../dist/src/formats/time/zone.js';

const NOW = Date.UTC(2025, 0, 2);
const layoutOf = (source) => (source.includes('%') ? strptimeLayout(source) : goLayout(source));
const parse = (source, text, zone = 'UTC') => parseTime(layoutOf(source), text, loadZone(zone), NOW);

test.each([
  ['%Y-%m-%dT%H:%M:%S.%s%z', '2024-02-29T01:02:03.123456789+05:30', 'UTC', '2024-02-29T01:02:03.123456789+05:30'],
  ['%d/%b/%Y:%T %z', '7/MAR/2023:1:2:3 -0800', 'UTC', '2023-03-07T01:02:03-08:00'],
  ['%F %T', '2023-03-07 01:02:03,5', 'UTC', '2023-03-07T01:02:03.5Z'],
  ['%D %r', '3/7/69 12:00:01 am', 'UTC', '1969-03-07T00:00:01Z'],
  ['%Y%m%d%H%M%S', '20230307010203', 'Asia/Kolkata', '2023-03-07T01:02:03+05:30'],
  ['%b %e %T', 'Dec 31 23:00:00', 'UTC', '2024-12-31T23:00:00Z'],
  ['%b %e %T', 'Jan  5 23:00:00', 'UTC', '2025-01-05T23:00:00Z'],
  ['%F %T %Z', '2023-07-01 12:00:00 CEST', 'Europe/Paris', '2023-07-01T12:00:00+02:00'],
  ['%F %T %Z', '2023-07-01 12:00:00 EST', 'UTC', '2023-07-01T12:00:00-05:00'],
  ['%F %T %Z', '2023-11-05 01:30:00 EST', 'America/New_York', '2023-11-05T01:30:00-05:00'],
  ['%F %T', '2023-11-05 01:30:00', 'America/New_York', '2023-11-05T01:30:00-04:00'],
  ['%F %T', '2023-03-26 02:30:00', 'Europe/Paris', '2023-03-26T03:30:00+02:00'],
  ['Monday, January 2 2006 3:04PM', 'Friday, May 5 2023 1:07PM', 'UTC', '2023-05-05T13:07:00Z'],
  ['2006 002 15:04:05.000', '2024 060 01:02:03.040', 'UTC', '2024-02-29T01:02:03.04Z'],
])('%s reads %s', (source, text, zone, expected) => {
  expect(formatTime(RFC3339_NANO, parse(source, text, zone))).toBe(expected);
});

test.each([
  ['%F', '2023-02-29', 'no such day'],
  ['%F', '2023-13-01', 'character 6'],
  ['%F', '2023-01-01 x', 'more text'],
  ['2006-01-02', '2023-1-1', 'character 6'],
  ['15:04:05.000', '01:02:03.1', 'character 9'],
  ['%F %Z', '2023-01-01 IST', 'IST is ambiguous'],
  ['%Q', '', 'no directive %Q'],
  ['%S%L', '', 'must follow'],
])('%s refuses %s', (source, text, problem) => {
  expect(() => parse(source, text)).toThrow(problem);
});

test('an unknown zone is named', () => {
  expect(() => loadZone('Mars/Olympus')).toThrow('unknown time zone "Mars/Olympus"');
});

test('writes every kind of part', () => {
  const time = { nanos: 1_688_205_845_012_000_000n, zone: loadZone('America/New_York') };
  expect(formatTime(layoutOf('%a %A %b %e %y %I:%M:%S.%f %p %Z %z %j %%'), time)).toBe(
    'Sat Saturday Jul  1 23 06:04:05.012 AM EDT -0400 -04:00 %',
  );
  expect(formatTime(layoutOf('_2006 __2 05,000000 Z07'), time)).toBe('_2023 182 05,012000 -04');
});

test('any instant survives writing and reading, in any zone', () => {
  const layout = goLayout('2006-01-02 15:04:05.999999999 -07:00:00');
  const zones = fc.constantFrom('UTC', 'Europe/London', 'Australia/Lord_Howe', 'America/St_Johns').map(loadZone);
  fc.assert(
    fc.property(fc.bigInt(-(2n ** 63n), 2n ** 63n), zones, (nanos, zone) => {
      expect(parseTime(layout, formatTime(layout, { nanos, zone }), loadZone('UTC')).nanos).toBe(nanos);
    }),
    { seed: 1, numRuns: 300 },
  );
});
