// Converters of text. Lengths and offsets count bytes of UTF-8, as in Go.
import { createRequire } from 'node:module';
import { COST, spend, spendForEach } from '../../../otlp/view/allowance.ts';
import { inPieces } from '../../../otlp/view/text.ts';
import { asText, bufferOf, fail, type OttlValue } from '../values.ts';
import { textLike } from './conversions.ts';
import {
  ANY,
  BOOL,
  COUNT,
  compiledText,
  converter,
  ITEMS,
  type Library,
  oneOf,
  optional,
  PATTERN,
  parser,
  TEXT,
} from './signature.ts';
import { sprintf } from './sprintf.ts';

export const isMidCharacter = (bytes: Buffer, at: number): boolean => (bytes[at] & 0xc0) === 0x80;

const isAscii = (text: string): boolean => Buffer.byteLength(text) === text.length;

function substring(text: string, start: number, length: number, keepsCharacters: boolean): string {
  const size = Buffer.byteLength(text);
  if (length === 0) fail('the length must be above zero');
  if (start + length > size) fail(`${start} to ${start + length} is no range in a string of ${size} bytes`);
  if (size === text.length) return text.slice(start, start + length);
  const bytes = Buffer.from(text);
  let [from, to] = [start, start + length];
  while (keepsCharacters && isMidCharacter(bytes, from)) from++;
  while (keepsCharacters && isMidCharacter(bytes, to)) to--;
  return bytes.toString('utf8', from, to);
}

function trim(text: string, cut: string): string {
  spend(cut.length * COST.element);
  const characters = [...cut];
  let [from, to] = [0, text.length];
  const widthOf = (isThere: (character: string) => boolean): number =>
    (from < to && characters.find(isThere)?.length) || 0;
  for (let width = 1; width > 0; from += width) width = widthOf((character) => text.startsWith(character, from));
  for (let width = 1; width > 0; to -= width) width = widthOf((character) => text.endsWith(character, to));
  return text.slice(from, to);
}

/** Go changes case one character for one, without regard to its neighbours: ß stays ß, and a final Σ becomes σ. */
const eachCharacter =
  (convert: (text: string) => string) =>
  (text: string): string =>
    isAscii(text)
      ? convert(text)
      : inPieces(text, (piece) =>
          Array.from(piece, (one) =>
            one === 'İ' ? convert(one)[0] : convert(one).length === one.length ? convert(one) : one,
          ).join(''),
        );

const lower = eachCharacter((text) => text.toLowerCase());
const upper = eachCharacter((text) => text.toUpperCase());

/** Call it before a pattern's matches in the text are replaced, since that makes a list of all of them. */
function spentFor(text: string): string {
  spend(text.length * COST.element);
  return text;
}

const snake = (text: string): string =>
  spentFor(text)
    .trim()
    .replace(/(?<=[a-z])(?=[A-Z\d])|(?<=\d)(?=[A-Za-z])|(?<=[A-Z])(?=\d|[A-Z][a-z])|[ .-]/g, '_')
    .replace(/[A-Z]+/g, lower);

const camel = (text: string): string =>
  spentFor(text)
    .trim()
    .replace(/(?<=[A-Z])[A-Z]+/g, lower)
    .replace(/(?<=^|[\d_ .-])[a-z]/g, upper)
    .replace(/[^A-Za-z\d]/g, '');

const CASES = { lower, upper, snake, camel };

function isValidLuhn(value: OttlValue): boolean {
  const digits = inPieces(asText(textLike(value)), (piece) => piece.replaceAll(' ', ''));
  if (/\D/.test(digits)) fail('expected only digits and spaces');
  let sum = 0;
  for (let i = 0; i < digits.length; i++) {
    const weighted = Number(digits[digits.length - 1 - i]) * (1 + (i % 2));
    sum += weighted > 9 ? weighted - 9 : weighted;
  }
  return digits !== '' && sum % 10 === 0;
}

const BASE64_VARIANTS = ['base64', 'base64-raw', 'base64-url', 'base64-raw-url'] as const;

