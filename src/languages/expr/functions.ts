// The functions of the language, and the methods of times and durations.

import { durationNanos, NANOS_IN } from '../../base/duration.ts';
import { formatTime } from '../../formats/time/format-time.ts';
import { goLayout } from '../../formats/time/layout.ts';
import { parseTime } from '../../formats/time/parse-time.ts';
import { type Civil, civilOf, Duration, Time, ZERO_TIME } from '../../formats/time/time.ts';
import { loadZone, UTC } from '../../formats/time/zone.ts';
import { parseJson } from '../../otlp/json/to-value.ts';
import { toJson } from '../../otlp/view/text.ts';
import { isList, type Value, ValueMap } from '../../otlp/view/value.ts';
import { add, compare, isEqual, member, negate, subtract } from './operations.ts';
import {
  asBool,
  asDuration,
  asInt,
  asTime,
  type ExprValue,
  float,
  list,
  MAX_MADE_LENGTH,
  madeSize,
  map,
  sizeOf,
  text,
  toGoString,
  toValue,
  typeOf,
} from './values.ts';

/** A built-in function: its minimum and maximum number of arguments, and its implementation. */
export type Builtin = readonly [least: number, most: number, run: (...args: ExprValue[]) => ExprValue];

const DATE_LAYOUTS = [
  ...['2006-01-02T15:04:05Z07:00', '2006-01-02', '2006-01-02 15:04:05', '02 Jan 06 15:04 MST'],
  ...['Monday, 02-Jan-06 15:04:05 MST', 'Mon, 02 Jan 2006 15:04:05 MST'],
].map(goLayout);

function unreadable(value: ExprValue, as: string): never {
  throw new TypeError(`cannot read ${typeof value === 'string' ? `"${value.slice(0, 64)}"` : typeOf(value)} as ${as}`);
}

function toInt(value: ExprValue): bigint {
  if (typeof value === 'bigint') return value;
  const isWhole = typeof value === 'string' ? /^[+-]?\d{1,30}$/.test(value) : Number.isFinite(value);
  const int = isWhole ? BigInt(typeof value === 'string' ? value : asInt(value)) : undefined;
  return int !== undefined && BigInt.asIntN(64, int) === int ? int : unreadable(value, 'an int');
}

