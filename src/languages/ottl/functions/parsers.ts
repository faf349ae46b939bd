// Converters that parse text into structured values.
import { BlockList, isIP } from 'node:net';
import { Pattern } from '../../../formats/regex/pattern.ts';
import { type CsvMode, nameCsvFields, parseCsvRecord } from '../../../formats/text/csv.ts';
import { parseKeyValues } from '../../../formats/text/key-value.ts';
import { parseUriSemconv } from '../../../formats/text/uri.ts';
import { parseJson } from '../../../otlp/json/to-value.ts';
import { COST, spend, spendForEach } from '../../../otlp/view/allowance.ts';
import { fromPlain } from '../../../otlp/view/text.ts';
import { isList, type Value, ValueMap } from '../../../otlp/view/value.ts';
import { asInt, asList, asMap, asText, fail, type OttlValue, wrongKind } from '../values.ts';
import { checkDelimiters } from './collections.ts';
import {
  ANY,
  compiledText,
  converter,
  type Library,
  mapOf,
  NOT_EMPTY,
  oneOf,
  optional,
  parser,
  TEXT,
  typed,
} from './signature.ts';

function parseDocument(text: string): Value {
  // The view's allowance limits the values, and refuses the request where a limit here would skip the statement.
  const value = parseJson(text, 'large', Number.POSITIVE_INFINITY);
  return value instanceof ValueMap || isList(value) ? value : wrongKind('a JSON object or array', value);
}

function parseCsv(
  text: string,
  header: string,
  delimiter: string,
  headerDelimiter: string | undefined,
  mode: CsvMode,
): ValueMap {
  if (header === '') fail('the header is empty');
  spendForEach(header, headerDelimiter ?? delimiter, COST.entry);
  for (const separator of [delimiter, '"', '\r']) spendForEach(text, separator, COST.element);
  return mapOf(nameCsvFields(header.split(headerDelimiter ?? delimiter), parseCsvRecord(text, delimiter, mode)));
}

function parsePairs(text: string, delimiter: string, pairDelimiter: string): ValueMap {
  for (const separator of [pairDelimiter, '"', "'"]) spendForEach(text, separator, COST.entry);
  return mapOf(parseKeyValues(text || fail('the text is empty'), delimiter, pairDelimiter));
}

function parseUrl(text: string): Value {
  spend(text.length * COST.element);
  return fromPlain(parseUriSemconv(text || fail('the URL is empty')));
}

const ONE_CHARACTER = typed((value) =>
  [...asText(value).slice(0, 3)].length === 1 ? (value as string) : fail('it must be one character'),
);

const EXTRACTOR = compiledText((source) => {
  const pattern = new Pattern(source);
  // If several groups have the same name, the last one is used.
  const groups = [...new Map(pattern.names.flatMap((name, group) => (name ? [[name, group]] : [])))];
  if (groups.length === 0) fail('it needs a named group, as in (?P<name>...)');
  return (text: string): ValueMap => {
    const map = new ValueMap();
    const match = pattern.exec(text);
    if (match) for (const group of groups) map.append(group[0], match[group[1]] ?? '');
    return map;
  };
});

function rangeOf(range: Value): [bigint, bigint] {
  if (typeof range !== 'string')
    return [asInt(asMap(range).get('min') ?? null), asInt(asMap(range).get('max') ?? null)];
  if (!/^[2-5]xx$/.test(range)) fail('a range is 2xx, 3xx, 4xx, 5xx or a map with min and max');
  return [BigInt(range[0]) * 100n, BigInt(range[0]) * 100n + 99n];
}

function criterion(value: Value): (input: OttlValue) => boolean {
  const map = asMap(value);
  const texts: OttlValue[] = asList(map.get('equals') ?? []).map(asText);
  const [min, max] = map.has('range') ? rangeOf(map.get('range') as Value) : [1n, 0n];
  return (input) => (typeof input === 'bigint' ? input >= min && input <= max : texts.includes(input));
}

const SEVERITIES = typed((value) =>
  asMap(value)
    .entries()
    .map(([level, criteria]) => ({ level, tests: asList(criteria).map(criterion) })),
);

const familyOf = (address: string): 'ipv4' | 'ipv6' => (address.includes(':') ? 'ipv6' : 'ipv4');

const NETWORKS = typed((value) => {
  const networks = new BlockList();
  for (const network of asList(value)) {
    const [, address = '', bits] = /^(.+)\/(\d{1,3})$/.exec(asText(network)) ?? [];
    if (!isIP(address)) fail('expected networks such as 10.0.0.0/8');
    networks.addSubnet(address, Number(bits), familyOf(address));
  }
  return networks;
});

export const PARSERS: Library = {
  ParseJSON: parser('target', [TEXT], parseDocument),
  ParseCSV: parser(
    'target header delimiter header_delimiter mode',
    [
      TEXT,
      TEXT,
      optional(ONE_CHARACTER, ','),
      optional(NOT_EMPTY, undefined),
      optional(oneOf('strict', 'lazyQuotes', 'ignoreQuotes'), 'strict'),
    ],
    parseCsv,
  ),
  ParseKeyValue: {
    ...parser('target delimiter pair_delimiter', [TEXT, optional(TEXT, '='), optional(TEXT, ' ')], parsePairs),
    check: [1, checkDelimiters],
  },
  ExtractPatterns: parser('target pattern', [TEXT, EXTRACTOR], (text, extract) => extract(text)),
  URL: parser('uri', [TEXT], parseUrl),
  ParseSeverity: converter(
    'target mapping',
    [ANY, SEVERITIES],
    (value, levels) =>
      levels.find(({ tests }) => tests.some((test) => test(value)))?.level ?? fail('no level has this value'),
  ),
  IsInCIDR: converter(
    'target networks',
    [TEXT, NETWORKS],
    (address, networks) => isIP(address) !== 0 && networks.check(address, familyOf(address)),
  ),
};