function toBase64(bytes: Buffer, variant: string): string {
  spend(bytes.length * 1.5);
  const text = bytes.toString(variant.endsWith('url') ? 'base64url' : 'base64').replaceAll('=', '');
  return variant.includes('raw') ? text : text.padEnd(Math.ceil(text.length / 4) * 4, '=');
}

function fromBase64(input: string, variant: string): string {
  const text = inPieces(input, (piece) => piece.replace(/[\r\n]/g, ''));
  const bytes = Buffer.from(text, 'base64');
  // Node skips characters that are not base64. Encoding the result again then gives a shorter text.
  const isValid =
    toBase64(bytes, variant).length === text.length && !(variant.endsWith('url') ? /[+/]/ : /[-_]/).test(text);
  return isValid ? bytes.toString() : fail(`the text is not ${variant}`);
}

const DECODER = compiledText((name): ((bytes: Buffer) => string) => {
  if (BASE64_VARIANTS.some((variant) => variant === name)) return (bytes) => fromBase64(bytes.toString('latin1'), name);
  const iconv: typeof import('iconv-lite') = createRequire(import.meta.url)('iconv-lite');
  if (!iconv.encodingExists(name)) fail('there is no such encoding');
  return (bytes) => {
    spend(bytes.length * 4);
    return iconv.decode(bytes, name, { stripBOM: false });
  };
});

function concat(items: readonly OttlValue[], delimiter: string): string {
  const texts = items.map((item) => textLike(item) ?? '<nil>');
  let length = 0;
  for (const text of texts) length += text.length + delimiter.length;
  spend(length);
  return texts.join(delimiter);
}

function split(text: string, delimiter: string): string[] {
  if (delimiter === '') return [...spentFor(text)];
  spendForEach(text, delimiter, COST.element);
  return text.split(delimiter);
}

export const STRINGS: Library = {
  Concat: converter('vals delimiter', [ITEMS, TEXT], concat),
  Format: converter('format vals', [TEXT, ITEMS], sprintf),
  Split: parser('target delimiter', [TEXT, TEXT], split),
  Substring: converter('target start length utf8_safe', [TEXT, COUNT, COUNT, optional(BOOL, false)], substring),
  HasPrefix: converter('target prefix', [TEXT, TEXT], (text, prefix) => text.startsWith(prefix)),
  HasSuffix: converter('target suffix', [TEXT, TEXT], (text, suffix) => text.endsWith(suffix)),
  Trim: converter('target replacement', [TEXT, optional(TEXT, ' ')], trim),
  TrimPrefix: converter('target prefix', [TEXT, TEXT], (text, prefix) =>
    text.startsWith(prefix) ? text.slice(prefix.length) : text,
  ),
  TrimSuffix: converter('target suffix', [TEXT, TEXT], (text, suffix) =>
    text.endsWith(suffix) ? text.slice(0, text.length - suffix.length) : text,
  ),
  ConvertCase: converter('target to_case', [TEXT, oneOf('lower', 'upper', 'snake', 'camel')], (text, to) =>
    CASES[to](text),
  ),
  ToLowerCase: converter('target', [TEXT], lower),
  ToUpperCase: converter('target', [TEXT], upper),
  ToSnakeCase: converter('target', [TEXT], snake),
  ToCamelCase: converter('target', [TEXT], camel),
  IsMatch: converter(
    'target pattern',
    [ANY, PATTERN],
    (value, pattern) => value !== null && pattern.test(textLike(value) as string),
  ),
  IsValidLuhn: converter('target', [ANY], isValidLuhn),
  Base64Encode: converter('target variant', [TEXT, optional(oneOf(...BASE64_VARIANTS), 'base64')], (text, variant) =>
    toBase64(Buffer.from(text), variant),
  ),
  // Only older Collectors have this function, but configs still use it.
  Base64Decode: converter('target', [TEXT], (text) => fromBase64(text, 'base64')),
  Decode: converter('target encoding', [ANY, DECODER], (value, decode) =>
    decode(value instanceof Uint8Array ? bufferOf(value) : Buffer.from(asText(value))),
  ),
};
