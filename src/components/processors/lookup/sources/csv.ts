// Reads CSV files as spreadsheets save them: with any usual delimiter, a title or blank rows, and spaces around cells.
import { type CsvRow, parseCsvRows, type Quotes } from '../../../../formats/text/csv.ts';
import { type Value, ValueMap } from '../../../../otlp/view/value.ts';
import type { CsvConfig } from './definitions.ts';
import { type LookupTable, tableFile } from './table-file.ts';

const MAX_BYTES = 32 * 1024 * 1024;
const DELIMITERS = [',', ';', '\t', '|'];
/** The delimiter and the header are looked for in this many rows. */
const HEAD_ROWS = 20;
const HEAD_LENGTH = 64 * 1024;

const lowerCased = (name: string): string => name.toLowerCase();
const filledCells = ({ fields }: CsvRow): number => fields.filter(Boolean).length;

function rowsOf(text: string, delimiter: string, quotes: Quotes): CsvRow[] {
  const rows = parseCsvRows(text, delimiter, quotes);
  for (const { fields } of rows) for (const [index, cell] of fields.entries()) fields[index] = cell.trim();
  return rows.filter(filledCells);
}

/** Picks the delimiter that gives the most rows of equal width. In a tie, the one that makes more columns wins. */
function delimiterOf(text: string): string {
  const scores = DELIMITERS.map((delimiter) => {
    const rows = rowsOf(text.slice(0, HEAD_LENGTH), delimiter, 'lazy').slice(0, HEAD_ROWS);
    const widths = rows.map(({ fields }) => fields.length).filter((width) => width > 1);
    return Math.max(0, ...widths.map((width) => widths.filter((other) => other === width).length * 1000 + width));
  });
  return DELIMITERS[scores.indexOf(Math.max(...scores))];
}

function headerIndexOf(rows: readonly CsvRow[], { key_column: key, value_column: value }: CsvConfig): number {
  const names = [key, value].flatMap((name) => (name ? [lowerCased(name)] : []));
  const head = rows.slice(0, HEAD_ROWS);
  const isHeader = (row: CsvRow): boolean =>
    names.length > 0 ? names.every((name) => row.fields.map(lowerCased).includes(name)) : filledCells(row) > 1;
  const index = head.findIndex(isHeader);
  if (index >= 0 || names.length === 0) return Math.max(0, index);
  const found = (head.find((row) => filledCells(row) > 1) ?? head[0])?.fields.join(', ') ?? 'none';
  throw new Error(`it needs the columns ${[key, value].filter(Boolean).join(' and ')}, and has ${found.slice(0, 200)}`);
}

function readCsv(whole: string, config: CsvConfig): LookupTable {
  // Excel names the delimiter in a first line such as `sep=;`. Its newline is kept, so line numbers stay right.
  const stated = /^"?sep=(.)"?\n/i.exec(whole);
  const text = stated ? whole.slice(stated[0].length - 1) : whole;
  const rows = rowsOf(text, config.delimiter ?? stated?.[1] ?? delimiterOf(text), 'typed');
  const headerAt = config.has_header ? headerIndexOf(rows, config) : -1;
  const names = rows[headerAt]?.fields ?? rows[0]?.fields.map((_, index) => String(index)) ?? [];
  const columnOf = (name: string | undefined, index: number | undefined): number | undefined => {
    if (name) return names.includes(name) ? names.indexOf(name) : names.map(lowerCased).indexOf(lowerCased(name));
    if (index !== undefined && index >= names.length && rows.length > 0)
      throw new Error(`it has ${names.length} columns, so none has the index ${index}`);
    return index;
  };
  const keyAt = columnOf(config.key_column, config.key_column_index);
  // With no key column given, two columns with headings are a key and its value, wherever on the sheet they start.
  const headed = names.flatMap((name, index) => (name ? index : []));
  const pair = keyAt === undefined && headed.length === 2 ? headed : [0];
  const valueAt = columnOf(config.value_column, config.value_column_index) ?? pair.at(1);

  const table = new Map<string, Value>();
  for (const { fields, line } of rows.slice(headerAt + 1)) {
    if (config.has_header && fields.slice(names.length).some(Boolean))
      throw new Error(`line ${line} has more cells than the header: put quotes around a cell with a delimiter in it`);
    const key = fields[keyAt ?? pair[0]];
    const value = valueAt === undefined ? rowOf(names, fields) : fields[valueAt];
    if (key && value) table.set(key, value);
  }
  return table;
}

const rowOf = (names: readonly string[], cells: readonly string[]): ValueMap =>
  ValueMap.of(names.flatMap((name, index) => (name && cells[index] ? [[name, cells[index]] as const] : [])));

export const create = tableFile(MAX_BYTES, readCsv);
