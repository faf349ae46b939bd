// The operators that turn text into fields.

import { Pattern } from '../../formats/regex/pattern.ts';
import { nameCsvFields, parseCsvRecord, splitFields } from '../../formats/text/csv.ts';
import { parseKeyValues } from '../../formats/text/key-value.ts';
import { parseUri } from '../../formats/text/uri.ts';
import { parseJson } from '../../otlp/json/to-value.ts';
import { fromPlain, toJson } from '../../otlp/view/text.ts';
import { forkValue, isList, type Value, ValueMap } from '../../otlp/view/value.ts';
import type { AnyParserConfig, ConfigOf } from './config.ts';
import type { Entry, Step } from './entry.ts';
import { allOf, scopeExtractor, severityExtractor, timeExtractor, traceExtractor } from './extractors.ts';
import { Field, isBareKey } from './field.ts';
import { syslogParser } from './syslog.ts';

type Parse = (text: string, entry: Entry) => Value;

function regexParser(source: string): Parse {
  const pattern = new Pattern(source);
  // If several groups have the same name, the last one is used.
  const groups = [...new Map(pattern.names.map((name, group) => [name, group]))].filter(([name]) => name !== '');
  return (text) => {
    const match = pattern.exec(text);
    if (!match) throw new Error('the pattern does not match');
    const fields = new ValueMap();
    for (const [name, group] of groups) fields.append(name, match[group] ?? '');
    return fields;
  };
}

function jsonObject(text: string, keepsInts: boolean): Value {
  const value = parseJson(text, keepsInts) ?? new ValueMap();
  if (!(value instanceof ValueMap)) throw new Error('the JSON is not an object');
  return value;
}

export function named(keys: readonly string[], items: Value): ValueMap {
  if (!isList(items)) throw new Error('the value is not a list');
  if (items.length !== keys.length) throw new Error(`the list has ${items.length} items for ${keys.length} keys`);
  return ValueMap.of(keys.map((key, index) => [key, items[index]]));
}

function jsonArrayParser(header: readonly string[] | undefined): Parse {
  return (text) => {
    const value = parseJson(text);
    if (!isList(value)) throw new Error('the JSON is not an array');
    const items = value.map((item) => (item instanceof ValueMap ? toJson(item) : item));
    return header ? named(header, items) : items;
  };
}

function csvParser(config: ConfigOf<'csv_parser'>): Parse {
  const mode = config.ignore_quotes ? 'ignoreQuotes' : config.lazy_quotes ? 'lazyQuotes' : 'strict';
  const namesIn = (header: string): string[] => splitFields(header, config.header_delimiter ?? config.delimiter);
  const fixed = config.header ? namesIn(config.header) : undefined;
  const attribute = new Field('attributes', [config.header_attribute ?? '']);
  return (text, entry) =>
    ValueMap.of(nameCsvFields(fixed ?? namesIn(attribute.text(entry)), parseCsvRecord(text, config.delimiter, mode)));
}

function parseFor(config: AnyParserConfig): Parse {
  switch (config.type) {
    case 'regex_parser':
      return regexParser(config.regex);
    case 'json_parser':
      return (text) => jsonObject(text, config.parse_ints);
    case 'json_array_parser':
      return jsonArrayParser(config.header ? config.header.split(',') : undefined);
    case 'syslog_parser':
      return syslogParser(config);
    case 'uri_parser':
      return (text) => fromPlain(parseUri(text));
    case 'csv_parser':
      return csvParser(config);
    case 'key_value_parser':
      return (text) => {
        if (text === '') throw new Error(`${config.parse_from} is empty`);
        return ValueMap.of(parseKeyValues(text, config.delimiter, config.pair_delimiter));
      };
  }
}

export function parser(config: AnyParserConfig): Step {
  const parse = parseFor(config);
  const replacesSource = isBareKey(config.parse_from);
  const givesList = config.type === 'json_array_parser' && !config.header;
  const from = Field.parse(replacesSource ? `body.${config.parse_from}` : config.parse_from);
  const to = Field.parse(config.parse_to ?? (replacesSource || givesList ? 'body' : 'attributes'));
  const [preserved, body] = [config.preserve_to, config.body].map((name) => (name ? Field.parse(name) : undefined));
  const embedded = allOf(
    [
      config.timestamp && timeExtractor(config.timestamp),
      config.severity && severityExtractor(config.severity),
      config.trace && traceExtractor(config.trace),
      config.scope_name && scopeExtractor(config.scope_name),
    ].filter((step) => step !== undefined),
  );
  return (entry) => {
    const text = from.text(entry);
    const result = parse(text, entry);
    if (replacesSource) from.take(entry);
    to.set(entry, result);
    preserved?.set(entry, text);
    const newBody = body?.get(entry);
    if (newBody !== undefined) entry.replace('body', forkValue(newBody));
    embedded(entry);
  };
}
