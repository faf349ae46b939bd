// Time layouts, in Go's notation or in the Collector's strptime, as one list of parts.
export type NumberField = 'year' | 'shortYear' | 'month' | 'day' | 'yearDay' | 'hour' | 'hour12' | 'minute' | 'second';

export type LayoutPart =
  | { readonly kind: 'text'; readonly text: string }
  | {
      readonly kind: 'number';
      readonly field: NumberField;
      readonly width: number;
      /** What fills the width when it is written. */
      readonly pad: '' | '0' | ' ';
      /** Whether parsing requires the full width. */
      readonly strict: boolean;
    }
  | { readonly kind: 'month' | 'weekday' | 'meridiem'; readonly names: readonly string[] }
  | { readonly kind: 'fraction'; readonly mark: string; readonly digits: number; readonly optional: boolean }
  | {
      readonly kind: 'offset';
      /** How many of hours, minutes and seconds the offset has: 1, 2 or 3. */
      readonly fields: number;
      readonly separator: string;
      readonly allowsZ: boolean;
    }
  | { readonly kind: 'zoneName' };

export interface Layout {
  readonly source: string;
  readonly parts: readonly LayoutPart[];
  /** Whether parsing allows spaces before a number, and an offset in any usual form, as strptime does. */
  readonly lenient: boolean;
}

const MONTHS = 'January February March April May June July August September October November December'.split(' ');
const WEEKDAYS = 'Sunday Monday Tuesday Wednesday Thursday Friday Saturday'.split(' ');
const short = (names: string[]): string[] => names.map((name) => name.slice(0, 3));

const number = (field: NumberField, width: number, pad: '' | '0' | ' ', strict = pad === '0'): LayoutPart => ({
  kind: 'number',
  field,
  width,
  pad,
  strict,
});

const GO_PARTS: Readonly<Record<string, LayoutPart>> = {
  January: { kind: 'month', names: MONTHS },
  Jan: { kind: 'month', names: short(MONTHS) },
  Monday: { kind: 'weekday', names: WEEKDAYS },
  Mon: { kind: 'weekday', names: short(WEEKDAYS) },
  PM: { kind: 'meridiem', names: ['AM', 'PM'] },
  pm: { kind: 'meridiem', names: ['am', 'pm'] },
  MST: { kind: 'zoneName' },
  '2006': number('year', 4, '0'),
  '06': number('shortYear', 2, '0'),
  '1': number('month', 2, ''),
  '01': number('month', 2, '0'),
  '2': number('day', 2, ''),
  _2: number('day', 2, ' '),
  '02': number('day', 2, '0'),
  __2: number('yearDay', 3, ' '),
  '002': number('yearDay', 3, '0'),
  '15': number('hour', 2, '0', false),
  '3': number('hour12', 2, ''),
  '03': number('hour12', 2, '0'),
  '4': number('minute', 2, ''),
  '04': number('minute', 2, '0'),
  '5': number('second', 2, ''),
  '05': number('second', 2, '0'),
};

const GO_TOKEN =
  /(January|Monday|(?:Jan|Mon)(?![a-z])|MST|PM|pm|2006|__2|_2(?!006)|002|0[1-6]|15|[1-5]|[Z-]07(?:0000|:00:00|00|:00)?|[.,](?:0+|9+)(?!\d))/;

function goPart(token: string): LayoutPart {
  if (token in GO_PARTS) return GO_PARTS[token];
  if ('.,'.includes(token[0]))
    return { kind: 'fraction', mark: token[0], digits: token.length - 1, optional: token[1] === '9' };
  const fields = token.replace(/\D/g, '').length / 2;
  return { kind: 'offset', fields, separator: token.includes(':') ? ':' : '', allowsZ: token[0] === 'Z' };
}

const textParts = (text: string): LayoutPart[] => (text ? [{ kind: 'text', text }] : []);

/** A layout such as `2006-01-02T15:04:05.999Z07:00`. */
export function goLayout(source: string): Layout {
  const parts = source.split(GO_TOKEN).flatMap((piece, i) => (i % 2 ? goPart(piece) : textParts(piece)));
  return { source, parts, lenient: false };
}

/** The Collector's directives, which are not all C's: `%s` is nanoseconds, and `%j` an offset. */
const DIRECTIVES: Readonly<Record<string, string>> = {
  a: 'Mon',
  A: 'Monday',
  b: 'Jan',
  B: 'January',
  c: 'Mon Jan 02 15:04:05 2006',
  d: '02',
  D: '01/02/2006',
  e: '_2',
  F: '2006-01-02',
  g: '2',
  h: 'Jan',
  H: '15',
  i: '-07',
  I: '03',
  j: '-07:00',
  k: '-07:00:00',
  l: '3',
  m: '01',
  M: '04',
  n: '\n',
  p: 'PM',
  P: 'pm',
  q: '1',
  r: '03:04:05 pm',
  R: '15:04',
  S: '05',
  t: '\t',
  T: '15:04:05',
  w: '-070000',
  x: '01/02/2006',
  X: '15:04:05',
  y: '06',
  Y: '2006',
  z: 'Z0700',
  Z: 'MST',
  '%': '%',
};
const FRACTION_DIGITS: Readonly<Record<string, number>> = { L: 3, f: 6, s: 9 };

function directiveParts(directive: string): readonly LayoutPart[] {
  const letter = directive[directive.length - 1];
  if (letter in FRACTION_DIGITS) {
    if (directive[0] === '%') throw new Error(`invalid time layout: ${directive} must follow a "." or a ","`);
    return [{ kind: 'fraction', mark: directive[0], digits: FRACTION_DIGITS[letter], optional: true }];
  }
  if (letter === 'o') return [number('month', 2, ' ')];
  if (!(letter in DIRECTIVES)) throw new Error(`invalid time layout: there is no directive ${directive}`);
  const { parts } = goLayout(DIRECTIVES[letter]);
  // A date written with slashes may have a year of two digits.
  const isLoose = (field: NumberField): boolean => 'Dx'.includes(letter) || !/year/i.test(field);
  return parts.map((part) => (part.kind === 'number' && isLoose(part.field) ? { ...part, strict: false } : part));
}

/** A layout such as `%Y-%m-%dT%H:%M:%S.%f%z`. Throws if it has an unknown directive. */
export function strptimeLayout(source: string): Layout {
  const parts = source
    .split(/([.,]%[Lfs]|%.)/)
    .flatMap((piece, i) => (i % 2 ? directiveParts(piece) : textParts(piece)));
  return { source, parts, lenient: true };
}
