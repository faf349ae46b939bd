// Go's fmt.Sprintf, for strings, numbers, bools and bytes. Other values are formatted as OTTL's `String` converts them.
import { COST, spend, spendForEach } from '../../../otlp/view/allowance.ts';
import { inPieces } from '../../../otlp/view/text.ts';
import { bufferOf, Id, type OttlValue } from '../values.ts';
import { textLike } from './conversions.ts';

interface Directive {
  readonly flags: string;
  readonly width: number;
  readonly precision: number | undefined;
  readonly verb: string;
}

/** Widths and precisions have at most four digits, which bounds the result. */
const DIRECTIVE = /%([-+# 0]*)(\d{0,4})(?:\.(\d{0,4}))?(?:\[(\d+)\])?(.?)/gsu;
const RADIXES: Readonly<Record<string, number>> = { v: 10, d: 10, b: 2, o: 8, x: 16, X: 16 };
const PREFIXES: Readonly<Record<string, string>> = { b: '0b', o: '0', x: '0x', X: '0X' };
const GO_TYPES: Readonly<Record<string, string>> = {
  string: 'string',
  bigint: 'int64',
  number: 'float64',
  boolean: 'bool',
};
const PLAIN: Directive = { flags: '', width: 0, precision: undefined, verb: 'v' };

function padded(text: string, { flags, width }: Directive): string {
  // A character is at most two units of UTF-16, so such a text needs no padding.
  if (text.length >= 2 * width) return text;
  const padding = (flags.includes('0') && !flags.includes('-') ? '0' : ' ').repeat(
    Math.max(0, width - [...text].length),
  );
  return flags.includes('-') ? text + padding : padding + text;
}

function signed(isNegative: boolean, digits: string, directive: Directive): string {
  const { flags, width, verb } = directive;
  const sign = isNegative ? '-' : flags.includes('+') && verb !== 'v' ? '+' : flags.includes(' ') ? ' ' : '';
  return flags.includes('0')
    ? sign + padded(digits, { ...directive, width: width - sign.length })
    : padded(sign + digits, directive);
}

const exponential = (size: number, places?: number): string => size.toExponential(places).replace(/(?<=e.)\d$/, '0$&');

/** Unlike `toFixed`, this rounds an exact half to even, and has no upper limit. */
function fixed(size: number, places: number): string {
  if (size >= 1e21) return `${BigInt(size)}${places ? '.' : ''}${'0'.repeat(places)}`;
  const exact = size.toFixed(100);
  const cut = exact.length - 100 + places;
  const kept = exact.slice(0, cut).replace(/\.$/, '');
  return /^50*$/.test(exact.slice(cut)) && /[02468]$/.test(kept) ? kept : size.toFixed(places);
}

function doubleDigits(size: number, { verb, precision: wanted }: Directive): string | undefined {
  const precision = wanted && Math.min(wanted, 100);
  if (verb === 'f' || verb === 'F') return fixed(size, precision ?? 6);
  if (verb === 'e' || verb === 'E') return exponential(size, precision ?? 6).replace('e', verb);
  if (!'gGv'.includes(verb)) return undefined;
  const rounded = precision === undefined ? size : Number(size.toPrecision(precision || 1));
  const exponent = Number(rounded.toExponential().split('e')[1]);
  const isShort = exponent >= -4 && exponent < (precision === undefined ? 6 : precision || 1);
  return isShort ? String(rounded) : exponential(rounded).replace('e', verb === 'G' ? 'E' : 'e');
}

const escaped = (text: string): string =>
  JSON.stringify(text)
    .slice(1, -1)
    .replace(/\\u00(..)/g, '\\x$1');

/** Formats one value. Returns undefined if the verb does not apply to the value's type. */
function formatted(value: OttlValue, directive: Directive): string | undefined {
  const { flags, precision, verb } = directive;
  if (verb === 'T') return padded(GO_TYPES[typeof value] ?? '<nil>', directive);
  if (value === null) return verb === 'v' ? padded('<nil>', directive) : undefined;
  if (typeof value === 'boolean') return 'tv'.includes(verb) ? padded(String(value), directive) : undefined;
  if (typeof value === 'bigint') {
    if (verb === 'c')
      return padded(value >= 0n && value <= 0x10ffffn ? String.fromCodePoint(Number(value)) : '\ufffd', directive);
    if (!RADIXES[verb]) return undefined;
    const digits = (value < 0n ? -value : value).toString(RADIXES[verb]).padStart(precision ?? 0, '0');
    return signed(
      value < 0n,
      (flags.includes('#') ? (PREFIXES[verb] ?? '') : '') + (verb === 'X' ? digits.toUpperCase() : digits),
      directive,
    );
  }
  if (typeof value === 'number') {
    if (!Number.isFinite(value)) return padded(Number.isNaN(value) ? 'NaN' : value > 0 ? '+Inf' : '-Inf', directive);
    const digits = doubleDigits(Math.abs(value), directive);
    return digits && signed(value < 0 || Object.is(value, -0), digits, directive);
  }
  const isBytes = value instanceof Uint8Array;
  if (isBytes) spend(value.length * 4);
  if (isBytes && 'vd'.includes(verb)) return `[${value.join(' ')}]`;
  const whole = isBytes
    ? bufferOf(value).toString()
    : value instanceof Id
      ? value.bytes.toString('hex')
      : (textLike(value) as string);
  const text = precision === undefined ? whole : [...whole.slice(0, 2 * precision)].slice(0, precision).join('');
  if ('sv'.includes(verb)) return padded(text, directive);
  if (verb === 'q') return padded(`"${inPieces(text, escaped)}"`, directive);
  spend(text.length * 2);
  const hex = (isBytes ? bufferOf(value) : Buffer.from(text)).toString('hex');
  return 'xX'.includes(verb) ? padded(verb === 'X' ? hex.toUpperCase() : hex, directive) : undefined;
}

const described = (value: OttlValue): string =>
  value === null ? '<nil>' : `${GO_TYPES[typeof value] ?? 'value'}=${formatted(value, PLAIN)}`;

/** As in Go, an error in the format is written into the result, and is not thrown. */
export function sprintf(format: string, values: readonly OttlValue[]): string {
  let next = 0;
  let isReordered = false;
  spendForEach(format, '%', COST.entry * 2);
  const text = format.replace(
    DIRECTIVE,
    (_, flags: string, width: string, places: string | undefined, index: string | undefined, verb: string) => {
      if (verb === '%' || verb === '') return verb || '%!(NOVERB)';
      if (index) [next, isReordered] = [Number(index) - 1, true];
      if (next < 0 || next >= values.length) return `%!${verb}(${index ? 'BADINDEX' : 'MISSING'})`;
      const value = values[next++];
      const precision = places === undefined ? undefined : Number(places);
      const directive = { flags, width: Number(width), precision, verb };
      const result = formatted(value, directive) ?? `%!${verb}(${described(value)})`;
      spend(result.length);
      return result;
    },
  );
  return next < values.length && !isReordered
    ? `${text}%!(EXTRA ${values.slice(next).map(described).join(', ')})`
    : text;
}
