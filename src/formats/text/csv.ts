// CSV as RFC 4180 and Go read it: "" is a quote inside quotes, CRLF is LF, and empty lines are skipped.
import { MAX_PARSED_VALUES } from '../../otlp/json/to-value.ts';

export interface CsvRow {
  readonly fields: string[];
  /** The line on which the row starts, counted from 1. */
  readonly line: number;
}

/**
 * How to treat a quote that is out of place. `strict` throws, and `lazy` takes it as text. `typed` is for files that
 * people type: it takes a quote inside an unquoted field as text, as in 15", and allows spaces around a quoted field,
 * but throws if quotes do not pair up.
 */
export type Quotes = 'strict' | 'lazy' | 'typed';

function tooManyFields(maxFields: number): never {
  throw new Error(`the text has more than ${maxFields} fields`);
}

/** Splits at every delimiter, whatever the quotes. */
export function splitFields(text: string, delimiter: string): string[] {
  const fields = text.split(delimiter, MAX_PARSED_VALUES + 1);
  return fields.length > MAX_PARSED_VALUES ? tooManyFields(MAX_PARSED_VALUES) : fields;
}

export function parseCsvRows(
  input: string,
  delimiter: string,
  quotes: Quotes = 'strict',
  maxFields = Infinity,
): CsvRow[] {
  const lazyQuotes = quotes === 'lazy';
  const text = input.includes('\r') ? input.replace(/\r(?=\n|$)/g, '') : input;
  const rows: CsvRow[] = [];
  let at = 0;
  let line = 1;
  let fields = 0;
  const endsField = (index: number): boolean =>
    index === text.length || text[index] === '\n' || text.startsWith(delimiter, index);
  const afterSpaces = (index: number): number => {
    let next = index;
    while (quotes === 'typed' && text[next] === ' ' && delimiter !== ' ') next++;
    return next;
  };

  function quotedField(): string {
    const firstLine = line;
    let field = '';
    for (at++; ; ) {
      const quote = text.indexOf('"', at);
      if (quote < 0 && !lazyQuotes) throw new Error(`a quote on line ${firstLine} is never closed`);
      const piece = text.slice(at, quote < 0 ? text.length : quote);
      for (let i = piece.indexOf('\n'); i >= 0; i = piece.indexOf('\n', i + 1)) line++;
      field += piece;
      at = quote < 0 ? text.length : quote + 1;
      if (endsField(afterSpaces(at))) {
        at = afterSpaces(at);
        return field;
      }
      if (text[at] === '"') at++;
      else if (!lazyQuotes) throw new Error(`text follows a closing quote on line ${line}`);
      field += '"';
    }
  }

  function plainField(): string {
    const start = at;
    const mark = delimiter.charCodeAt(0);
    for (; at < text.length; at++) {
      const code = text.charCodeAt(at);
      if (code === 10 || (code === mark && endsField(at))) break;
      if (code === 34 && quotes === 'strict') throw new Error(`a field on line ${line} has a quote but is not quoted`);
    }
    return text.slice(start, at);
  }

  for (; at < text.length; at++, line++) {
    if (text[at] === '\n') continue;
    const row: CsvRow = { fields: [], line };
    for (; ; at += delimiter.length) {
      at = afterSpaces(at);
      if (++fields > maxFields) tooManyFields(maxFields);
      row.fields.push(text[at] === '"' ? quotedField() : plainField());
      if (at === text.length || text[at] === '\n') break;
    }
    rows.push(row);
  }
  return rows;
}

export type CsvMode = 'strict' | 'lazyQuotes' | 'ignoreQuotes';

/** The fields of one record. A line break outside quotes is part of its field. */
export function parseCsvRecord(text: string, delimiter: string, mode: CsvMode = 'strict'): string[] {
  if (mode === 'ignoreQuotes') return splitFields(text, delimiter);
  const rows = parseCsvRows(text, delimiter, mode === 'lazyQuotes' ? 'lazy' : 'strict', MAX_PARSED_VALUES);
  if (rows.length === 0) throw new Error('there is no CSV record in an empty text');
  const { fields } = rows[0];
  for (let i = 1; i < rows.length; i++) {
    const more = rows[i].fields;
    fields[fields.length - 1] += `\n${more[0]}`;
    for (let j = 1; j < more.length; j++) fields.push(more[j]);
  }
  return fields;
}

export function nameCsvFields(header: readonly string[], fields: readonly string[]): Map<string, string> {
  if (fields.length !== header.length)
    throw new Error(`the record has ${fields.length} fields, and the header has ${header.length}`);
  const named = new Map<string, string>();
  for (let i = 0; i < header.length; i++) named.set(header[i], fields[i]);
  return named;
}