function toFloat(value: ExprValue): number {
  if (typeof value !== 'string') return float(value);
  return /^[+-]?(\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?$/i.test(value) ? Number(value) : unreadable(value, 'a float');
}

const toDuration = (value: ExprValue): Duration =>
  new Duration(durationNanos(text(value)) ?? unreadable(value, 'a duration'));

function toDate(value: ExprValue, layout?: ExprValue, zone?: ExprValue): Time {
  const location = zone === undefined ? UTC : loadZone(text(zone));
  for (const each of layout === undefined ? DATE_LAYOUTS : [goLayout(text(layout))]) {
    try {
      const time = parseTime(each, text(value), location);
      return new Time(time.nanos, time.zone);
    } catch {}
  }
  return unreadable(value, 'a date');
}

function lengthOf(value: ExprValue): number {
  if (typeof value === 'string') return /[\ud800-\udbff]/.test(value) ? [...value].length : value.length;
  return value instanceof ValueMap ? value.size : value instanceof Uint8Array ? value.length : list(value).length;
}

function trim(all: ExprValue, cutset?: ExprValue): string {
  if (cutset === undefined) return text(all).trim();
  const characters = [...text(all)];
  const stays = (character: string): boolean => !text(cutset).includes(character);
  return characters.slice(Math.max(0, characters.findIndex(stays)), characters.findLastIndex(stays) + 1).join('');
}

/** With a limit, the last piece has the rest. */
function split(all: ExprValue, separator: ExprValue, limit: ExprValue = -1n): string[] {
  const pieces = separator === '' ? [...text(all)] : text(all).split(text(separator));
  const most = asInt(limit);
  if (most < 0 || pieces.length <= most) return pieces;
  return most === 0 ? [] : [...pieces.slice(0, most - 1), pieces.slice(most - 1).join(text(separator))];
}

function replace(all: ExprValue, old: ExprValue, fresh: ExprValue, limit: ExprValue = -1n): string {
  let left = asInt(limit) < 0 ? Infinity : asInt(limit);
  let growth = 0;
  return text(all).replaceAll(text(old), (found) => {
    if (left-- <= 0) return found;
    growth = madeSize('replace', growth + text(fresh).length - found.length);
    return text(fresh);
  });
}

function join(items: ExprValue, glue: ExprValue = ''): string {
  madeSize('join', (list(items).length - 1) * text(glue).length);
  return list(items).map(text).join(text(glue));
}

function repeat(piece: ExprValue, times: ExprValue): string {
  if (text(piece).length * asInt(times) > MAX_MADE_LENGTH)
    throw new RangeError(`repeat may make ${MAX_MADE_LENGTH} characters at most`);
  return text(piece).repeat(asInt(times));
}

function get(of: ExprValue, key: ExprValue): ExprValue {
  return of === null ? null : isList(of) ? (of.at(asInt(key)) ?? null) : member(of, key);
}

function sort(items: ExprValue, order: ExprValue = 'asc'): Value[] {
  if (order !== 'asc' && order !== 'desc') unreadable(order, 'asc or desc');
  return list(items).toSorted((a, b) => (order === 'asc' ? compare(a, b) : compare(b, a)));
}

function uniq(items: ExprValue): Value[] {
  const kept = new Map<string, Value[]>();
  return list(items).filter((item) => {
    const alike = kept.get(toGoString(item)) ?? [];
    if (alike.some((other) => isEqual(item, other))) return false;
    kept.set(toGoString(item), [...alike, item]);
    return true;
  });
}

const flat = (items: readonly ExprValue[]): Value[] =>
  items.flatMap((item) => (isList(item) ? flat(item) : [toValue(item)]));
const sum = (items: readonly ExprValue[]): ExprValue => items.reduce(add, 0n);
const extreme = (sign: number): Builtin => [
  1,
  Infinity,
  (...args) => flat(args).reduce((best, item) => (compare(item, best) * sign > 0 ? item : best)),
];
const ofText = (run: (all: string) => ExprValue): Builtin => [1, 1, (all) => run(text(all))];
const ofTexts = (run: (all: string, part: string) => ExprValue): Builtin => [2, 2, (a, b) => run(text(a), text(b))];
const ofFloat = (run: (value: number) => number): Builtin => [1, 1, (value) => run(float(value))];

export const FUNCTIONS: Readonly<Record<string, Builtin>> = {
  env: ofText((name) => (Object.hasOwn(process.env, name) ? (process.env[name] ?? '') : '')),
  type: [1, 1, typeOf],
  typeOf: [1, 1, typeOf],
  int: [1, 1, toInt],
  float: [1, 1, toFloat],
  string: [1, 1, toGoString],
  len: [1, 1, (value) => BigInt(lengthOf(value))],
  get: [2, 2, get],

  lower: ofText((all) => all.toLowerCase()),
  upper: ofText((all) => all.replace(/[^ß]+/g, (run) => run.toUpperCase())),
  trim: [1, 2, trim],
  trimPrefix: ofTexts((all, part) => (all.startsWith(part) ? all.slice(part.length) : all)),
  trimSuffix: ofTexts((all, part) => (all.endsWith(part) ? all.slice(0, all.length - part.length) : all)),
  hasPrefix: ofTexts((all, part) => all.startsWith(part)),
  hasSuffix: ofTexts((all, part) => all.endsWith(part)),
  indexOf: ofTexts((all, part) => BigInt(Buffer.from(all).indexOf(part))),
  lastIndexOf: ofTexts((all, part) => BigInt(Buffer.from(all).lastIndexOf(part))),
  split: [2, 3, split],
  splitAfter: [
    2,
    3,
    (...[all, at, n]) => split(all, at, n).map((one, i, { length }) => (i < length - 1 ? one + at : one)),
  ],
  replace: [3, 4, replace],
  repeat: [2, 2, repeat],
  join: [1, 2, join],
  toBase64: ofText((all) => Buffer.from(all).toString('base64')),
  fromBase64: ofText((all) =>
    /^[A-Za-z\d+/]*={0,2}$/.test(all) && all.length % 4 === 0
      ? Buffer.from(all, 'base64').toString()
      : unreadable(all, 'base64'),
  ),
  toJSON: [1, 1, (value) => indented(toValue(value), '\n')],
  fromJSON: ofText((all) => parseJson(all, false)),

  abs: [1, 1, (value) => (float(value) < 0 ? negate(value) : value)],
  ceil: ofFloat(Math.ceil),
  floor: ofFloat(Math.floor),
  round: ofFloat((value) => Math.sign(value) * Math.round(Math.abs(value))),
  max: extreme(1),
  min: extreme(-1),
  mean: [1, 1, (items) => float(sum(list(items))) / Math.max(1, list(items).length)],

  first: [1, 1, (items) => get(items, 0n)],
  last: [1, 1, (items) => get(items, -1n)],
  take: [2, 2, (items, count) => list(items).slice(0, asInt(count))],
  reverse: [1, 1, (items) => list(items).toReversed()],
  concat: [1, Infinity, (...lists) => lists.flatMap(list)],
  flatten: [1, 1, (items) => flat(list(items))],
  sort: [1, 2, sort],
  uniq: [1, 1, uniq],
  keys: [1, 1, (of) => map(of).keys()],
  values: [1, 1, (of) => Array.from(map(of).entries(), ([, value]) => value)],
  toPairs: [1, 1, (of) => map(of).entries()],
  fromPairs: [1, 1, (pairs) => ValueMap.of(list(pairs).map((pair) => [text(list(pair)[0]), list(pair)[1] ?? null]))],

  now: [0, 0, () => new Time(BigInt(Date.now()) * 1_000_000n, loadZone('Local'))],
  duration: [1, 1, toDuration],
  date: [1, 3, toDate],
};

function indented(value: Value, newline: string): string {
  const inner = `${newline}  `;
  if (isList(value) && value.length > 0) return `[${value.map((item) => inner + indented(item, inner))}${newline}]`;
  if (!(value instanceof ValueMap) || value.size === 0) return toJson(value);
  const keys = value.keys().sort();
  return `{${keys.map((key) => `${inner}${toJson(key)}: ${indented(value.get(key) ?? null, inner)}`)}${newline}}`;
}

type Each = (item: Value, index: number) => ExprValue;
const holds = (each: Each) => (item: Value, index: number) => asBool(each(item, index));

function mapped(items: readonly Value[], each: Each): Value[] {
  let size = 0;
  return items.map((item, index) => {
    const value = toValue(each(item, index));
    size = madeSize('map', size + sizeOf(value));
    return value;
  });
}

/** Functions whose second argument is evaluated for each item of an array. That argument refers to the item as `#`. */
export const LOOPS: Readonly<Record<string, (items: readonly Value[], each: Each) => ExprValue>> = {
  all: (items, each) => items.every(holds(each)),
  any: (items, each) => items.some(holds(each)),
  none: (items, each) => !items.some(holds(each)),
  one: (items, each) => items.filter(holds(each)).length === 1,
  count: (items, each) => BigInt(items.filter(holds(each)).length),
  filter: (items, each) => items.filter(holds(each)),
  find: (items, each) => items.find(holds(each)) ?? null,
  findLast: (items, each) => items.findLast(holds(each)) ?? null,
  map: mapped,
  sum: (items, each) => sum(items.map(each)),
};

const part = (name: keyof Civil): Builtin => [1, 1, (time) => BigInt(civilOf(asTime(time))[name])];
const since1970 = (unit: bigint): Builtin => [1, 1, (time) => asTime(time).nanos / unit];
const durationIn = (unit: string): Builtin => [
  1,
  1,
  (of) => Number(asDuration(of).nanos) / Number(NANOS_IN[unit as 's']),
];

/** Each method gets the value that it is called on as its first argument. */
export const METHODS: Readonly<Record<string, Builtin>> = {
  Year: part('year'),
  Month: part('month'),
  Day: part('day'),
  Hour: part('hour'),
  Minute: part('minute'),
  Second: part('second'),
  Weekday: part('weekday'),
  YearDay: part('yearDay'),
  Unix: part('seconds'),
  UnixMilli: since1970(1_000_000n),
  UnixMicro: since1970(1000n),
  UnixNano: since1970(1n),
  IsZero: [1, 1, (time) => asTime(time).nanos === ZERO_TIME.nanos],
  UTC: [1, 1, (time) => new Time(asTime(time).nanos)],
  Format: [2, 2, (time, layout) => formatTime(goLayout(text(layout)), asTime(time))],
  Before: [2, 2, (time, other) => compare(asTime(time), other) < 0],
  After: [2, 2, (time, other) => compare(asTime(time), other) > 0],
  Add: [2, 2, (time, by) => add(asTime(time), by)],
  Sub: [2, 2, (time, other) => subtract(asTime(time), asTime(other))],
  String: [1, 1, toGoString],
  Hours: durationIn('h'),
  Minutes: durationIn('m'),
  Seconds: durationIn('s'),
  Milliseconds: [1, 1, (of) => asDuration(of).nanos / 1_000_000n],
};
